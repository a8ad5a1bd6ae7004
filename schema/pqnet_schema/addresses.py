"""The addresses of the built-in pages.

They are relative, so that the pages also work under a proxy's path prefix. A link that leaves the centre, as
in a mail, needs the centre's own address and a slash in front.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from urllib.parse import urlencode

from pqnet_schema.periods import Span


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
