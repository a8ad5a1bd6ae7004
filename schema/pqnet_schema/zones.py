"""Time zones as people write them."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from pqnet_schema.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@cache
def time_zone(name: str) -> tzinfo:
    """An IANA zone (`Europe/Warsaw`) or a fixed offset east of Greenwich (`UTC+2`, `+05:30`).

    `str()` of the result is its one spelling.
    """
    name = name.strip()
    if name.upper() in ("UTC", "Z"):
        return ZoneInfo("UTC")
    offset = _OFFSET.fullmatch(name)
    if offset and int(offset[2]) <= 14:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if known := _zones_by_folded_name().get(name.casefold()):
        return ZoneInfo(known)
    raise InputError(
        f"unknown time zone {name!r}: give a name such as Europe/Warsaw, or an offset such as UTC+2"
    )


@cache
def _zones_by_folded_name() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}
