"""`pqnet conflicts`."""

from typing import Annotated

import typer
from rich.table import Table

from pqnet.cli.common import DataDir, JsonFlag, out, print_json

app = typer.Typer()


@app.command()
def conflicts(
    point: Annotated[str | None, typer.Option(help="Only this point.")] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List records and events that were kept aside because they contradict stored ones.

    With --json, each comes with all its offered values.
    """
    from pqnet.services import open_services
    from pqnet_central.store.outcomes import load_conflicts

    with open_services(data_dir) as services, services.engine.connect() as connection:
        found = load_conflicts(connection, point)
    if as_json:
        print_json({"conflicts": found})
        return
    table = Table("point", "start (UTC)", "kind", "difference", box=None)
    for conflict in found:
        table.add_row(
            conflict.point, f"{conflict.start:%Y-%m-%d %H:%M:%S}", conflict.kind, conflict.difference
        )
    out.print(table if found else "No conflicts.")
