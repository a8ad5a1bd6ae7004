"""The addresses of the built-in pages.

They are relative, so that the pages also work under a proxy's path prefix. A link that leaves the centre, as
in a mail, needs `centre_address` and a slash in front.
"""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from urllib.parse import urlencode

from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span

LOCAL_CENTRE = "http://127.0.0.1:8750"
_CENTRE = re.compile(r"https?://(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::\d{1,5})?(?:/[\w.~%/-]*)?")


def checked_centre(name: str, text: str) -> str:
    """The address of a centre's pages, without a slash at its end. `name` is the setting that gave it."""
    if not _CENTRE.fullmatch(text):
        raise InputError(f"{name} must look like https://pqnet.example.org, with no password or query")
    return text.rstrip("/")


def centre_address(environment: Mapping[str, str] = os.environ) -> str:
    """Where people open the pages."""
    return checked_centre("PQNET_PUBLIC_URL", environment.get("PQNET_PUBLIC_URL", "").strip() or LOCAL_CENTRE)


def address(path: str, /, **parameters: object) -> str:
    """The page `path` with a query. Empty values are left out, a list repeats its name, and times are UTC."""
    pairs = [
        (name, _text(each))
        for name, value in parameters.items()
        for each in (value if isinstance(value, list | tuple) else [value])
        if each not in (None, "")
    ]
    return f"{path}?{urlencode(pairs)}" if pairs else path


def event_address(point: str, kind: str, start: datetime, path: str = "event") -> str:
    """One event's page, or with `path` one of its files."""
    return address(path, id=point, kind=kind, start=start)


def explore_address(points: Sequence[str], span: Span | None = None, quantities: Sequence[str] = ()) -> str:
    """Trends at these points. The defaults are the last seven days of data, and voltage and flicker."""
    times = {"from": span.start, "to": span.end} if span else {}
    return address("explore", id=list(points), quantity=list(quantities), **times)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    return str(value)
