"""Options and output that the commands for corrections share."""

from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import out, print_json

if TYPE_CHECKING:
    from pqnet_central.services.exclusions import Exclusions
    from pqnet_central.services.revised_verdicts import Correction

_TIME = "the point's local time, or UTC with Z at the end"

Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It goes into the audit trail.")]
Start = Annotated[str, typer.Option("--from", metavar="TIME", help=f"Such as 2026-02-02T18:00: {_TIME}.")]
End = Annotated[str, typer.Option("--to", metavar="TIME", help="Up to this time. A date means its 00:00.")]
Limit = Annotated[int | None, typer.Option(metavar="N", help="Only the latest so many.")]


def print_correction(result: "Correction | Exclusions", as_json: bool) -> None:
    from pqnet_schema.text import printable

    if as_json:
        print_json(result.to_dict())
        return
    for line in result.lines:
        out.print(printable(line), style="yellow" if line in result.warnings else None, soft_wrap=True)
