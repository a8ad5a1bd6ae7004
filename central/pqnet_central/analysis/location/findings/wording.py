"""Which components are named as sources, with what confidence, and the words that explain each."""

import numpy as np
from scipy.ndimage import binary_opening

from pqnet_central.analysis.location.arrays import Floats, Mask
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.placement.buses import Placement, own_pst, working_level
from pqnet_central.analysis.location.placement.directions import Direction
from pqnet_central.analysis.location.results import LIKELY, Candidate, Confidence
from pqnet_central.analysis.location.screening import BRIEF, INTERVALS_PER_DAY, MOST_DIPS
from pqnet_central.analysis.location.separation.local import is_small

LOUD_PST = 0.6  # at a monitor: enough for a source, even if no bus fits
# IEC TR 61000-3-7 lets any installation emit Pst 0.35; nothing near that is named.
LEAST_OWN_PST = 0.45
_LEAST_SEEN_PST, _CLEARLY_SEEN_PST = 0.12, 0.25
_LEAST_WORKING, _LEAST_WORKING_INTERVALS = 0.01, 3  # of the intervals, and their number
_ACTIVE = 0.2  # of the working level
_ABOVE_BACKGROUND = 1.5  # ratio of Pst
# The probability needed for the buses at which the source would reach LEAST_OWN_PST.
_NEEDED_IF_CLEAR, _NEEDED_IF_FAINT = 0.3, 0.7
# A pattern is uniform if its Pst at this quantile of the points is over this part of its highest.
_UNIFORM_QUANTILE, _UNIFORM_PART = 0.2, 0.7
_MOST_BACKGROUND_PST = 1
_HIGH_VOLTAGE = 36_000  # V
# Confidence, as docs/location.md defines it.
_HIGH_BEST, _MEDIUM_BEST_THREE = 0.85, 0.8  # probabilities
_LEAST_COVERAGE = 0.8
_POOR_FIT = 10  # chi-squared in excess of its degrees of freedom
_SAME_PATTERN_PERCENT = 0.5
_SEEN_SIGMAS, _SEEN_PART = 3, 0.1  # a point sees a source above this noise, and this part of its highest Pst


def level(component: Component, exponent: float) -> float:
    """The component's Pst at its loudest monitor: the 95 % value while it works."""
    return float((max(component.values[component.loudest], 0) * working_level(component)) ** (1 / exponent))


def active_percent(component: Component, exponent: float) -> float:
    """How often the component's Pst is above a fifth of its `level`."""
    return float(100 * np.mean(component.activity > _ACTIVE**exponent * working_level(component)))


def is_local(component: Component, own_transformer: Mask, baseline: Floats, exponent: float) -> bool:
    """Seen at one monitor only, and of a size that the small loads there can reach."""
    row, scale = component.loudest, working_level(component)
    elsewhere = np.delete(component.values - _SEEN_SIGMAS * component.errors, row).max(initial=0)
    pst = (np.nanmax(component.at(row), axis=1) + baseline[row]) ** (1 / exponent)
    return bool(elsewhere * scale < _LEAST_SEEN_PST**exponent and is_small(pst, own_transformer[row]))


def is_remote(placement: Placement, monitors: Monitors, exponent: float, spreads: bool) -> bool:
    """Whether it cannot be the small loads at its loudest monitor.

    A high-voltage bus has none. Elsewhere it must be loud, show at other monitors, and fit another bus.
    """
    component = placement.component
    row, bus = component.loudest, monitors.buses[component.loudest]
    if monitors.points[row].nominal_voltage > _HIGH_VOLTAGE and component.match and component.match.fits:
        return component.match.as_drawn
    return bool(spreads and placement.scores[bus] < LIKELY and level(component, exponent) > LOUD_PST)


