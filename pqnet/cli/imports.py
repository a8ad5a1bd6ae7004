"""`pqnet imports`: list imports, and put them right."""

from functools import partial
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.confirm import YesFlag, confirm
from pqnet.cli.corrections import Limit, Reason, print_correction

app = typer.Typer(help="List imports, and undo, shift, move or confirm them.", no_args_is_help=True)

Ids = Annotated[list[int], typer.Argument(metavar="ID...", help="As `pqnet imports list` numbers them.")]
OnlyPoint = Annotated[str | None, typer.Option("--point", metavar="ID", help="Only what went to this point.")]
KeepStored = Annotated[
    bool, typer.Option("--keep-stored", help="Set aside what contradicts the store, and take the rest.")
]


@app.command("list")
def list_imports(
    point: OnlyPoint = None, limit: Limit = None, as_json: JsonFlag = False, data_dir: DataDir = None
) -> None:
    """List imports, the latest first: who, when, which files, and what came of them."""
    from pqnet.cli.listing import print_listing
    from pqnet.embedded import open_services
    from pqnet_central.reports.text import listed
    from pqnet_central.services import corrections
    from pqnet_schema.text import printable

    with open_services(data_dir) as services:
        found = corrections.list_imports(services.engine, point=point, limit=limit)
    if as_json:
        print_json(found.to_dict())
        return
    parts = [(run, at) for run in found.imports for at in run.points if point in (None, at.point)]
    if not parts:
        out.print("There are no imports.")
        return
    rows = (
        (
            *(run.id, run.imported_at, run.imported_by, listed(run.files, 3) or "all of pqnet 0.1", at.point),
            *(at.starts, at.ends, at.tally.get("records", {}).get("stored", 0)),
            "undone" if at.undone else "doubted" if at.slips else "confirmed" if at.confirmed else None,
        )
        for run, at in parts
    )
    print_listing(
        ("Id", "When (UTC)", "Who", "Files", "Point", "From (UTC)", "To (UTC)", "New", "State"), rows
    )
    for run, at in parts:
        if at.slips:
            out.print(printable(f"Import {run.id}: {' '.join(at.slips)}"), style="yellow", soft_wrap=True)


@app.command()
def undo(
    ids: Ids,
    reason: Reason,
    point: OnlyPoint = None,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Take an import back whole. What other imports and agents brought stays."""
    from pqnet.embedded import open_services
    from pqnet_central.services.corrections import undo_import

    with open_services(data_dir) as services:
        result = undo_import(services.engine, ids, reason, point=point, ask=partial(confirm, yes=yes))
    print_correction(result, as_json)


@app.command()
def shift(
    ids: Ids,
    by: Annotated[
        str | None, typer.Option(metavar="-1h", help="Add this to the times: d, h, min, s.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="Europe/Warsaw", help="The zone that the files' times are in.")
    ] = None,
    point: OnlyPoint = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="For the audit trail.")] = None,
    keep_stored: KeepStored = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Correct the clock or the time zone of an import. Its files are not needed."""
    from pqnet.embedded import open_services
    from pqnet_central.services.moved_imports import shift_import

    with open_services(data_dir) as services:
        result = shift_import(
            services.engine,
            ids,
            by=by,
            timezone=timezone,
            point=point,
            reason=reason,
            keep_stored=keep_stored,
        )
    print_correction(result, as_json)


@app.command()
def move(
    ids: Ids,
    to: Annotated[str, typer.Option(metavar="ID", help="The right point. It must exist.")],
    reason: Reason,
    point: OnlyPoint = None,
    keep_stored: KeepStored = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Give an import to the point that it belongs to. Its files are not needed."""
    from pqnet.embedded import open_services
    from pqnet_central.services.moved_imports import move_import

    with open_services(data_dir) as services:
        result = move_import(services.engine, ids, to, reason, point=point, keep_stored=keep_stored)
    print_correction(result, as_json)


@app.command("confirm")
def confirm_(
    ids: Ids, reason: Reason, point: OnlyPoint = None, as_json: JsonFlag = False, data_dir: DataDir = None
) -> None:
    """Say that a doubted import is at the right point and time."""
    from pqnet.embedded import open_services
    from pqnet_central.services.corrections import confirm_import

    with open_services(data_dir) as services:
        result = confirm_import(services.engine, ids, reason, point=point)
    print_correction(result, as_json)
