"""Tables and plots of dips, swells and interruptions, for a point or for many."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

from pqnet_central.analysis.dip_curves import ToleranceCurve
from pqnet_central.analysis.dips import Disturbance, EventTable
from pqnet_central.reports.document import Cell, Column, Figure, Table, Value
from pqnet_central.reports.figures.tolerance import tolerance_plot
from pqnet_central.reports.text import counted, duration
from pqnet_central.reports.wording import STATUS_WORDS, phase_names
from pqnet_schema.events import Event
from pqnet_schema.network import Point

SARFI_NOTE = (
    "SARFI counts events of up to a minute whose voltage went below (or, over 100, above) that percentage of "
    "nominal, or outside that curve. Events within one minute count once."
)
EVENT_COLUMNS = (
    Column("Start"),
    Column("Kind"),
    Column("Duration", 0),
    Column("Duration (s)", 3, export_only=True),
    Column("Extreme (V)", 1),
    Column("Of nominal (%)", 1),
    Column("Phases"),
    Column("Cause lies"),
)


def event_row(event: Event, point: Point, zone: tzinfo) -> list[Cell | Value]:
    kind = "long interruption" if event.is_long_interruption else event.kind.replace("_", " ")
    if event.extreme_frequency is not None:
        kind += f" to {event.extreme_frequency:.2f} Hz"
    volts = event.extreme_voltage
    return [
        event.start.astimezone(zone),
        Cell(kind.capitalize().replace("hz", "Hz"), "bad" if event.kind == "interruption" else None),
        "≥ " * event.truncated + duration(event.duration),
        event.duration,
        volts,
        None if volts is None else 100 * volts / point.nominal_voltage,
        " ".join(phase_names(point.wiring)[phase - 1] for phase in event.phases) or None,
        None if event.direction == "undetermined" else event.direction,
    ]


def class_table(name: str, title: str, table: EventTable) -> Table:
    note = f"{table.source} ({STATUS_WORDS[table.status]})."
    if table.outside:
        note += f" {counted(table.outside, 'event')} fitted no class, being too long or too shallow."
    columns = [Column("Voltage"), *(Column(column, 0) for column in table.columns)]
    rows: list[list[Value]] = [[row, *counts] for row, counts in zip(table.rows, table.counts, strict=True)]
    return Table(name, title, columns, rows, note)


def tolerance_figure(curve: ToleranceCurve, events: Sequence[Disturbance]) -> Figure:
    return Figure(
        f"Events against the {curve.name} curve",
        partial(tolerance_plot, curve, events),
        "Equipment built to this curve may trip in the shaded area. "
        f"Confirmation of the curve: {STATUS_WORDS[curve.status]}.",
    )