def is_source(placement: Placement, baseline: Floats, monitors: Monitors, exponent: float) -> bool:
    """Loud, or standing out from the background with a pattern that only a sizeable source can make."""
    component, seen = placement.component, level(placement.component, exponent)
    if component.pattern is not None:
        return True
    working = component.activity > _ACTIVE * working_level(component)
    if working.mean() < MOST_DIPS and binary_opening(working, np.ones(BRIEF + 1)).sum() < working.sum() / 3:
        return False  # rare and brief, as dips are
    if working.sum() < max(_LEAST_WORKING_INTERVALS, _LEAST_WORKING * len(component.activity)):
        return False
    if seen >= LOUD_PST and not _is_uniform_background(component, seen, exponent):
        return True
    stands_out = seen > max(
        _LEAST_SEEN_PST, _ABOVE_BACKGROUND * baseline[component.loudest] ** (1 / exponent)
    )
    faint_everywhere = seen < LEAST_OWN_PST and _is_uniform(component, exponent)
    if not stands_out or faint_everywhere or component.match is None or not component.match.fits:
        return False
    # A small source nearby and a large one far away can give the same pattern, so weigh both.
    needed = _NEEDED_IF_CLEAR if seen > _CLEARLY_SEEN_PST else _NEEDED_IF_FAINT
    return bool(placement.scores @ (own_pst(component, monitors, exponent) >= LEAST_OWN_PST) > needed)


def _is_uniform(component: Component, exponent: float) -> bool:
    return bool(
        np.quantile(component.values, _UNIFORM_QUANTILE) > _UNIFORM_PART**exponent * component.values.max()
    )


def _is_uniform_background(component: Component, seen: float, exponent: float) -> bool:
    """The same everywhere, which no bus of a modelled network would be."""
    return (
        seen < _MOST_BACKGROUND_PST
        and _is_uniform(component, exponent)
        and bool(component.match and not component.match.fits)
    )


def confidence(placement: Placement, coverage: float, intervals: int, doubted: bool) -> Confidence:
    """`coverage` is the loudest monitor's; `doubted` says that a meter near the source is suspect."""
    component, best = placement.component, np.sort(placement.scores)[::-1]
    grade = 2 if best[:1].sum() >= _HIGH_BEST else 1 if best[:3].sum() >= _MEDIUM_BEST_THREE else 0
    if component.match is None:
        grade = 1 if component.feeder is not None else 0
    elif not component.match.fits and component.feeder is None:
        grade = 0
    if placement.bus is None and component.feeder is None:
        return "low"
    weak_data = coverage < _LEAST_COVERAGE or intervals < INTERVALS_PER_DAY
    poor_fit = (
        component.match is not None and component.match.chi_squared > component.match.freedom + _POOR_FIT
    )
    several = component.correlated or component.perhaps_two or (component.steady and component.feeder is None)
    unclear = (
        poor_fit or several or component.changed or bool(component.match and not component.match.as_drawn)
    )
    grade -= weak_data or doubted or unclear
    if component.same_hours and component.feeder is None:
        grade = min(grade, 1)  # a sum of two such sources can fit a third bus
    grades: tuple[Confidence, ...] = ("low", "medium", "high")
    return grades[max(grade, 0)]


def candidates(placement: Placement, monitors: Monitors) -> list[Candidate]:
    buses, names = placement.candidates, monitors.grid.names
    return [
        Candidate(
            bus=names[bus],
            score=round(placement.scores[bus], 4),
            reason=_why(placement, bus, buses[0], monitors),
        )
        for bus in buses
    ]


def _why(placement: Placement, bus: int, best: int, monitors: Monitors) -> str:
    component = placement.component
    if component.feeder is not None and bus == monitors.buses[component.feeder]:
        return f"the flicker is measured coming from the feeder of {monitors.points[component.feeder].id}"
    if component.match is None:
        return "no other monitor lies between it and the loudest one"
    if not component.match.fits:
        return "the flicker is strong nearby, though no bus fits its pattern well"
    if bus in component.match.through and placement.outside > placement.scores[bus]:
        return "the flicker may enter here from outside the model"
    if bus == best:
        return "its transfer impedances match the flicker at the monitors best"
    a, b = (np.abs(monitors.transfer[:, each]) for each in (bus, best))
    difference = 100 * np.abs(a / a.max() - b / b.max()).max()
    if difference < _SAME_PATTERN_PERCENT:
        return f"the monitors cannot tell it from {monitors.grid.names[best]}"
    return f"its pattern is within {difference:.0f} % of that of {monitors.grid.names[best]}"


