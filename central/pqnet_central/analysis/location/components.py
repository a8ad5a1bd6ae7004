"""From the factors of a week to independent sources, each matched to the network."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats, is_clustered, ratio
from pqnet_central.analysis.location.cone import Factors
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.matching import Match, Pattern, match

# A floor of flicker that never goes away is put down to a source from these Pst values on.
_FLOOR_OF_KNOWN_SOURCE = 0.2
_FLOOR_OF_STEADY_SOURCE = 0.6
_EVEN_BACKGROUND = 0.35
_LEAST_FLOOR = 0.005
_MOST_BLUR = 0.5
_MANY_MONITORS = 100


@dataclass(frozen=True)
class Component:
    """Something that adds `values` x `activity` to Pst ** exponent.

    `free` is as in `Factors`. `match` is None where the network's impedances cannot be used, and `ignored` is
    a monitor left out of it. `in_step` says that its activity could not be told from another's. `feeder` is
    the monitor whose feeder carries it.
    """

    values: Floats
    errors: Floats
    activity: Floats
    free: Floats
    match: Match | None = None
    ignored: int | None = None
    in_step: bool = False
    feeder: int | None = None

    @property
    def loudest(self) -> int:
        return int((self.values - 2 * self.errors).argmax())

    @property
    def home(self) -> int:
        """The monitor on its feeder, or else the loudest."""
        return self.loudest if self.feeder is None else self.feeder

    def contribution(self) -> Floats:
        return np.outer(np.maximum(self.values, 0), self.activity)


def find_components(factors: Factors, monitors: Monitors) -> tuple[list[Component], Floats]:
    """The components, and the background that they leave at each monitor."""
    exponent = factors.exponent
    found = [
        Component(*each)
        for each in zip(factors.patterns.T, factors.errors.T, factors.activity, factors.free, strict=True)
    ]
    blur = factors.blur.copy()
    while True:
        for index in range(len(found)):
            found[index], blur[index] = _matched_among(found, index, blur[index], monitors, factors)
        merged = _merge_twins(found, blur, monitors, factors)
        if merged is None:
            break
        found, blur = merged
    patterns = [_pattern(found, index, blur[index], factors) for index in range(len(found))]
    found, floor = _without_tide(_unmixed(found, blur), factors)
    found, floor = _with_floor(found, floor, exponent)
    found = [part for pair in zip(found, patterns, strict=True) for part in _explained(*pair, monitors)]
    if floor.max() > _FLOOR_OF_STEADY_SOURCE**exponent:
        steady, floor = _steady_sources(floor, monitors, factors)
        found += steady
    return found, floor


def _pattern(found: list[Component], index: int, blur: Floats, factors: Factors) -> Pattern:
    """The admixtures are the components, then the tide."""
    others = np.column_stack([each.values for each in found]) * (np.arange(len(found)) != index)
    return Pattern(
        found[index].values,
        found[index].errors,
        factors.exponent,
        np.hstack([others, factors.tide]),
        np.append(blur, 1),
    )


def _matched(component: Component, pattern: Pattern, monitors: Monitors) -> Component:
    """Impedances help only if the monitors on modelled buses see the component well."""
    seen = np.where(monitors.modelled & (component.values > 3 * component.errors), component.values, 0)
    if seen.max() <= 0.3**pattern.exponent * np.abs(component.values).max():
        return replace(component, match=None)
    return replace(component, match=match(monitors, pattern))


def _matched_among(
    found: list[Component], index: int, blur: Floats, monitors: Monitors, factors: Factors
) -> tuple[Component, Floats]:
    """A pattern that fits no bus may hold more of the others than was thought."""
    close = _matched(found[index], _pattern(found, index, blur, factors), monitors)
    if close.match is None or close.match.fits or len(found) == 1:
        return close, blur
    wider = np.maximum(blur, _MOST_BLUR)
    loose = _matched(found[index], _pattern(found, index, wider, factors), monitors)
    return (loose, wider) if loose.match and loose.match.fits else (close, blur)


def _merge_twins(
    found: list[Component], blur: Floats, monitors: Monitors, factors: Factors
) -> tuple[list[Component], Floats] | None:
    """A source whose power angle wanders has two patterns, which work together and average to one bus's."""
    for first, second in combinations(range(len(found)), 2):
        a, b = found[first], found[second]
        shapes = [ratio(np.maximum(x.values, 0), x.values.max()) ** (1 / factors.exponent) for x in (a, b)]
        difference = np.abs(shapes[0] - shapes[1]).max()
        if (
            difference > 0.7
            or not 0.1 < ratio(a.values.max(), b.values.max()) < 10
            or _take_turns(a.free, b.free)
        ):
            continue
        fewer, blurs = _merged(found, blur, first, second)
        one = _matched(fewer[first], _pattern(fewer, first, blurs[first], factors), monitors).match
        if one.fits if one else difference < 0.2:
            return fewer, blurs
    return None


def _take_turns(a: Floats, b: Floats) -> bool:
    """Whether the mix of two free activities falls into clusters, as when each works without the other."""
    loud = a + b > 0.3 * np.quantile(a + b, 0.95)
    return is_clustered(a[loud] / (a + b)[loud])


def _merged(found: list[Component], blur: Floats, first: int, second: int) -> tuple[list[Component], Floats]:
    a, b = found[first], found[second]
    weight = a.activity.sum() / max(a.activity.sum() + b.activity.sum(), 1e-30)
    values = weight * a.values + (1 - weight) * b.values
    top = values.argmax()
    activity = np.maximum(a.values[top] * a.activity + b.values[top] * b.activity, 0) / values[top]
    one = Component(values, np.minimum(a.errors, b.errors), activity, a.free + b.free)
    blur = blur.copy()
    blur[first], blur[:, first] = blur[[first, second]].min(axis=0), blur[:, [first, second]].max(axis=1)
    keep = [index for index in range(len(found)) if index != second]
    return [one if index == first else found[index] for index in keep], blur[np.ix_(keep, keep)]


