"""What a report says, apart from how it is written out.

Every string in a document is plain text. No writer reads markup, a formula or a command into it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal

Tone = Literal["good", "bad", "caution", "neutral"]
Value = str | int | float | datetime | None

NO_VALUE = "–"


@dataclass(frozen=True)
class Cell:
    """A table value with emphasis. `bar` draws a share of a limit (1 = at the limit) beside it."""

    value: Value
    tone: Tone | None = None
    link: str | None = None
    bar: float | None = None
    decimals: int | None = None


@dataclass(frozen=True)
class Column:
    """`decimals` makes it a column of numbers. An `export_only` column is left off the page."""

    title: str
    decimals: int | None = None
    export_only: bool = False

    def text(self, cell: Cell) -> str:
        value = cell.value
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return NO_VALUE
        if isinstance(value, datetime):
            return value.strftime("%Y-%m-%d %H:%M:%S" if value.second else "%Y-%m-%d %H:%M")
        if isinstance(value, str):
            return value
        decimals = self.decimals if cell.decimals is None else cell.decimals
        return f"{value:g}" if decimals is None else f"{value:z,.{decimals}f}".replace("-", "−")


@dataclass(frozen=True)
class Table:
    """`name` names its CSV file and its sheet. Pages hold `most_shown` rows; exports hold them all."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell | Value]]
    note: str = ""
    most_shown: int | None = None
    translated_note: str = ""
    """Stands for `shown_note` in another language."""

    def cells(self, most: int | None = None) -> Iterator[list[tuple[Column, Cell]]]:
        for row in self.rows[:most]:
            cells = (each if isinstance(each, Cell) else Cell(each) for each in row)
            yield list(zip(self.columns, cells, strict=True))

    @property
    def shown_columns(self) -> list[Column]:
        return [column for column in self.columns if not column.export_only]

    @property
    def shown_rows(self) -> list[list[tuple[Column, Cell]]]:
        return [[pair for pair in row if not pair[0].export_only] for row in self.cells(self.most_shown)]

    @property
    def shown_note(self) -> str:
        if self.translated_note:
            return self.translated_note
        if self.most_shown is None or len(self.rows) <= self.most_shown:
            return self.note
        cut = f"The first {self.most_shown:,} of {len(self.rows):,} rows; the XLSX and CSV files hold all."
        return f"{cut} {self.note}".strip()


@dataclass(frozen=True)
class Figure:
    """`draw` returns SVG text. It is called once, and only by a writer that shows pictures."""

    title: str
    draw: Callable[[], str]
    caption: str = ""

    @cached_property
    def svg(self) -> str:
        return self.draw()


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Callout:
    """A finding that the reader must not miss."""

    tone: Tone
    headline: str
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Facts:
    """Labels and their values."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Tile:
    value: str
    label: str
    tone: Tone = "neutral"
    link: str | None = None


@dataclass(frozen=True)
class Tiles:
    """A row of headline numbers."""

    items: Sequence[Tile]


Block = Paragraph | Bullets | Callout | Facts | Tiles | Table | Figure


@dataclass(frozen=True)
class Section:
    """An empty title continues without a heading."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Style:
    """A document is written in English, and put into `language` when it is made into files.

    `logo` is a PNG in base 64.
    """

    language: str = "en"
    utility: str = ""
    logo: str = ""


@dataclass(frozen=True)
class Document:
    """`stamps` (such as "Simulated data") stand at the top, on every PDF page and on every sheet.

    `data` holds tables that only the spreadsheets carry.
    """

    title: str
    subtitle: str = ""
    sections: Sequence[Section] = ()
    kind: str = ""
    stamps: Sequence[str] = ()
    footer: str = ""
    data: Sequence[Table] = ()
    style: Style = field(default_factory=Style)

    @property
    def blocks(self) -> list[Block]:
        return [block for section in self.sections for block in section.blocks]

    @property
    def tables(self) -> list[Table]:
        return [*(block for block in self.blocks if isinstance(block, Table)), *self.data]
