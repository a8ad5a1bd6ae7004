"""A finding, and the checks that centre and agent share."""

import shutil
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

_LEAST_FREE_BYTES = 50_000_000  # a day of records at a hundred points
_LOW_FREE_SHARE = 0.05
_CLOCK_SECONDS = 2.0  # where the fleet's state becomes `clock`
_RENEW_BEFORE = timedelta(days=21)


@dataclass(frozen=True)
class Finding:
    """A `problem` stops something now. A `warning` may do so later."""

    check: str
    status: Literal["ok", "warning", "problem"]
    detail: str
    remedy: str | None = None


def disk(folder: Path) -> Finding:
    usage = shutil.disk_usage(folder)
    detail = f"{usage.free / 1e6:,.0f} MB of {usage.total / 1e6:,.0f} MB are free for {folder}"
    if usage.free > max(_LEAST_FREE_BYTES, _LOW_FREE_SHARE * usage.total):
        return Finding("disk", "ok", detail)
    status: Literal["warning", "problem"] = "problem" if usage.free < _LEAST_FREE_BYTES else "warning"
    return Finding("disk", status, detail, "make room on this disk, or move the folder to a larger one")


def clock(seconds_ahead: float, other: str) -> Finding:
    if abs(seconds_ahead) <= _CLOCK_SECONDS:
        return Finding("clock", "ok", f"within {_CLOCK_SECONDS:g} s of {other}")
    detail = f"{abs(seconds_ahead):,.0f} s {'ahead of' if seconds_ahead > 0 else 'behind'} {other}"
    return Finding("clock", "problem", detail, "turn on time synchronisation (NTP) on both machines")


def certificate_expiry(not_after: str) -> Finding:
    end = datetime.fromtimestamp(ssl.cert_time_to_seconds(not_after), UTC)
    detail = f"the centre's certificate is valid until {end:%Y-%m-%d}"
    if end - datetime.now(UTC) > _RENEW_BEFORE:
        return Finding("tls", "ok", detail)
    return Finding("tls", "warning", detail, "renew it, and restart the API; agents refuse an expired one")
