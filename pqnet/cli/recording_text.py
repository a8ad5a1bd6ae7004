"""Tables and lists as `inspect` and `measure` print them."""

from collections.abc import Sequence

from rich import box
from rich.table import Column, Table

from pqnet.cli.common import out
from pqnet_schema.text import printable


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
