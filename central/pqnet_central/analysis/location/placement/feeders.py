"""Measured flicker shares separate sources with collinear patterns, such as two furnaces on one busbar."""

from dataclasses import replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.placement.buses import Placement
from pqnet_central.analysis.location.placement.directions import Direction, DirectionReadings
from pqnet_central.analysis.location.separation.collinear import difference

_DOMINANT = 0.85  # of Pst squared
_THROUGH, _ELSEWHERE = 0.65, 0.25  # flicker shares
# The difference between two patterns below which a measured share separates them better than Pst.
_CLOSE = 0.3
_SHARE_NOISE = 0.05
_WORKING = 0.15  # activity
# A component is split only if each part has this many intervals, and this part of those that it dominates.
_LEAST_INTERVALS, _LEAST_PART_IF_SIGNED, _LEAST_PART = 3, 0.03, 0.15


def split(component: Component, fraction: Floats, meters: list[DirectionReadings]) -> list[Component]:
    """Split a component wherever a meter sees it pass in some intervals and not in others.

    `fraction` is monitors x intervals: the component's part of Pst squared.
    """
    if component.pattern is not None:
        return [component]
    for meter in sorted(meters, key=lambda meter: -component.values[meter.row]):
        through = _part_through(meter, fraction[meter.row], component.activity > _WORKING)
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


def with_feeder(
    placement: Placement, fraction: Floats, meters: list[DirectionReadings], monitors: Monitors
) -> Placement:
    """Name the metered feeder that carries all of a source, if one on its likeliest bus does."""
    component = placement.component
    if component.feeder is not None:
        return placement
    bus = placement.scores.argmax() if placement.scores.any() else monitors.buses[component.loudest]
    for meter in meters:
        row = meter.row
        beside = monitors.buses[row] == bus and (bus != NO_BUS or row == component.loudest)
        if (
            beside
            and meter.is_reliable
            and placement.directions.get(row) == Direction.LEAVES
            and not monitors.points[row].branch
        ):
            known = np.isfinite(meter.shares)
            own = fraction[row, known]
            if ratio(own @ meter.shares[known], own @ own) > _THROUGH:
                return replace(placement, component=replace(component, feeder=row))
    return placement


def with_measured_activity(
    sources: list[Placement], background: Floats, meters: list[DirectionReadings]
) -> list[Placement]:
    """Share out each interval among close sources as their feeders measured it; for an exponent of 2."""
    components = [source.component for source in sources]
    for meter in meters:
        passing = [
            k for k, source in enumerate(sources) if source.directions.get(meter.row) == Direction.LEAVES
        ]
        if not meter.signed or len(passing) != 1 or components[own := passing[0]].feeder != meter.row:
            continue
        differences = [difference(components[own].values, each.values, 2) for each in components]
        close = [k for k in range(len(components)) if k != own and differences[k] < _CLOSE]
        if close and all(components[k].pattern is None for k in (own, *close)):
            parts = np.array([each.contribution()[meter.row] for each in components])
            group = [own, *close]
            measured = _as_measured(parts[group], parts.sum(axis=0) + background[meter.row], meter.shares)
            for k, part in zip(group, measured, strict=True):
                per_activity = replace(components[k], activity=np.ones(len(part))).contribution()[meter.row]
                components[k] = replace(components[k], activity=ratio(part, per_activity))
    return [replace(source, component=each) for source, each in zip(sources, components, strict=True)]


def _as_measured(parts: Floats, total: Floats, shares: Floats) -> Floats:
    """Close sources' parts of the `total` Pst squared at a meter that the first of them passes."""
    together = parts.sum(axis=0)
    told = np.isfinite(shares) & (together > 0.5 * total)
    fractions = np.column_stack([parts[0], together - parts[0]])[told] / total[told, None]
    # A wrong supply impedance scales the share, and the feeder's other loads shift it.
    high, low = np.linalg.solve(fractions.T @ fractions + np.eye(2), fractions.T @ shares[told] + [1, 0])
    own = (ratio(shares * total, together) - low) / max(high - low, 0.5)
    own = np.where(own < _SHARE_NOISE, 0, np.where(own > 1 - _SHARE_NOISE, 1, own))
    others = parts[1:] + 1e-6 * parts[1:].mean(axis=1, keepdims=True)
    return np.where(told, together * np.vstack([own, (1 - own) * ratio(others, others.sum(axis=0))]), parts)


def _part_through(meter: DirectionReadings, fraction: Floats, working: np.ndarray) -> Floats | None:
    """In each interval, the part of the component that passes the meter; None if that hardly varies."""
    shares = meter.shares[working & (fraction > _DOMINANT) & np.isfinite(meter.shares)]
    through, elsewhere = shares[shares > _THROUGH], shares[shares < _ELSEWHERE]
    least = max(_LEAST_INTERVALS, (_LEAST_PART_IF_SIGNED if meter.signed else _LEAST_PART) * len(shares))
    if not meter.is_reliable or min(len(through), len(elsewhere)) < least:
        return None
    low, high = np.quantile(elsewhere, 0.3), np.quantile(through, 0.7)
    part = np.clip((ratio(meter.shares, fraction) - low) / (high - low), 0, 1)
    told = np.isfinite(part) & (fraction > 0.3)
    filled: Floats = np.where(told, part, part[told].mean())
    return filled
