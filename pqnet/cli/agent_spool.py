"""The commands under `pqnet agent` that look after a spool. All of them work beside a running agent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli import agent_shipping as shipping
from pqnet.cli.common import JsonFlag, err, out, print_json
from pqnet.cli.listing import print_listing
from pqnet.cli.recording_text import counted
from pqnet_edge.agent.sender import MeteringStatus, heartbeat_of
from pqnet_edge.spool.queue import PointStatus, Spool
from pqnet_edge.spool.salvage import losses
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.spool_export import write_export
from pqnet_schema.text import printable
from pqnet_schema.wire import WIRE_VERSION, Envelope

SpoolFolder = Annotated[
    Path, typer.Option("--spool", metavar="DIR", envvar="PQNET_SPOOL", help="The agent's spool.")
]
OnePoint = Annotated[str | None, typer.Option("--point", metavar="ID", help="Only this point.")]


def status(folder: SpoolFolder, point: OnePoint = None, as_json: JsonFlag = False) -> None:
    """Show what waits, when the centre last answered, and what is wrong."""
    with _opened(folder, point) as (spool, points):
        statuses, size = [spool.status(name) for name in points], spool.used_bytes()
    if as_json:
        print_json({"spool_bytes": size, "points": statuses})
        return
    print_listing(
        ("Point", "Records", "Events", "Set aside", "Measured until (UTC)", "Last contact", "Clock (s)"),
        (
            (s.point, s.records, s.events, s.set_aside, s.measured_until, s.last_contact, s.clock_offset)
            for s in statuses
        ),
    )
    out.print(f"The spool holds {size / 1e6:,.1f} MB.")
    for each in statuses:
        for problem in filter(None, (each.problem, each.loss)):
            out.print(printable(f"{each.point}: {problem}"), style="bold red", soft_wrap=True)
        if each.excerpts_dropped:
            out.print(f"{each.point}: {counted(each.excerpts_dropped, 'excerpt')} gave way to make room")


def send(
    folder: SpoolFolder,
    point: OnePoint = None,
    central: shipping.Central = None,
    token_file: shipping.TokenFile = None,
    ca_file: shipping.CaFile = None,
    allow_http: shipping.AllowHttp = False,
    give_up_after: shipping.GiveUpAfter = shipping.GIVE_UP_SECONDS,
) -> None:
    """Send what waits in a spool, and exit."""
    with (
        _opened(folder, point) as (spool, points),
        shipping.open_link(central, token_file, ca_file, allow_http) as link,
    ):
        waiting = [each.point for each in map(spool.status, points) if each.backlog or each.loss]
        print(shipping.shipped_text(shipping.ship(spool, link, waiting, give_up_after)))
        tell_losses(spool, points)


def rejected(folder: SpoolFolder, point: OnePoint = None, as_json: JsonFlag = False) -> None:
    """List what the centre refused, and why."""
    with _opened(folder, point) as (spool, points):
        refused = [item for name in points for item in spool.refused(name)]
    if as_json:
        print_json({"rejected": refused})
    elif refused:
        rows = ((item.point, item.kind, item.start, item.reason) for item in refused)
        print_listing(("Point", "Kind", "Start (UTC)", "Reason"), rows)
    else:
        print("Nothing is set aside.")


def resend(folder: SpoolFolder, point: OnePoint = None) -> None:
    """Put what the centre refused back in the queue."""
    with _opened(folder, point) as (spool, points):
        count = sum(spool.requeue(name) for name in points)
    print(f"Queued {counted(count, 'item')} again, for the running agent or for `pqnet agent send`.")


def discard(
    folder: SpoolFolder,
    point: Annotated[str, typer.Option(metavar="ID", help="Whose items to delete.")],
    waiting: Annotated[bool, typer.Option("--waiting", help="Also delete what was never sent.")] = False,
) -> None:
    """Delete, for good, what the centre refused."""
    with _opened(folder, point) as (spool, _):
        print(f"Deleted {counted(spool.discard(point, waiting_too=waiting), 'item')}.")


def export(
    file: Annotated[Path, typer.Argument(help="The file to write, such as site7.pqspool.")],
    folder: SpoolFolder,
    point: OnePoint = None,
) -> None:
    """Write what waits to a file, for `pqnet import` at the centre. The spool keeps it."""
    sizes: list[int] = []

    def batches(spool: Spool, statuses: list[PointStatus]) -> Iterator[bytes]:
        for each in statuses:
            for outgoing in spool.batches(each.point):
                sizes.append(len(outgoing.items))
                yield outgoing.to_json()
        for each in statuses:  # only now, since reading any point's items may bring damage to light
            if loss := losses(folder, each.point):
                once_imported = PointStatus(point=each.point, set_aside=each.set_aside, loss=loss)
                heartbeat = heartbeat_of(once_imported, spool.used_bytes(), MeteringStatus(), finished=True)
                envelope = Envelope(version=WIRE_VERSION, point=each.point, heartbeat=heartbeat)
                yield envelope.model_dump_json().encode()

    with _opened(folder, point) as (spool, points):
        if file.resolve().parent == folder.resolve():
            raise InputError(f"{file}: write the export outside the spool's folder")
        statuses = [spool.status(name) for name in points]
        if not any(each.backlog or each.loss for each in statuses):
            raise InputError(f"{folder}: nothing waits to be sent, so there is nothing to export")
        write_export(file, batches(spool, statuses))
        tell_losses(spool, points)
    print(f"Wrote {counted(sum(sizes), 'item')} to {file}; `pqnet import` reads it at the centre.")


def tell_losses(spool: Spool, points: list[str]) -> None:
    for point in points:
        if loss := losses(spool.folder, point):
            err.print(printable(f"{point}: {loss}"), soft_wrap=True)


@contextmanager
def _opened(folder: Path, point: str | None) -> Iterator[tuple[Spool, list[str]]]:
    with Spool(folder, max_bytes=None, create=False) as spool:
        points = spool.points()
        if not points and (loss := losses(folder, point or "")):
            if point is None:
                raise ServiceError(f"{folder}: {loss}. With --point ID, `send` or `export` tells the centre")
            points = [point]
        if point is not None and point not in points:
            raise InputError(f"{folder} knows no point {point!r}; it has: {', '.join(points) or 'none'}")
        yield spool, points if point is None else [point]


COMMANDS = (status, send, rejected, resend, discard, export)
