"""What `pqnet agent` and `pqnet agent send` share: the way to the centre, and the account of what went."""

import os
import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.recording_text import counted
from pqnet_edge.agent.link import CentreLink
from pqnet_edge.agent.sender import Sender
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError, PqnetError, ServiceError
from pqnet_schema.text import read_text

GIVE_UP_SECONDS = 30.0
_PANEL = "The centre"

Central = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="PQNET_CENTRAL", help="The centre's address.", rich_help_panel=_PANEL),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        envvar="PQNET_TOKEN_FILE", help="Holds the token, in place of PQNET_TOKEN.", rich_help_panel=_PANEL
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        envvar="PQNET_CA_FILE", help="Trust this authority's certificate (PEM).", rich_help_panel=_PANEL
    ),
]
AllowHttp = Annotated[
    bool,
    typer.Option(
        "--allow-http",
        envvar="PQNET_ALLOW_HTTP",
        help="Allow plain HTTP beyond loopback.",
        rich_help_panel=_PANEL,
    ),
]


def _finite(seconds: float) -> float:
    if not 0 <= seconds <= 1e8:
        raise typer.BadParameter("must lie between 0 and 100,000,000")
    return seconds


GiveUpAfter = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        envvar="PQNET_GIVE_UP_AFTER",
        callback=_finite,
        help="Exit after so long without progress; the spool keeps the rest.",
        rich_help_panel=_PANEL,
    ),
]


def open_link(
    central: str | None, token_file: Path | None, ca_file: Path | None, allow_http: bool
) -> CentreLink:
    if central is None:
        raise InputError("give the centre's address with --central URL")
    token = (
        read_text(token_file, limit=4096).content if token_file else os.environ.get("PQNET_TOKEN", "")
    ).strip()
    if not token:
        lacking = f"{token_file} is empty" if token_file else "PQNET_TOKEN is not set"
        raise InputError(f"{lacking}; `pqnet token create --point ID` at the centre prints a token")
    return CentreLink(central, token, ca_file=ca_file, allow_http=allow_http)


def ship(
    spool: Spool, link: CentreLink, points: Sequence[str], give_up_after: float
) -> dict[str, Counter[str]]:
    """Empty the spool of these points. Returns how many records and events were `stored` or `duplicate`."""
    sender = Sender(spool, link, points)
    where = f"--spool {shlex.quote(str(spool.folder))}"
    try:
        sender.drain(give_up_after)
    except PqnetError as error:
        waiting = sum(spool.status(point).backlog for point in points)
        advice = f"\nThe spool keeps {counted(waiting, 'item')}; `pqnet agent send {where}` tries again."
        failure = InputError if isinstance(error, InputError) else ServiceError
        raise failure(f"{error}{advice if waiting else ''}") from error
    if refused := [item for point in points for item in spool.refused(point)]:
        first = refused[0]
        raise InputError(
            f"the centre refused {counted(len(refused), 'item')}; the first, the {first.kind} of "
            f"{first.start:%Y-%m-%d %H:%M:%S} UTC: {first.reason}\n`pqnet agent rejected {where}` lists them."
        )
    return {
        f"{kind}s": Counter({status: sender.outcomes[kind, status] for status in ("stored", "duplicate")})
        for kind in ("record", "event")
    }


def shipped_text(shipped: dict[str, Counter[str]]) -> str:
    records, events = shipped["records"], shipped["events"]
    known = records["duplicate"] + events["duplicate"]
    amounts = f"{counted(records.total(), 'record')} and {counted(events.total(), 'event')}"
    return f"The centre acknowledged {amounts}" + (f"; it already had {known:,} of them." if known else ".")
