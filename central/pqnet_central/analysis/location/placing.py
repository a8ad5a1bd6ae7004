"""Weigh the impedance match and the measured directions into a probability for each bus."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, softmax

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.components import Component
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.readings import Meter, Way, chances

_REVERSED_PRIOR = 0.03
_MASS_LISTED = 0.99
_RULED_OUT = 0.01  # of the best bus's probability
# Hardly any load gives a higher Pst at its own bus.
_HIGHEST_PST = 10.0


@dataclass(frozen=True)
class Placement:
    """`scores` is each bus's probability (all 0 if nothing is known); `ways` the meters' readings by monitor."""

    component: Component
    scores: Floats
    ways: dict[int, Way]

    @property
    def candidates(self) -> Indices:
        """Best first: the buses that make up 99 % of the probability, and any within a hundredth of the best."""
        order = np.argsort(-self.scores, kind="stable")
        ranked = self.scores[order]
        needed = np.cumsum(ranked) - ranked < _MASS_LISTED
        return order[(needed | (ranked > _RULED_OUT * ranked.max(initial=0))) & (ranked > 0)]


def place(
    components: list[Component], fractions: Floats, meters: list[Meter], monitors: Monitors, exponent: float
) -> tuple[list[Placement], set[int]]:
    """Each component's placement, and the monitors whose current transformers seem reversed.

    `fractions` is components x monitors x intervals: each one's part of Pst squared.
    """
    by_pst = [_scores_from_pst(component, monitors, exponent) for component in components]
    scores = [each.copy() for each in by_pst]
    ways: list[dict[int, Way]] = [{} for _ in components]
    reversed_monitors = set()
    for meter in meters:
        read = {index: meter.way(fractions[:, meter.row], index) for index in range(len(components))}
        expected = chances(monitors, meter.row)
        pairs = {index: meter.likelihoods(way, expected) for index, way in read.items() if way is not None}
        placed = {index: pair for index, pair in pairs.items() if by_pst[index].any()}
        odds = sum(
            np.log((by_pst[i] @ turned) / (by_pst[i] @ straight)) for i, (straight, turned) in placed.items()
        )
        doubt = expit(logit(_REVERSED_PRIOR) + odds) if monitors.buses[meter.row] != NO_BUS else 0
        if doubt > 0.5:
            reversed_monitors.add(meter.row)
            continue
        for index, (straight, turned) in pairs.items():
            ways[index][meter.row] = Way(read[index] or 0)
            scores[index] *= (1 - _REVERSED_PRIOR) * straight + _REVERSED_PRIOR * turned
            scores[index] = ratio(scores[index], scores[index].sum())
    return [Placement(*each) for each in zip(components, scores, ways, strict=True)], reversed_monitors


def own_pst(component: Component, monitors: Monitors, exponent: float) -> Floats:
    """The Pst that a source at each bus would have to cause there, to be seen as this component is."""
    row = int(np.where(monitors.modelled, component.values - 2 * component.errors, -np.inf).argmax())
    seen = (max(component.values[row], 0) * working_level(component)) ** (1 / exponent)
    return seen * ratio(np.abs(monitors.grid.own_impedance), np.abs(monitors.transfer[row]))


def working_level(component: Component) -> float:
    """The 95 % value of the activity while the component works."""
    working = component.activity[component.activity > 0.05]
    return float(np.quantile(working, 0.95)) if len(working) else 0.0


def by_feeder(
    placement: Placement, fractions: Floats, meters: list[Meter], monitors: Monitors
) -> list[Placement]:
    """Name the metered feeder that a source is on; sources on several feeders of one busbar become several.

    `fractions` is monitors x intervals: this component's part of Pst squared.
    """
    component = placement.component
    bus = placement.scores.argmax() if placement.scores.any() else monitors.buses[component.loudest]
    beside = [
        meter
        for meter in meters
        if monitors.buses[meter.row] == bus
        and not monitors.points[meter.row].branch
        and meter.row in placement.ways
        and (bus != NO_BUS or meter.row == component.loudest)
    ]
    alone = {m.row: (fractions[m.row] > 0.7) & (m.shares > 0.7) for m in beside if m.error < 0.1}
    busy = [m for m in beside if m.row in alone and alone[m.row].sum() >= max(3, 0.02 * len(m.shares))]
    # Two meters that are both "downstream" at once sit one behind the other.
    if len(busy) > 1 and np.mean(sum(alone[m.row].astype(int) for m in busy) > 1) < 0.02:
        shares = np.clip(
            [np.where(np.isfinite(m.shares), m.shares, np.nanmean(m.shares)) for m in busy], 0, 1
        )
        parts = shares / np.maximum(shares.sum(axis=0), 0.5)
        return [
            replace(
                placement, component=replace(component, activity=component.activity * part, feeder=meter.row)
            )
            for meter, part in zip(busy, parts, strict=True)
        ]
    feeders = [meter.row for meter in beside if placement.ways[meter.row] == Way.LEAVES and meter.error < 0.1]
    return [replace(placement, component=replace(component, feeder=feeders[0] if feeders else None))]


def next_monitor(placement: Placement, monitors: Monitors) -> int | None:
    """The bus without a monitor at which the candidates' flicker would differ most."""
    buses = placement.candidates[:100]
    free = buses[~np.isin(buses, monitors.buses)]
    if len(buses) < 2 or len(free) == 0:
        return None
    if placement.component.match is None:
        return int(max(free, key=lambda bus: len(monitors.grid.links[bus])))
    reference = np.abs(monitors.transfer[:, buses]).sum(axis=0)
    seen = np.log(np.abs(monitors.grid.impedances(free)[:, buses]) / reference + 1e-9)
    parted = 1 - np.exp(-((seen[:, :, None] - seen[:, None, :]) ** 2) / (2 * 0.1**2))
    weights = placement.scores[buses]
    return int(free[(parted @ weights @ weights).argmax()])


def _scores_from_pst(component: Component, monitors: Monitors, exponent: float) -> Floats:
    if component.match is None:
        # Flicker is strongest at its source, so that lies beside the loudest monitor.
        loudest = component.values >= 0.9**exponent * component.values[component.loudest]
        scores = np.zeros(len(monitors.grid.names))
        scores[list(monitors.cell(np.flatnonzero(loudest)))] = 1
        if (bus := monitors.buses[component.loudest]) != NO_BUS:
            scores[bus] = 1.5
        return ratio(scores, scores.sum())
    # Of buses that look alike, those that need a smaller source are somewhat likelier.
    size = np.log(np.maximum(own_pst(component, monitors, exponent), 1e-3))
    prior = -0.5 * size - 2 * np.maximum(size - np.log(_HIGHEST_PST), 0)
    weighed: Floats = softmax(component.match.log_likelihood + prior)
    return weighed
