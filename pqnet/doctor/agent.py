"""Checks of an agent. They send no record and no heartbeat."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from pqnet.doctor.findings import Finding, certificate_expiry, clock, disk
from pqnet_edge.agent.link import CentreLink, CentreRefusedError
from pqnet_edge.spool.file import FILE_NAME
from pqnet_edge.spool.queue import PointStatus, Spool
from pqnet_schema.errors import PqnetError
from pqnet_schema.hosts import is_loopback
from pqnet_schema.wire import WIRE_VERSION, Envelope

_LONG_WAIT = timedelta(minutes=30)  # where the fleet's state becomes `backlog`
_NEARLY_FULL = 0.8
_TIMEOUT_SECONDS = 15.0


def check_agent(
    folder: Path, points: Sequence[str], max_bytes: int, open_link: Callable[[], CentreLink] | None
) -> list[Finding]:
    """Without `points`, those of the spool are checked. Without `open_link`, the agent has no centre."""
    findings = [disk(next(each for each in (folder, *folder.absolute().parents) if each.is_dir()))]
    if not (folder / FILE_NAME).exists():
        findings.append(Finding("spool", "warning", f"{folder} has no spool yet", "start the agent"))
    else:
        try:
            with Spool(folder, max_bytes=None, create=False) as spool:
                spool.verify()
                points = points or spool.points()
                findings += [_room(spool.used_bytes(), max_bytes)]
                findings += [each for point in points for each in _point(spool.status(point))]
        except PqnetError as error:
            remedy = "run this as the agent's user; if the file is damaged, restart the agent"
            findings.append(Finding("spool", "problem", str(error), remedy))
    if open_link is not None:
        try:
            with open_link() as link:
                findings += _centre(link, points)
        except PqnetError as error:
            remedy = "check the address, token, certificate and proxy here, and `pqnet doctor` at the centre"
            findings.append(Finding("centre", "problem", str(error), remedy))
    return findings


def _room(used: int, most: int) -> Finding:
    detail = f"it holds {used / 1e6:,.1f} MB of {most / 1e6:,.0f} MB"
    if used < _NEARLY_FULL * most:
        return Finding("spool", "ok", detail)
    return Finding(
        "spool", "warning", detail, "mend the link or run `pqnet agent export`, or raise spool_megabytes"
    )


def _point(status: PointStatus) -> Iterator[Finding]:
    name, waiting = status.point, f"{status.point}: {status.backlog:,} items wait"
    if status.loss:
        yield Finding(
            "spool", "problem", f"{name}: {status.loss}", "measure the recordings again, if you have them"
        )
    if status.problem:
        yield Finding("agent", "problem", f"{name}: {status.problem}", "mend this; the agent's log says more")
    if status.set_aside:
        detail = f"{name}: {status.set_aside:,} items are set aside"
        yield Finding(
            "backlog", "problem", detail, "`pqnet agent rejected` says why; then `pqnet agent resend`"
        )
    if status.waiting_since and datetime.now(UTC) - status.waiting_since > _LONG_WAIT:
        detail = f"{waiting}, since {status.waiting_since:%Y-%m-%d %H:%M} UTC"
        yield Finding("backlog", "warning", detail, "start the agent, or run `pqnet agent send` or `export`")
    else:
        yield Finding("backlog", "ok", waiting)


def _centre(link: CentreLink, points: Sequence[str]) -> Iterator[Finding]:
    centre = link.describe(_TIMEOUT_SECONDS)
    if centre.is_healthy:
        yield Finding("centre", "ok", f"{link.url} answers")
    else:
        yield Finding("centre", "problem", f"{link.url} is not healthy", "run `pqnet doctor` at the centre")
    if centre.clock_offset is not None:
        yield clock(centre.clock_offset, "the centre")
    if centre.certificate_until:
        yield certificate_expiry(centre.certificate_until)
    elif link.url.startswith("http:") and not is_loopback(link.host):
        yield Finding(
            "tls", "warning", "the token travels unencrypted", "give the centre --tls-cert, and use https"
        )
    if centre.version:
        detail = f"this agent is {version('pqnet')}, and the centre {centre.version}"
        if _numbers(centre.version) < _numbers(version("pqnet")):
            yield Finding(
                "versions", "warning", detail, "upgrade the centre; until then it gets no new fields"
            )
        else:
            yield Finding("versions", "ok", detail)
    for point in points if centre.is_healthy else ():
        try:
            link.send(
                Envelope(version=WIRE_VERSION, point=point).model_dump_json().encode(), _TIMEOUT_SECONDS
            )
        except CentreRefusedError as error:
            yield Finding(
                "token", "problem", str(error), f"at the centre: pqnet token create --point {point}"
            )
        else:
            yield Finding("token", "ok", f"it may write {point}")


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]
