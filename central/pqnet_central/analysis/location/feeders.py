"""Sources that look alike in Pst, such as two furnaces on one busbar, are told apart by measured shares."""

from dataclasses import replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.components import Component
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.placing import Placement
from pqnet_central.analysis.location.readings import Meter, Way

_DOMINANT = 0.85
_THROUGH, _ELSEWHERE = 0.65, 0.25


def split(component: Component, fraction: Floats, meters: list[Meter]) -> list[Component]:
    """Part a component wherever a meter sees it pass in some intervals and not in others.

    `fraction` is monitors x intervals: the component's part of Pst squared.
    """
    for meter in sorted(meters, key=lambda meter: -component.values[meter.row]):
        through = _part_through(meter, fraction[meter.row], component.activity > 0.15)
        if through is not None:
            others = [other for other in meters if other is not meter]
            return [
                piece
                for part in (through, 1 - through)
                for piece in split(
                    replace(component, activity=component.activity * part), fraction * part, others
                )
            ]
    return [component]


def with_feeder(placement: Placement, fraction: Floats, meters: list[Meter], monitors: Monitors) -> Placement:
    """Name the metered feeder that carries all of a source, if one on its likeliest bus does."""
    component = placement.component
    bus = placement.scores.argmax() if placement.scores.any() else monitors.buses[component.loudest]
    for meter in meters:
        row = meter.row
        beside = monitors.buses[row] == bus and (bus != NO_BUS or row == component.loudest)
        if (
            beside
            and meter.is_reliable
            and placement.ways.get(row) == Way.LEAVES
            and not monitors.points[row].branch
        ):
            known = np.isfinite(meter.shares)
            own = fraction[row, known]
            if ratio(own @ meter.shares[known], own @ own) > _THROUGH:
                return replace(placement, component=replace(component, feeder=row))
    return placement


def _part_through(meter: Meter, fraction: Floats, working: np.ndarray) -> Floats | None:
    """In each interval, the part of the component that passes the meter; None if that hardly varies."""
    shares = meter.shares[working & (fraction > _DOMINANT) & np.isfinite(meter.shares)]
    through, elsewhere = shares[shares > _THROUGH], shares[shares < _ELSEWHERE]
    least = max(3, (0.03 if meter.signed else 0.15) * len(shares))
    if not meter.is_reliable or min(len(through), len(elsewhere)) < least:
        return None
    low, high = np.quantile(elsewhere, 0.3), np.quantile(through, 0.7)
    part = np.clip((ratio(meter.shares, fraction) - low) / (high - low), 0, 1)
    told = np.isfinite(part) & (fraction > 0.3)
    filled: Floats = np.where(told, part, part[told].mean())
    return filled
