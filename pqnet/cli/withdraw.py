"""`pqnet withdraw`."""

from functools import partial
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag
from pqnet.cli.confirm import YesFlag, confirm
from pqnet.cli.corrections import End, Reason, Start, print_correction

app = typer.Typer()


@app.command()
def withdraw(
    point: Annotated[str, typer.Option(metavar="ID", help="Whose records.")],
    start: Start,
    end: End,
    reason: Reason,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Delete a point's records and events of a span of time, whoever brought them."""
    from pqnet.embedded import open_services
    from pqnet_central.services.corrections import withdraw_records

    with open_services(data_dir) as services:
        result = withdraw_records(services.engine, point, start, end, reason, ask=partial(confirm, yes=yes))
    print_correction(result, as_json)
