"""A whole document in another language: its words, its numbers and the labels of its plots."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from html import escape, unescape

from pqnet_central.reports.document import (
    Block,
    Bullets,
    Callout,
    Cell,
    Column,
    Document,
    Facts,
    Figure,
    Paragraph,
    Section,
    Table,
    Tiles,
    Value,
)
from pqnet_central.reports.figures.canvas import legends_in
from pqnet_central.reports.translation import ENGLISH, Catalogue, Translator, load_catalogue

# What stands under these headings are users' own words.
_NAME_HEADINGS = {
    *("Point", "Name", "Bus", "Busbar", "Branch", "Feeder", "Customer", "Station", "Device"),
    *("Strongest at", "Deepest at", "Worst point"),
}
# Their headings and values are those of the JSON.
_TABLES_FOR_PROGRAMS = ("checks", "doubts", "values")
_LABEL = re.compile(r"(<text\b[^>]*>)([^<]+)(?=</text>)")


@dataclass(frozen=True)
class _LocalColumn(Column):
    catalogue: Catalogue | None = None

    def text(self, cell: Cell) -> str:
        words = super().text(cell)
        return (
            self.catalogue.numbers(words) if self.catalogue and isinstance(cell.value, int | float) else words
        )


def _names(document: Document) -> Iterator[str]:
    for block in document.blocks:
        if isinstance(block, Facts):
            yield from (value for label, value in block.items if label in _NAME_HEADINGS)
            yield document.title  # Only a point's report has facts.
    for table in document.tables:
        for at, column in enumerate(table.columns):
            if column.title in _NAME_HEADINGS:
                values = (each.value if isinstance(each := row[at], Cell) else each for row in table.rows)
                yield from (value for value in values if isinstance(value, str))


def translator_for(document: Document) -> Translator:
    return Translator(load_catalogue(document.style.language), frozenset(_names(document)))


def localised(document: Document, words: Translator | None = None) -> Document:
    """The document in the language of its style. Give `words` to learn what it had no translation for."""
    if document.style.language == ENGLISH:
        return document
    words = words or translator_for(document)
    return replace(
        document,
        title=words(document.title),
        subtitle=words(document.subtitle),
        kind=words(document.kind),
        stamps=[words(stamp) for stamp in document.stamps],
        footer=" · ".join(filter(None, [words(document.footer), words.catalogue.notice])),
        sections=[
            Section(words(section.title), [_block(block, words) for block in section.blocks])
            for section in document.sections
        ],
        data=[each if each.name in _TABLES_FOR_PROGRAMS else _table(each, words) for each in document.data],
    )


def _block(block: Block, words: Translator) -> Block:
    match block:
        case Paragraph():
            return replace(block, text=words(block.text))
        case Bullets():
            return replace(block, items=[words(item) for item in block.items])
        case Callout():
            return replace(block, headline=words(block.headline), lines=[words(each) for each in block.lines])
        case Facts():
            return replace(block, items=[(words(label), words(value)) for label, value in block.items])
        case Tiles():
            return Tiles([replace(t, value=words(t.value), label=words(t.label)) for t in block.items])
        case Table():
            return _table(block, words)
        case Figure():
            return Figure(words(block.title), partial(_drawn, block, words), words(block.caption))


def _table(table: Table, words: Translator) -> Table:
    def cell(each: Cell | Value) -> Cell | Value:
        if isinstance(each, Cell):
            return replace(each, value=words(each.value)) if isinstance(each.value, str) else each
        return words(each) if isinstance(each, str) else each

    columns = [
        replace(_LocalColumn(**vars(column), catalogue=words.catalogue), title=words(column.title))
        for column in table.columns
    ]
    return replace(
        table,
        title=words(table.title),
        columns=columns,
        rows=[[cell(each) for each in row] for row in table.rows],
        note=words(table.note),
        translated_note=words(table.shown_note),
    )


def _drawn(figure: Figure, words: Translator) -> str:
    """Legends are translated before they are laid out. Other labels are replaced afterwards."""
    done: set[str] = set()

    def legend(label: str) -> str:
        done.add(translated := words(label))
        return translated

    def label(found: re.Match[str]) -> str:
        text = unescape(found[2])
        return found[0] if text in done else found[1] + escape(words(text), quote=False)

    with legends_in(legend):
        return _LABEL.sub(label, figure.draw())


def in_language(language: str, text: str) -> str:
    """Plain text, such as a part of a letter, line by line."""
    if language == ENGLISH:
        return text
    return "\n".join(map(Translator(load_catalogue(language)), text.split("\n")))
