"""Warnings about meters and about the network model."""

from pqnet_central.analysis.location.arrays import Indices
from pqnet_central.analysis.location.findings import wording
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.placement.buses import Placement
from pqnet_central.analysis.location.results import Notice
from pqnet_central.analysis.location.separation.subspace import MOST_PATTERNS

_LEAST_REPORTED_PST = 0.35  # the emission that IEC TR 61000-3-7 allows any installation
_OFTEN_MARKED = 0.1  # of a point's records


def reading_notices(
    observations: Observations, rows: Indices, reversed_monitors: set[int], sources: list[Placement]
) -> list[Notice]:
    """Monitors are numbered as in `rows`."""
    notices = []
    ignored = {source.component.ignored for source in sources}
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
                "Check its bus, and whether a transformer or line is missing from the model."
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


def rank_notices(patterns: int) -> list[Notice]:
    text = (
        f"The week holds {MOST_PATTERNS} patterns of flicker or more, which is the most that are looked for. "
        "The weakest sources may be missing, and their shares given to others."
    )
    return [Notice(kind="unexplained", text=text)] if patterns >= MOST_PATTERNS else []


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
