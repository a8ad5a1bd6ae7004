"""Warnings about meters and about the network model."""

from datetime import timedelta

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices
from pqnet_central.analysis.location.findings import wording
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.placement.buses import Placement
from pqnet_central.analysis.location.results import NetworkChange, Notice, PointSeverity
from pqnet_central.analysis.location.separation.subspace import MOST_PATTERNS
from pqnet_central.analysis.location.states import Change
from pqnet_schema.periods import Span
from pqnet_schema.records import INTERVAL_SECONDS

_LEAST_REPORTED_PST = 0.35  # the emission that IEC TR 61000-3-7 allows any installation
_OFTEN_MARKED = 0.1  # of a point's records


def reading_notices(
    observations: Observations, rows: Indices, reversed_monitors: set[int], sources: list[Placement]
) -> list[Notice]:
    """Monitors are numbered as in `rows`."""
    notices = []
    ignored = {each.component.match.wrong_monitor for each in sources if each.component.match}
    for monitor, row in enumerate(rows):
        point = observations.points[row]
        marked = observations.marked_reversed[row].sum() > _OFTEN_MARKED * observations.listening[row].sum()
        if monitor in reversed_monitors:
            text = (
                f"The directions at {point.id} contradict the flicker at the other points. Its current "
                "transformers are probably reversed; its directions were not used."
            )
            notices.append(Notice(kind="reversed_ct", point=point.id, text=text))
        elif marked and not point.branch:
            text = f"{point.id} reports miswired current transformers; those directions were not used."
            notices.append(Notice(kind="reversed_ct", point=point.id, text=text))
        if monitor in ignored:
            text = (
                f"The flicker at {point.id} does not agree with the other points and the network. "
                "Check its bus, and whether a transformer, line or compensator is missing from the model."
            )
            notices.append(Notice(kind="disagreeing_point", point=point.id, text=text))
    return notices


def model_notices(monitors: Monitors, faint: list[Placement], exponent: float) -> list[Notice]:
    notices = []
    without_bus = [p.id for p, bus in zip(monitors.points, monitors.buses, strict=True) if bus == NO_BUS]
    unmodelled = [
        p.id for p, known in zip(monitors.points, monitors.modelled, strict=True) if p.bus and not known
    ]
    if without_bus:
        text = f"No bus is given for {_listed(without_bus)}, so sources cannot be placed from there."
        notices.append(Notice(kind="network", text=text))
    if unmodelled:
        text = (
            f"The network around {_listed(unmodelled)} lacks an infeed or a branch's impedance, "
            "so only its topology was used."
        )
        notices.append(Notice(kind="network", text=text))
    for placement in faint:
        if (level := wording.level(placement.component, exponent)) >= _LEAST_REPORTED_PST:
            point = monitors.points[placement.component.loudest].id
            text = (
                f"Flicker of up to Pst {level:.2f}, strongest at {point}, is too faint, rare or widespread "
                "to attribute to one source. It counts as background."
            )
            notices.append(Notice(kind="unexplained", point=point, text=text))
    return notices


def misfit_notices(monitors: Monitors, sources: list[Placement]) -> list[Notice]:
    notices = []
    for number, source in enumerate(sources, 1):
        found, point = source.component.match, monitors.points[source.component.loudest].id
        if found and (found.wrong_model or not found.fits):
            text = f"The flicker of source {number} does not fit the network model around {point}."
            text += f" The likeliest cause is that {found.wrong_model}." if found.wrong_model else ""
            notices.append(Notice(kind="network", point=point, text=f"{text} Check the model there."))
    return notices


def local_notices(monitors: Monitors, levels: Floats) -> list[Notice]:
    """`levels` is the Pst that only each monitor sees."""
    return [
        Notice(
            kind="unexplained",
            point=point.id,
            text=f"Flicker of about Pst {level:.1f} is seen only at {point.id}, and varies as that of many "
            "small loads does. It counts as background.",
        )
        for point, level in zip(monitors.points, levels, strict=True)
        if level >= _LEAST_REPORTED_PST
    ]


def failing_notices(points: list[PointSeverity]) -> list[Notice]:
    """For a week in which no source is named."""
    failing = [x.point for x in points if x.plt95 and x.limit and x.plt95 > x.limit]
    text = f"Plt is over its limit at {_listed(failing)}, though no single source stands out."
    return [Notice(kind="unexplained", text=text)] if failing else []


def network_change(change: Change, monitors: Monitors, span: Span) -> tuple[NetworkChange, Notice]:
    period = change.period
    start, end = (span.start + timedelta(seconds=INTERVAL_SECONDS * x) for x in (period.start, period.end))
    size = np.abs(np.log(change.ratios))
    points = [monitors.points[row].id for row in np.argsort(-size.round(6))[:3] if size[row] > size.max() / 2]
    when = f"From {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
    if period.daily:
        when = f"Every day from {start:%H:%M} to {end:%H:%M} UTC"
    cause = " Another short-circuit power of the supply would explain it." * change.of_supply
    text = (
        f"{when} the network was in another state: flicker spread differently, most of all at "
        f"{_listed(points)}.{cause} Add a [[switching]] to the network file. If nothing changed then, "
        "another source took over for that time."
    )
    found = NetworkChange(start=start, end=end, daily=period.daily, points=points)
    return found, Notice(kind="network", point=points[0] if points else None, text=text)


def rank_notices(patterns: int) -> list[Notice]:
    text = (
        f"The week holds {MOST_PATTERNS} patterns of flicker or more, which is the most that are looked for. "
        "The weakest sources may be missing, and their shares given to others."
    )
    return [Notice(kind="unexplained", text=text)] if patterns >= MOST_PATTERNS else []


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
