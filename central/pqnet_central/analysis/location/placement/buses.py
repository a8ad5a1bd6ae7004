"""Weigh the impedance match and the measured directions into a probability for each bus."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.placement.directions import (
    Direction,
    DirectionReadings,
    direction_probabilities,
)
from pqnet_central.analysis.location.results import LIKELY

_REVERSED_PRIOR = 0.04  # assumed probability that a meter's current transformers are reversed
_MASS_LISTED = 0.99
_RULED_OUT = 0.01  # of the best bus's probability
# Hardly any load gives a higher Pst at its own bus.
_HIGHEST_PST = 10.0
_STEEPER = 0.5  # the prior falls twice as fast over this first step of ln(Pst) beyond that
_WORKING = 0.05  # activity
_MOST_COMPARED = 100  # candidates; bounds the work
_RESOLVED = 0.1  # the relative difference in Pst that a new monitor would show
# A source may be beside any monitor with this part of its highest Pst.
_LOUD_WITHOUT_MATCH, _LOUD_IF_NO_FIT = 0.9, 0.5
_MATCH_WEIGHT, _ZONE_WEIGHT = 0.3, 0.7  # when no bus fits


@dataclass(frozen=True)
class Placement:
    """`scores` is each bus's probability (all 0 if nothing is known); `directions` are by monitor.

    `outside` is the probability of a source outside the model. It is in the scores of the buses by which its
    flicker would enter.
    """

    component: Component
    scores: Floats
    directions: dict[int, Direction]
    outside: float = 0

    @property
    def through(self) -> tuple[int, ...]:
        """The buses by which its flicker enters, if it is more likely than not outside the model."""
        found = self.component.match
        return found.through if found and self.outside >= LIKELY and self.component.feeder is None else ()

    @property
    def bus(self) -> int | None:
        """None where the bus cannot be told."""
        likely = self.scores.max(initial=0) >= (LIKELY if self.component.feeder is None else 1e-9)
        return int(self.scores.argmax()) if likely and not self.through else None

    @property
    def candidates(self) -> Indices:
        """Best first: buses that make up 99 % of the probability, and any with a hundredth of the best."""
        order = np.argsort(-self.scores, kind="stable")
        ranked = self.scores[order]
        needed = np.cumsum(ranked) - ranked < _MASS_LISTED
        listed: Indices = order[(needed | (ranked > _RULED_OUT * ranked.max(initial=0))) & (ranked > 0)]
        return listed


@dataclass(frozen=True)
class _Reading:
    """The likelihood of a reading for a source at each bus, with the meter wired as declared and reversed."""

    direction: Direction
    as_declared: Floats
    if_reversed: Floats

    @property
    def either(self) -> Floats:
        return (1 - _REVERSED_PRIOR) * self.as_declared + _REVERSED_PRIOR * self.if_reversed


def place(
    components: list[Component],
    fractions: Floats,
    meters: list[DirectionReadings],
    monitors: Monitors,
    exponent: float,
) -> tuple[list[Placement], set[int]]:
    """Each component's placement, and the monitors whose current transformers seem reversed.

    `fractions` is components x monitors x intervals: each one's part of Pst squared.
    """
    weighed = [_scores_from_pst(component, monitors, exponent) for component in components]
    by_pst = [scores for scores, _ in weighed]
    evidence = {meter.row: _evidence(meter, fractions[:, meter.row], monitors) for meter in meters}
    reversed_monitors = set()
    while True:
        scores = _combined(by_pst, evidence)
        odds = {
            row: _odds_of_reversal(readings, scores)
            for row, readings in evidence.items()
            if monitors.buses[row] != NO_BUS
        }
        suspect = max(odds, key=odds.__getitem__, default=None)
        if suspect is None or odds[suspect] < 1:
            break
        reversed_monitors.add(suspect)
        del evidence[suspect]
    directions = [
        {row: read[index].direction for row, read in evidence.items() if index in read}
        for index in range(len(scores))
    ]
    outside = [
        float(ratio(after, before) @ entering)
        for after, (before, entering) in zip(scores, weighed, strict=True)
    ]
    return [
        Placement(*x) for x in zip(components, scores, directions, outside, strict=True)
    ], reversed_monitors


def _evidence(meter: DirectionReadings, fractions: Floats, monitors: Monitors) -> dict[int, _Reading]:
    """One meter's reading of each component that it sees."""
    expected = direction_probabilities(monitors, meter.row)
    directions = {index: meter.direction(fractions, index) for index in range(len(fractions))}
    return {
        index: _Reading(direction, *meter.likelihoods(direction, expected))
        for index, direction in directions.items()
        if direction is not None
    }