def reasons(placement: Placement, monitors: Monitors, exponent: float) -> list[str]:
    component, points = placement.component, monitors.points
    seen = np.count_nonzero(
        component.values
        > np.maximum(_SEEN_SIGMAS * component.errors, _SEEN_PART**exponent * component.values.max())
    )
    said = [
        f"Its flicker is seen at {seen} of {len(points)} points, most strongly at "
        f"{points[component.loudest].id} (Pst {level(component, exponent):.2f})."
    ]
    if component.match is None:
        said.append("The network's impedances are not known here, so only topology and directions were used.")
    elif component.match.wrong_model:
        said.append(f"Its pattern fits if {component.match.wrong_model}.")
    elif component.match.fits:
        said.append("Its attenuation from point to point agrees with the network's impedances.")
    else:
        said.append(
            "Its pattern fits no bus well: the model may be wrong here, or several sources work together."
        )
    for row, direction in placement.directions.items():
        if direction == Direction.LEAVES and (points[row].branch or component.feeder in (None, row)):
            through = f"branch {points[row].branch}" if points[row].branch else "its feeder"
            said.append(f"{points[row].id} measures it coming from {through}.")
    if component.match and component.match.turning is not None:
        said.append("It is connected to one phase, or between two.")
    if placement.bus in monitors.grid.fed and component.feeder is None:
        said.append("This bus has an infeed. A source beyond that, outside the model, would look the same.")
    if placement.bus is None and len(placement.candidates) > 1 and not placement.through:
        said.append("Several sources among these buses would look like one, and would share its figures.")
    if component.changed:
        said.append("Its pattern changes with the network during the week; see the warnings.")
    if component.correlated:
        said.append("It works at the same times as another source; only the impedances separate the two.")
    elif component.same_hours:
        said.append("It keeps the same hours as another source, so their patterns may be partly mixed.")
    if component.steady:
        said.append("Its flicker hardly varies, so several steady sources could look the same.")
    if component.perhaps_two:
        said.append("It may be two sources close together: the readings suggest this, but do not prove it.")
    if component.match and (wrong := component.match.wrong_monitor) is not None:
        said.append(f"{points[wrong].id} disagrees with the other points and was not used to place it.")
    return said


def summary(placement: Placement, monitors: Monitors, grade: Confidence) -> str:
    component, names = placement.component, [monitors.grid.names[bus] for bus in placement.candidates]
    loudest = monitors.points[component.loudest].id
    if component.feeder is not None:
        at = f" at {names[0]}" if names else ""
        return f"A source on the feeder of {monitors.points[component.feeder].id}{at} ({grade} confidence)."
    if not names:
        return f"A source is strongest at {loudest}. Where it is cannot be told: that point has no bus."
    if placement.through:
        entries = " and ".join(sorted(monitors.grid.names[bus] for bus in placement.through))
        return f"A source outside the network model. Its flicker enters through {entries}."
    if placement.bus is None:
        listed = ", ".join(names[:4]) + (f" or one of {len(names) - 4} more" if len(names) > 4 else "")
        return f"A source near {loudest}. The monitors cannot tell at which bus: {listed}."
    unmonitored = "" if placement.candidates[0] in monitors.buses else ", which has no monitor"
    if len(names) == 1:
        return f"A source at {names[0]}{unmonitored} ({grade} confidence)."
    others = " and ".join(names[1:]) if len(names) <= 3 else f"{len(names) - 1} other buses"
    return (
        f"A source most likely at {names[0]}{unmonitored} ({grade} confidence); {others} cannot be ruled out."
    )
