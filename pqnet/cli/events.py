"""`pqnet events`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, chosen_week, err, print_json
from pqnet.cli.listing import print_listing
from pqnet.cli.recording_text import counted
from pqnet_schema.events import EventKind

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from pqnet_central.store.event_search import ListedEvent
    from pqnet_schema.network import Point

app = typer.Typer()


@app.command()
def events(
    point: Annotated[str, typer.Option(metavar="ID", help="Whose events.")],
    week: WeekOption = None,
    first_day: FromOption = None,
    kind: Annotated[EventKind | None, typer.Option(help="Only events of this kind.")] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each listed event's waveforms as COMTRADE.")
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List a point's dips, swells and other events, of one week or of all time."""
    from pqnet.embedded import open_services
    from pqnet_central.store.event_search import search_events
    from pqnet_central.store.points import get_point
    from pqnet_schema.periods import ALL_TIME

    days = chosen_week(week, first_day)
    with open_services(data_dir) as services, services.engine.connect() as connection:
        site = get_point(connection, point)
        found = search_events(
            connection, days.span(site.timezone) if days else ALL_TIME, point_id=point, kind=kind
        )
        if save is not None:
            _save(connection, site, found, save)
    if as_json:
        print_json({"events": found})
    elif found:
        titles = ("Start (UTC)", "Kind", "Duration (s)", "Extreme", "Phases", "Cause", "Origin", "Waveform")
        print_listing(titles, (_row(event, site) for event in found))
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
    return start, event.kind, duration, extreme, event.phases, event.direction, event.origin, waveform


def _save(connection: "Connection", site: "Point", found: "list[ListedEvent]", folder: Path) -> None:
    from pqnet_central.store.event_search import load_event
    from pqnet_edge.sources.formats.comtrade.writer import write_event

    saved = 0
    for listed in found:
        if listed.has_excerpt and (event := load_event(connection, site.id, listed.start, listed.kind)):
            write_event(
                event,
                folder,
                station=site.id,
                nominal_frequency=site.nominal_frequency,
                line_to_line=site.wiring == "line",
            )
            saved += 1
    without = f"; {len(found) - saved:,} without a waveform left out" if saved < len(found) else ""
    err.print(f"Saved {counted(saved, 'event')} as COMTRADE in {folder}{without}.", soft_wrap=True)
