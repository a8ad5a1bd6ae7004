"""Numbers, tables and lists as `inspect` and `measure` print them."""

import math
from collections.abc import Sequence

from rich import box
from rich.table import Column, Table

from pqnet.cli.common import out

NOT_MEASURED = "–"


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def figure(value: float | None, digits: int = 4) -> str:
    """So many significant digits, with no exponent in the range that people can read."""
    if value is None or not math.isfinite(value):
        return NOT_MEASURED
    if not 1e-5 < abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def fixed(value: float | None, decimals: int = 2) -> str:
    return NOT_MEASURED if value is None or math.isnan(value) else f"{value:z.{decimals}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{figure(seconds * 1000, 3)} ms"
    if seconds < 120:
        return f"{figure(seconds, 3)} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], most: int | None = None) -> None:
    """A heading that starts with `>` sets its column to the right. An empty table is left out."""
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        side = "right" if heading.startswith(">") else "left"
        table.add_column(printable(heading.removeprefix(">")), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in rows[:most]:
        table.add_row(*map(printable, row))
    out.print()
    out.print(table)
    if most is not None and len(rows) > most:
        out.print(f"… and {len(rows) - most} more; --json lists all.")


def print_points(title: str, sentences: Sequence[str]) -> None:
    if not sentences:
        return
    points = Table.grid(Column(), Column(overflow="fold"), padding=(0, 1))
    for sentence in sentences:
        points.add_row("-", printable(sentence))
    out.print(f"\n{title}", style="bold")
    out.print(points)
