"""`pqnet exclude`: times that are left out of a point's verdicts."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.corrections import End, Reason, Start, print_correction

app = typer.Typer(help="Leave times out of the verdicts, with a reason.", no_args_is_help=True)


@app.command()
def add(
    point: Annotated[str, typer.Option(metavar="ID", help="Whose time.")],
    start: Start,
    end: End,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Such as works or a test. Reports show it.")],
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Leave a time out of a point's verdicts. The measured values stay."""
    from pqnet.embedded import open_services
    from pqnet_central.services.exclusions import add_exclusion

    with open_services(data_dir) as services:
        result = add_exclusion(services.engine, point, start, end, reason)
    print_correction(result, as_json)


@app.command("list")
def list_exclusions(
    point: Annotated[str | None, typer.Option(metavar="ID", help="Only this point's.")] = None,
    removed: Annotated[bool, typer.Option("--removed", help="Also those that were removed.")] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List exclusions, the latest first."""
    from pqnet.cli.listing import print_listing
    from pqnet.embedded import open_services
    from pqnet_central.services import exclusions

    with open_services(data_dir) as services:
        found = exclusions.list_exclusions(services.engine, point=point, removed=removed)
    if as_json:
        print_json(found.to_dict())
    elif found.exclusions:
        titles = ["Id", "Point", "From (UTC)", "To (UTC)", "Reason", "Who", *["Removed, because"] * removed]
        rows = (
            (e.id, e.point, e.start, e.end, e.reason, e.added_by, e.removal_reason) for e in found.exclusions
        )
        print_listing(titles, (row[: len(titles)] for row in rows))
    else:
        out.print("There are no exclusions.")


@app.command()
def remove(
    number: Annotated[int, typer.Argument(metavar="ID", help="As `pqnet exclude list` numbers them.")],
    reason: Reason,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", hidden=True)
    ] = False,  # it deletes nothing, so never asks
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Judge an excluded time again."""
    from pqnet.embedded import open_services
    from pqnet_central.services.exclusions import remove_exclusion

    with open_services(data_dir) as services:
        result = remove_exclusion(services.engine, number, reason)
    print_correction(result, as_json)
