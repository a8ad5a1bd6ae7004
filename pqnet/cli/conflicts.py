"""`pqnet conflicts`."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, print_json
from pqnet.cli.listing import print_listing

app = typer.Typer()


@app.command()
def conflicts(
    point: Annotated[str | None, typer.Option(help="Only this point.")] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List records and events that were set aside because they contradict stored ones.

    With --json, each comes with all its offered values.
    """
    from pqnet.embedded import open_services
    from pqnet_central.services.fleet import list_conflicts

    with open_services(data_dir) as services, services.engine.connect() as connection:
        found = list_conflicts(connection, point)
    if as_json:
        print_json({"conflicts": found})
    elif found:
        print_listing(
            ("Point", "Start (UTC)", "Kind", "Difference"),
            ((each.point, each.start, each.kind, each.difference) for each in found),
        )
    else:
        print("No conflicts.")