def _combined(by_pst: list[Floats], evidence: dict[int, dict[int, _Reading]]) -> list[Floats]:
    scores = list(by_pst)
    for readings in evidence.values():
        for index, reading in readings.items():
            weighed = scores[index] * reading.either
            scores[index] = ratio(weighed, weighed.sum())
    return scores


def _odds_of_reversal(readings: dict[int, _Reading], scores: list[Floats]) -> float:
    """Judged by where everything but this meter puts the sources."""
    odds = _REVERSED_PRIOR / (1 - _REVERSED_PRIOR)
    for index, reading in readings.items():
        if (by_others := scores[index] / reading.either).any():
            odds *= float((by_others @ reading.if_reversed) / (by_others @ reading.as_declared))
    return odds


def own_pst(component: Component, monitors: Monitors, exponent: float) -> Floats:
    """The Pst that a source at each bus would have to cause there, to be seen as this component is."""
    row = int(np.where(monitors.modelled, component.values - 2 * component.errors, -np.inf).argmax())
    seen: float = (max(component.values[row], 0) * working_level(component)) ** (1 / exponent)
    return seen * ratio(np.abs(monitors.grid.own_impedance), np.abs(monitors.transfer[row]))


def working_level(component: Component) -> float:
    """The 95 % value of the activity while the component works."""
    working = component.activity[component.activity > _WORKING]
    return float(np.quantile(working, 0.95)) if len(working) else 0.0


def next_monitor(placement: Placement, monitors: Monitors) -> int | None:
    """The bus without a monitor at which the candidates' flicker would differ most."""
    buses = placement.candidates[:_MOST_COMPARED]
    free = buses[~np.isin(buses, monitors.buses)]
    if len(buses) < 2 or len(free) == 0:
        return None
    if placement.component.match is None:
        return int(max(free, key=lambda bus: len(monitors.grid.links[bus])))
    reference = np.abs(monitors.transfer[:, buses]).sum(axis=0)
    seen = np.log(np.abs(monitors.grid.impedances(free)[:, buses]) / reference + 1e-9)
    parted = 1 - np.exp(-((seen[:, :, None] - seen[:, None, :]) ** 2) / (2 * _RESOLVED**2))
    weights = placement.scores[buses]
    return int(free[(parted @ weights @ weights).argmax()])


def _scores_from_pst(component: Component, monitors: Monitors, exponent: float) -> tuple[Floats, Floats]:
    """Each bus's probability, and the part of it that stands for a source outside the model."""
    found, entering = component.match, np.zeros(len(monitors.grid.names))
    if component.feeder is not None and monitors.buses[component.feeder] != NO_BUS:
        return 1.0 * (np.arange(len(entering)) == monitors.buses[component.feeder]), entering
    if found is None:
        return _beside_loud_monitors(component, monitors, _LOUD_WITHOUT_MATCH**exponent), entering
    # Of buses with the same pattern, those that need a smaller source are somewhat likelier.
    size = np.log(np.maximum(own_pst(component, monitors, exponent), 1e-3))
    beyond = np.maximum(size - np.log(_HIGHEST_PST), 0)
    prior = -0.5 * size - 2 * beyond - 2 * np.minimum(beyond, _STEEPER)
    through = list(found.through)
    outside = found.outside + prior[through].mean() if through else -np.inf
    weighed = softmax(np.append(found.log_likelihood + prior, outside))
    entering[through] = weighed[-1] / max(len(through), 1)
    if found.fits:
        return weighed[:-1] + entering, entering
    # Nothing explains the pattern: any bus where the flicker is strong may hold a source.
    zone = _beside_loud_monitors(component, monitors, _LOUD_IF_NO_FIT**exponent)
    return _MATCH_WEIGHT * (weighed[:-1] + entering) + _ZONE_WEIGHT * zone, _MATCH_WEIGHT * entering


def _beside_loud_monitors(component: Component, monitors: Monitors, part: float) -> Floats:
    """Pst is highest at the source, so it lies beside a monitor that sees at least `part` of the highest."""
    loud = np.flatnonzero(component.values >= part * component.values[component.loudest])
    scores = monitors.zone_scores(loud, component.loudest)
    return ratio(scores, scores.sum())
