"""A document's tables as CSV and XLSX, with numbers unrounded and text that never becomes a formula."""

import csv
import io
import math
from datetime import datetime
from decimal import Decimal
from typing import Any

import xlsxwriter

from pqnet_central.reports.document import Cell, Column, Document, Table, Value
from pqnet_schema.text import spreadsheet_text

_TONE_COLOURS = {"good": "#1b6b45", "bad": "#b3261e", "caution": "#8a5a00"}
_HEADER_ROW = 3
_LONGEST_SHEET_NAME = 31


def _plain(cell: Cell) -> Value:
    return None if isinstance(cell.value, float) and not math.isfinite(cell.value) else cell.value


def _csv_field(value: Value) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat()
    return spreadsheet_text(value) if isinstance(value, str) else f"{value:.10g}"


def to_csv(table: Table, stamps: str = "") -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles letters such as ş."""
    text = io.StringIO()
    writer = csv.writer(text)
    titles = [spreadsheet_text(column.title) for column in table.columns]
    writer.writerow([*titles, "Note"] if stamps else titles)
    for row in table.cells():
        fields = [_csv_field(_plain(cell)) for _, cell in row]
        writer.writerow([*fields, spreadsheet_text(stamps)] if stamps else fields)
    return text.getvalue().encode("utf-8-sig")


class _Workbook:
    def __init__(self, target: io.BytesIO) -> None:
        self.book = xlsxwriter.Workbook(target, {"in_memory": True, "remove_timezone": True})
        self._formats: dict[tuple[tuple[str, object], ...], Any] = {}

    def style(self, **properties: object) -> Any:
        key = tuple(properties.items())
        if key not in self._formats:
            self._formats[key] = self.book.add_format(properties)
        return self._formats[key]

    def add_table(self, table: Table, origin: str) -> None:
        sheet = self.book.add_worksheet(table.name[:_LONGEST_SHEET_NAME])
        sheet.write_string(0, 0, table.title or table.name, self.style(bold=True, font_size=13))
        sheet.write_string(1, 0, origin)
        for index, column in enumerate(table.columns):
            sheet.write_string(_HEADER_ROW, index, column.title, self.style(bold=True, bottom=1))
        widths = [len(column.title) + 2 for column in table.columns]
        for number, row in enumerate(table.cells(), start=_HEADER_ROW + 1):
            for index, (column, cell) in enumerate(row):
                self._write(sheet, number, index, column, cell)
                widths[index] = max(widths[index], len(column.text(cell)))
        for index, width in enumerate(widths):
            sheet.set_column(index, index, min(width + 3, 60))
        last_row = _HEADER_ROW + len(table.rows)
        sheet.freeze_panes(_HEADER_ROW + 1, 0)
        sheet.autofilter(_HEADER_ROW, 0, last_row, len(table.columns) - 1)
        if table.note:
            sheet.write_string(last_row + 2, 0, table.note)

    def _write(self, sheet: Any, row: int, index: int, column: Column, cell: Cell) -> None:
        value = _plain(cell)
        colour = _TONE_COLOURS.get(cell.tone or "", "#000000")
        if isinstance(value, str):
            sheet.write_string(row, index, value, self.style(font_color=colour))
        elif isinstance(value, datetime):
            sheet.write_datetime(row, index, value, self.style(num_format="yyyy-mm-dd hh:mm:ss"))
        elif value is not None:
            decimals = column.decimals if cell.decimals is None else cell.decimals
            pattern = "General" if decimals is None else f"{0:.{decimals}f}"
            # A float would be written as 79203.14999999999.
            number = Decimal(str(value)) if isinstance(value, float) else value
            sheet.write_number(row, index, number, self.style(num_format=pattern, font_color=colour))


def to_xlsx(document: Document) -> bytes:
    """One sheet a table. Times are as the report shows them, without their zone."""
    target = io.BytesIO()
    workbook = _Workbook(target)
    origin = " · ".join(filter(None, [*document.stamps, document.title, document.subtitle]))
    for table in document.tables:
        workbook.add_table(table, origin)
    workbook.book.close()
    return target.getvalue()