def _without_tide(found: list[Component], factors: Factors) -> tuple[list[Component], Floats]:
    """Give back to the floor what the network shows to be the background's daily rise."""
    leaks = [factors.tide[:, 0] * (x.match.mixed_in[-1] if x.match and x.match.fits else 0) for x in found]
    floor = factors.floor + sum(leak * x.activity.mean() for x, leak in zip(found, leaks, strict=True))
    return [replace(x, values=x.values - leak) for x, leak in zip(found, leaks, strict=True)], floor


def _unmixed(found: list[Component], blur: Floats) -> list[Component]:
    """Where sources never work alone, only the network can say how their patterns were mixed."""
    if len(found) < 2:
        return found
    mixed = np.column_stack(
        [x.match.mixed_in[:-1] if x.match and x.match.fits else np.zeros(len(found)) for x in found]
    )
    unmixing = np.eye(len(found)) - mixed * (blur.T > 0.1)
    if np.linalg.det(unmixing) < 0.2:
        return found
    values = np.column_stack([each.values for each in found]) @ unmixing
    activity = np.maximum(np.linalg.solve(unmixing, np.array([each.activity for each in found])), 0)
    return [replace(each, values=v, activity=a) for each, v, a in zip(found, values.T, activity, strict=True)]


def _with_floor(found: list[Component], floor: Floats, exponent: float) -> tuple[list[Component], Floats]:
    """A source that never rests has left its lowest level in the floor: give it back."""
    floor = np.maximum(floor, _LEAST_FLOOR**exponent)
    shapes = np.column_stack([*(np.maximum(each.values, 0) for each in found), np.ones(len(floor))])
    # The last row asks weakly for no even background, which settles it where a pattern is itself even.
    reluctance = np.append(np.zeros(len(found)), 0.05 / floor.min())
    design = np.vstack([shapes / floor[:, None], reluctance])
    levels = nnls(design, np.append(np.ones(len(floor)), 0), maxiter=1000)[0][:-1]
    levels[levels * shapes[:, :-1].max(axis=0) < _FLOOR_OF_KNOWN_SOURCE**exponent] = 0
    # A source that plainly switches off sits at its lowest level for much of the week.
    levels[
        [np.mean(each.activity == 0) > 0.3 and level < 0.5 for each, level in zip(found, levels, strict=True)]
    ] = 0
    raised = [
        replace(each, activity=each.activity + level) for each, level in zip(found, levels, strict=True)
    ]
    return raised, np.maximum(floor - shapes[:, :-1] @ levels, _LEAST_FLOOR**exponent)


def _steady_sources(floor: Floats, monitors: Monitors, factors: Factors) -> tuple[list[Component], Floats]:
    """What a high floor holds besides an even background, and that background."""
    even = np.full(len(floor), min(np.quantile(floor, 0.3), _EVEN_BACKGROUND**factors.exponent))
    errors, always = 0.3 * factors.exponent * even, np.ones(factors.activity.shape[1])
    pattern = Pattern(floor - even, errors, factors.exponent, even[:, None], np.array([_MOST_BLUR]))
    parts = _explained(
        _matched(Component(floor - even, errors, always, always), pattern, monitors), pattern, monitors
    )
    # With no rise and fall to go by, only the network can tell a faint share from the background.
    faint = floor - even < 3 * errors
    parts = [replace(x, values=np.where(faint, x.match.own if x.match else 0, x.values)) for x in parts]
    return parts, np.maximum(floor - sum(x.values for x in parts), floor / 100)


def _explained(component: Component, pattern: Pattern, monitors: Monitors) -> list[Component]:
    """A pattern that fits no bus may have one wrong monitor, or be two sources that work in step."""
    first = component.match
    if first is None or first.fits or monitors.modelled.sum() < 5:
        return [component]
    errors = np.where(np.arange(len(pattern.errors)) == first.worst_monitor, np.inf, pattern.errors)
    without = match(monitors, replace(pattern, errors=errors))
    pair = _two_sources(pattern, first, monitors)
    if pair and (not without.fits or max(x.chi_squared for x in pair) + 10 < without.chi_squared):
        total = pair[0].own + pair[1].own
        return [
            replace(component, values=component.values * ratio(x.own, total), match=x, in_step=True)
            for x in pair
        ]
    return [replace(component, match=without, ignored=first.worst_monitor) if without.fits else component]


def _two_sources(pattern: Pattern, single: Match, monitors: Monitors) -> tuple[Match, Match] | None:
    """Start with a source at the loudest monitor, then place each of the two in turn beside the other."""
    loudest = np.where(monitors.modelled, pattern.values, 0).argmax()
    near = np.abs(monitors.transfer[:, monitors.buses[loudest]] / monitors.own_impedance(int(loudest)))
    last = before = replace(single, own=pattern.values[loudest] * near**pattern.exponent)
    for _ in range(5 if len(pattern.values) <= _MANY_MONITORS else 3):
        rest = replace(
            pattern,
            admixtures=np.column_stack([pattern.admixtures, last.own]),
            blur=np.append(pattern.blur, 1.0),
        )
        before, last = last, match(monitors, rest)
    apart = all(ratio(a.own, a.own + b.own).max() > 0.7 for a, b in ((before, last), (last, before)))
    better = max(before.chi_squared, last.chi_squared) < single.chi_squared / 3
    return (before, last) if before.fits and last.fits and apart and better else None
