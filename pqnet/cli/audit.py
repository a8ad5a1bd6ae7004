"""`pqnet audit`."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.corrections import Limit
from pqnet.cli.listing import print_listing

app = typer.Typer()


@app.command()
def audit(
    point: Annotated[str | None, typer.Option(metavar="ID", help="Only the changes at this point.")] = None,
    limit: Limit = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Show who imported, corrected or changed what, when and why; the latest first."""
    from pqnet.embedded import open_services
    from pqnet_central.services.audit import audit_trail

    with open_services(data_dir) as services:
        trail = audit_trail(services.engine, point=point, limit=limit)
    if as_json:
        print_json(trail.to_dict())
    elif trail.changes:
        rows = ((e.changed_at, e.changed_by, e.action, e.point, e.text, e.reason) for e in trail.changes)
        print_listing(("When (UTC)", "Who", "Command", "Point", "What", "Why"), rows)
    else:
        out.print("Nothing was changed yet.")
