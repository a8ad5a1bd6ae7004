"""Flicker along the monitored branches and feeders, its balance at busbars, and paths back to its origin.

All of this needs the network's topology alone.
"""

from collections import Counter, defaultdict
from typing import Literal

import numpy as np

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.placement.directions import THROUGH, DirectionReadings
from pqnet_central.analysis.location.results import Balance, Flow, Trace

_Origin = tuple[int, Literal["feeder", "busbar", "beyond"], int | None]

_LEAST_TRACED, _LEAST_TRACED_PART = 3, 0.01  # intervals, and their part of the week
_PEAK_TOLERANCE = 1.05  # a class A flickermeter may be 5 % wrong (IEC 61000-4-30)


def flows(monitors: Monitors, meters: list[DirectionReadings], watts: Floats) -> list[Flow]:
    """`watts` is monitors x intervals, leaving the busbar."""
    names, found = monitors.grid.names, []
    for meter in meters:
        point, far = monitors.points[meter.row], monitors.far_buses[meter.row]
        if point.bus is None:
            continue
        shares, power = (x[np.isfinite(x)] for x in (meter.shares, watts[meter.row]))
        towards = 100 * float(np.mean(_comes_in(shares))) if len(shares) else 0.0
        found.append(
            Flow(
                point=point.id,
                bus=point.bus,
                branch=point.branch,
                far_bus=None if far == NO_BUS else names[far],
                feeder=point.feeder,
                watts=float(power.mean()) if len(power) else None,
                towards_bus_percent=round(towards, 1),
                away_percent=round(100 - towards, 1) if len(shares) else 0.0,
                intervals=len(shares),
            )
        )
    return found


def balances(monitors: Monitors, meters: list[DirectionReadings], watts: Floats) -> list[Balance]:
    """For busbars with a metered branch or several meters, over the intervals in which all of them report."""
    at_bus: dict[int, dict[str, int]] = defaultdict(dict)
    for meter in meters:
        point = monitors.points[meter.row]
        if (point.branch or point.feeder) and point.bus and np.isfinite(watts[meter.row]).any():
            at_bus[monitors.buses[meter.row]][f"{point.branch}/{point.feeder}"] = meter.row
    found = []
    for bus, circuits in at_bus.items():
        metered = {monitors.points[row].branch for row in circuits.values()} - {None}
        power = watts[list(circuits.values())]
        power = power[:, np.isfinite(power).all(axis=0)]
        if power.size and (metered or len(circuits) > 1):
            means = power.mean(axis=1)
            found.append(
                Balance(
                    bus=monitors.grid.names[bus],
                    arriving_watts=abs(means[means < 0].sum()),
                    leaving_watts=means[means > 0].sum(),
                    remainder_watts=means.sum(),
                    unmetered_branches=[
                        branch for branch, _ in monitors.grid.links[bus] if branch not in metered
                    ],
                )
            )
    return found


def traces(monitors: Monitors, meters: list[DirectionReadings], pst: Floats) -> list[Trace]:
    """Follow each interval's directions backwards; an origin is a place that nothing measured feeds."""
    meters = [meter for meter in meters if monitors.buses[meter.row] != NO_BUS]
    if not meters:
        return []
    shares = np.array([meter.shares for meter in meters])
    directions = np.where(np.isfinite(shares), np.where(_comes_in(shares), 1, -1), 0)
    peaks = _local_peaks(monitors, pst)
    counts: Counter[_Origin] = Counter()
    paths: dict[_Origin, list[int]] = {}
    # A feeder that flicker merely passes gives no origin. Intervals with equal directions are traced once.
    on_feeder = np.array([monitors.far_buses[meter.row] == NO_BUS for meter in meters])
    directions[on_feeder] = np.maximum(directions[on_feeder], 0)
    kinds, kind_of = np.unique(directions.T, axis=0, return_inverse=True)
    for index, kind in enumerate(kinds):
        read, intervals = [(meters[i].row, kind[i] > 0) for i in np.flatnonzero(kind)], kind_of == index
        for origin, path in _origins(monitors, read).items():
            # Flicker that merely passes through a monitored bus is louder at a neighbouring monitor.
            passing = origin[1] == "beyond" and origin[0] in peaks
            counts[origin] += int((intervals & peaks[origin[0]] if passing else intervals).sum())
            paths[origin] = max(paths.get(origin, path), path, key=len)
    names, least = monitors.grid.names, max(_LEAST_TRACED, _LEAST_TRACED_PART * pst.shape[1])
    return [
        Trace(
            bus=names[bus],
            kind=kind,
            point=None if row is None else monitors.points[row].id,
            intervals=count,
            path=[names[each] for each in paths[bus, kind, row]],
        )
        for (bus, kind, row), count in counts.most_common()
        if count >= least
    ]


def _comes_in(shares: Floats) -> np.ndarray:
    return shares > THROUGH


def _origins(monitors: Monitors, read: list[tuple[int, bool]]) -> dict[_Origin, list[int]]:
    """`read` holds each meter's monitor, and whether flicker comes to its busbar through it."""
    onwards: dict[int, list[int]] = defaultdict(list)
    origins: list[_Origin] = []
    metered = set()
    for row, comes_in in read:
        bus, far = int(monitors.buses[row]), int(monitors.far_buses[row])
        if far != NO_BUS:
            metered.add(monitors.points[row].branch)
            onwards[far if comes_in else bus].append(bus if comes_in else far)
        elif comes_in:
            origins.append((bus, "feeder", row))
    fed = {bus for buses in onwards.values() for bus in buses} | {origin[0] for origin in origins}
    for bus in onwards.keys() - fed:
        closed = bus not in monitors.grid.fed and all(
            branch in metered for branch, _ in monitors.grid.links[bus]
        )
        origins.append((bus, "busbar" if closed else "beyond", None))
    return {origin: _reached(origin[0], onwards) for origin in origins}


def _reached(origin: int, onwards: dict[int, list[int]]) -> list[int]:
    path = [origin]
    for bus in path:
        path += [far for far in dict.fromkeys(onwards.get(bus, ())) if far not in path]
    return path


def _local_peaks(monitors: Monitors, pst: Floats) -> dict[int, np.ndarray]:
    """For each bus with a branch meter: the intervals in which no monitor next to it is clearly louder."""
    peaks, level = {}, np.nan_to_num(pst)
    for row in np.flatnonzero(monitors.far_buses != NO_BUS):
        around = {far for bus in monitors.unmonitored_zone([int(row)]) for _, far in monitors.grid.links[bus]}
        loudest = level[np.isin(monitors.buses, list(around))].max(axis=0, initial=0)
        peaks[int(monitors.buses[row])] = level[row] * _PEAK_TOLERANCE >= loudest
    return peaks
