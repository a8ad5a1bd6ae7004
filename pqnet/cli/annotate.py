"""`pqnet annotate`."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, print_json
from pqnet.cli.listing import print_listing
from pqnet_schema.events import EventKind

app = typer.Typer()


@app.command()
def annotate(
    point: Annotated[str, typer.Option(metavar="ID", help="Whose event.")],
    at: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="Its start, to the minute or finer: the point's local time, or UTC with Z at the end.",
        ),
    ],
    cause: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A word or two to group by, such as lightning.")
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="Anything else worth keeping.")] = None,
    kind: Annotated[EventKind | None, typer.Option(help="Needed if several kinds start together.")] = None,
    incident: Annotated[
        bool, typer.Option("--incident", help="Also every event within two seconds of it, at any point.")
    ] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Give an event a cause or a note. Empty text removes it."""
    from pqnet.embedded import open_services
    from pqnet_central.services.events import annotate_event

    with open_services(data_dir) as services:
        changed = annotate_event(
            services.engine, point, at, kind=kind, cause=cause, note=note, incident=incident
        )
    if as_json:
        print_json(changed.to_dict())
        return
    rows = ((each.point, each.start, each.kind, each.cause, each.note) for each in changed.events)
    print_listing(("Point", "Start (UTC)", "Kind", "Cause", "Note"), rows)
