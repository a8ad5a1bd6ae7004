"""A document as PDF. Typst gets it as JSON data, so no text is ever read as Typst code."""

import base64
import json
from dataclasses import asdict
from heapq import nlargest
from importlib.resources import files
from typing import Any

import typst

from pqnet_central.reports.document import Block, Document, Figure, Table
from pqnet_central.reports.fonts import fonts_for, lifted_labels

_MEASURED_CELLS = 8


def _rough_width(cell: dict[str, Any]) -> float:
    return len(cell["text"]) * (1.15 if cell["tone"] == "bad" else 1.0) + 8 * (cell["bar"] is not None)


def _table_data(table: Table) -> dict[str, Any]:
    rows = [
        [{"text": column.text(cell), "tone": cell.tone, "bar": cell.bar} for column, cell in row]
        for row in table.shown_rows
    ]
    columns = [
        {
            "title": column.title,
            "numeric": column.decimals is not None,
            "widest": nlargest(_MEASURED_CELLS, (row[index] for row in rows), key=_rough_width),
        }
        for index, column in enumerate(table.shown_columns)
    ]
    return {"title": table.title, "columns": columns, "rows": rows, "note": table.shown_note}


def _block_data(block: Block) -> dict[str, Any]:
    if isinstance(block, Table):
        data = _table_data(block)
    elif isinstance(block, Figure):
        svg, labels = lifted_labels(block.svg)
        data = {"title": block.title, "svg": svg, "labels": labels, "caption": block.caption}
    else:
        data = asdict(block)
    return {"kind": type(block).__name__, **data}


def to_pdf(document: Document) -> bytes:
    sections = [
        {"title": section.title, "blocks": [_block_data(block) for block in section.blocks]}
        for section in document.sections
    ]
    style = asdict(document.style) | {"logo": list(base64.b64decode(document.style.logo))}
    data = json.dumps(
        {**vars(document), "sections": sections, "data": None, "style": style}, ensure_ascii=False
    )
    template = (files("pqnet_central.reports") / "templates" / "report.typ").read_bytes()
    return typst.compile(template, font_paths=fonts_for(data), sys_inputs={"document": data}, format="pdf")
