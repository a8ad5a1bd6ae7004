"""`pqnet events`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, err, print_json
from pqnet.cli.listing import print_listing
from pqnet.cli.recording_text import counted
from pqnet_schema.events import EventKind
from pqnet_schema.text import printable

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from pqnet_central.services.events import DipsOfCause, EventList
    from pqnet_central.store.event_search import ListedEvent
    from pqnet_schema.network import Point

app = typer.Typer()


@app.command()
def events(
    point: Annotated[str, typer.Option(metavar="ID", help="Whose events.")],
    week: WeekOption = None,
    first_day: FromOption = None,
    kind: Annotated[EventKind | None, typer.Option(help="Only events of this kind.")] = None,
    cause: Annotated[str | None, typer.Option(metavar="TEXT", help="Only events with this cause.")] = None,
    by_cause: Annotated[
        bool, typer.Option("--by-cause", help="Instead of the list, a dip table for each cause.")
    ] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each listed event's waveforms as COMTRADE.")
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List a point's dips, swells and other events, of one week or of all time."""
    from pqnet.embedded import open_services
    from pqnet_central.services.events import dips_by_cause, find_events

    with open_services(data_dir) as services:
        found = find_events(services.engine, point, week=week, first_day=first_day, kind=kind, cause=cause)
        if save is not None:
            _save(services.engine, found, save)
    site = found.points[point]
    if by_cause:
        _print_by_cause(dips_by_cause(found.events, found.points), as_json)
    elif as_json:
        print_json(found.to_dict())
    elif found.events:
        titles: tuple[str, ...] = (
            "Start (UTC)",
            "Kind",
            "Duration (s)",
            "Extreme",
            "Phases",
            "Side",
            "Origin",
            "Waveform",
        )
        titles += ("Cause",)
        print_listing(titles, (_row(event, site.at(event.start)) for event in found.events))
    else:
        print(f"No such events are stored for {site.id}.")


def _row(event: "ListedEvent", site: "Point") -> tuple[object, ...]:
    extreme = None
    if event.extreme_frequency is not None:
        extreme = f"{event.extreme_frequency:.3f} Hz"
    elif event.extreme_voltage is not None:
        percent = 100 * event.extreme_voltage / (event.reference_voltage or site.nominal_voltage)
        extreme = f"{event.extreme_voltage:,.1f} V ({percent:.1f} %)"
    start = f"{event.start:%Y-%m-%d %H:%M:%S.%f}"[:-3]
    duration = f"{'at least ' if event.truncated else ''}{event.duration:.3f}"
    waveform = "yes" if event.has_excerpt else "no"
    return (
        start,
        event.kind,
        duration,
        extreme,
        event.phases,
        event.direction,
        event.origin,
        waveform,
        event.cause,
    )


def _print_by_cause(grouped: "dict[str, DipsOfCause]", as_json: bool) -> None:
    if as_json:
        print_json(
            {
                "causes": [
                    {"cause": cause, "dips": each.dips, "table": each.table}
                    for cause, each in grouped.items()
                ]
            }
        )
        return
    if not grouped:
        print("No such dips are stored.")
    for cause, each in grouped.items():
        table = each.table
        outside = f", {table.outside:,} of them in no class" if table.outside else ""
        print(f"{printable(cause)}: {counted(each.dips, 'dip')}{outside}")
        print_listing(
            ["Voltage", *table.columns],
            ([row, *counts] for row, counts in zip(table.rows, table.counts, strict=True)),
        )
        print()


def _save(engine: "Engine", found: "EventList", folder: Path) -> None:
    from pqnet_central.services.events import with_waveforms
    from pqnet_schema.comtrade_writer import write_event

    saved, total = 0, len(found.events)
    for site, event in with_waveforms(engine, found):
        write_event(
            event,
            folder,
            station=site.id,
            nominal_frequency=site.nominal_frequency,
            line_to_line=site.wiring == "line",
        )
        saved += 1
    without = f"; {total - saved:,} without a waveform left out" if saved < total else ""
    err.print(f"Saved {counted(saved, 'event')} as COMTRADE in {folder}{without}.", soft_wrap=True)
