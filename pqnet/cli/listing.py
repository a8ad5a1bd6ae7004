"""Plain tables of things that have names and times."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from rich.table import Table

from pqnet.cli.common import out
from pqnet_schema.text import printable


def print_listing(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Times are shown in UTC to the second, and None as a dash."""
    table = Table(box=None, pad_edge=False)
    for title in titles:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(printable(_cell(value)) for value in row))
    out.print(table)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else str(value)
