"""Dips seen at several points within 2 s become one incident, with its likely origin."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pqnet_central.analysis.dips import COINCIDENCE
from pqnet_central.analysis.location.arrays import Floats, Mask, ratio
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.placement.directions import (
    Direction,
    DirectionReadings,
    direction_probabilities,
)
from pqnet_central.analysis.location.results import Incident, IncidentPoint
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS

_DIP_DEPTH = 0.1  # EN 50160's dip threshold is 90 % of the reference voltage
_DIRECTION = DirectionReadings(row=0, shares=np.zeros(0), signed=False, error=0.05)
_PointEvent = tuple[int, Event]
# Assumed errors of a depth, as parts of the reference voltage.
_DEPTH_TOLERANCE = 0.03
_DEPTH_SIGMA, _DEPTH_SIGMA_PER_DEPTH = 0.025, 0.08
_UNSEEN_SIGMA = 0.035  # where no dip was reported
_RULED_OUT = 0.05  # of the best bus's score


def find_incidents(
    observations: Observations, monitors: Monitors, events: Mapping[str, Sequence[Event]]
) -> list[Incident]:
    """`monitors` are all the observations' points."""
    point_events = [
        (row, event)
        for row, point in enumerate(monitors.points)
        for event in events.get(point.id, ())
        if event.kind in ("dip", "interruption") and event.extreme_voltage is not None
    ]
    incidents = []
    for group in _groups(point_events):
        deepest = dict(sorted(group, key=lambda seen: -_residual(monitors, *seen)))
        if len(deepest) > 1:
            interval = int((group[0][1].start - observations.span.start).total_seconds() // INTERVAL_SECONDS)
            listening = observations.listening[:, min(interval, observations.span.intervals - 1)]
            incidents.append(_incident(monitors, deepest, listening))
    return incidents


def _groups(point_events: list[_PointEvent]) -> Iterator[list[_PointEvent]]:
    group: list[_PointEvent] = []
    for point_event in sorted(point_events, key=lambda seen: seen[1].start):
        if group and point_event[1].start - group[0][1].start > COINCIDENCE:
            yield group
            group = []
        group.append(point_event)
    if group:
        yield group


def _residual(monitors: Monitors, row: int, event: Event) -> float:
    return (event.extreme_voltage or 0) / (event.reference_voltage or monitors.points[row].nominal_voltage)


def _incident(monitors: Monitors, seen: dict[int, Event], listening: Mask) -> Incident:
    rows = sorted(seen, key=lambda row: _residual(monitors, row, seen[row]))
    depth = np.full(len(monitors.points), np.nan)
    depth[rows] = [1 - _residual(monitors, row, seen[row]) for row in rows]
    near = [row for row in rows if depth[row] >= depth[rows[0]] - _DEPTH_TOLERANCE]
    feeder = next(
        (r for r in near if seen[r].direction == "downstream" and not monitors.points[r].branch), None
    )
    scores = _origin_scores(monitors, depth, listening, near)
    for row in rows:
        if seen[row].direction in ("downstream", "upstream"):
            direction = Direction.LEAVES if seen[row].direction == "downstream" else Direction.ASIDE
            scores *= _DIRECTION.likelihoods(direction, direction_probabilities(monitors, row))[0]
    order = np.argsort(-scores, kind="stable")
    buses = [monitors.grid.names[bus] for bus in order[scores[order] > _RULED_OUT * scores.max(initial=0)]]
    origin_point = None if feeder is None else monitors.points[feeder]
    if origin_point:
        buses = [origin_point.bus] if origin_point.bus else []
    return Incident(
        start=min(event.start for event in seen.values()),
        duration=seen[rows[0]].duration,
        origin_bus=buses[0] if buses else None,
        origin_point=origin_point.id if origin_point else None,
        candidates=buses,
        reason=_reason(monitors, rows[0], depth[rows[0]], feeder, buses),
        points=[
            IncidentPoint(
                point=monitors.points[row].id,
                bus=monitors.points[row].bus,
                kind=seen[row].kind,
                start=seen[row].start,
                duration=seen[row].duration,
                residual_percent=round(100 * (1 - depth[row]), 1),
                direction=seen[row].direction or "undetermined",
            )
            for row in rows
        ],
    )


def _origin_scores(monitors: Monitors, depth: Floats, listening: Mask, near: list[int]) -> Floats:
    """A fault at k lowers the voltage at j by at most |Z_jk / Z_kk|. A meter with no dip saw under 10 %."""
    seen = np.isfinite(depth) & monitors.modelled
    if seen.sum() < 2 or not monitors.modelled[near[0]]:
        return monitors.zone_scores(near, near[0])
    bolted = ratio(np.abs(monitors.transfer), np.abs(monitors.grid.own_impedance))
    # Unbalanced faults change their shape through transformers, and the voltage before was not nominal.
    errors = (_DEPTH_SIGMA + _DEPTH_SIGMA_PER_DEPTH * depth[seen])[:, None]
    shape, target = bolted[seen] / errors, depth[seen, None] / errors
    severity = np.clip(ratio((shape * target).sum(axis=0), (shape**2).sum(axis=0)), 0, 1)
    unseen = (
        np.maximum(bolted[listening & np.isnan(depth)] * severity - _DIP_DEPTH - _DEPTH_TOLERANCE, 0)
        / _UNSEEN_SIGMA
    )
    misfit = ((target - shape * severity) ** 2).sum(axis=0) + (unseen**2).sum(axis=0)
    likelihood: Floats = np.exp(-(misfit - misfit.min()) / (2 * max(1, misfit.min() / seen.sum())))
    return likelihood * monitors.grid.modelled


def _reason(monitors: Monitors, deepest: int, depth: float, feeder: int | None, buses: list[str]) -> str:
    seen = f"Deepest at {monitors.points[deepest].id} ({100 * (1 - depth):.0f} % left)."
    if feeder is not None:
        return f"{seen} {monitors.points[feeder].id} measured its cause downstream, on its own feeder."
    if not buses:
        return f"{seen} Its origin cannot be told without the points' buses."
    others = f"; {len(buses) - 1} more cannot be ruled out" if len(buses) > 1 else ""
    return f"{seen} Depths and directions point to {buses[0]} or a circuit next to it{others}."
