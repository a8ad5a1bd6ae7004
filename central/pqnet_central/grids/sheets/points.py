"""The sheet of sites: a row for each point, headed by the keys of `[[point]]`."""

import csv
import io
import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any

from pqnet_central.grids.sheets.tables import HeadedTable, SheetRow, plain_heading
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.tables.sheets import Sheet
from pqnet_schema.text import spreadsheet_text


@cache
def _types() -> dict[str, str]:
    """Each key's type in JSON's words: string, number, integer, boolean or array."""
    properties = Point.model_json_schema()["properties"]
    return {key: each.get("anyOf", [each])[0].get("type", "string") for key, each in properties.items()}


def check_headings(table: HeadedTable) -> None:
    """A misspelt heading would silently reset that setting. Other columns, such as an address, may stay."""
    keys = {plain_heading(key): key for key in Point.model_fields if key not in table.keys}
    for heading in table.unread:
        if near := get_close_matches(plain_heading(heading), keys, n=1, cutoff=0.8):
            SheetRow(table, table.line, {}).fail(
                f"unknown heading {heading!r}; did you mean {keys[near[0]]}?"
            )


def point_entry(row: SheetRow) -> dict[str, Any]:
    """As a `[[point]]` of the network file."""
    entry: dict[str, Any] = {}
    for key, text in row.cells.items():
        if key == "nominal_voltage_kv":
            kv = row.number(key)
            entry["nominal_voltage"] = kv and round(kv * 1000, 6)
        elif _types()[key] in ("number", "integer"):
            number = row.number(key)
            entry[key] = int(number) if number and number.is_integer() else number
        elif _types()[key] == "boolean" or (
            key == "feeder" and text.lower() in ("yes", "no", "true", "false")
        ):
            entry[key] = row.truth(key)
        elif _types()[key] == "array":
            parts = re.split(r"[;,\s]+" if key == "recipients" else r"\s*[;\n]\s*", text)
            entry[key] = [part for part in parts if part]
        else:
            entry[key] = " ".join(text.split("\n"))
    return {key: value for key, value in entry.items() if value is not None}


def typed_setting(key: str, text: str) -> Any:
    """A value that a person typed, read as the sheet's cell would be; None if it is empty."""
    table = HeadedTable(Sheet("", lambda: iter(())), "point", 0, [key], [key])
    entry = point_entry(SheetRow(table, 0, {key: text.strip()} if text.strip() else {}))
    if table.errors:
        raise InputError(table.errors[0][1].partition(": ")[2])
    return entry.get(key)


def _cell(value: Any) -> str | float:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float | int):
        return int(value) if value == int(value) else value
    return "; ".join(value) if isinstance(value, tuple) else "" if value is None else str(value)


def sites_sheet(points: Sequence[Point], workbook: bool) -> bytes:
    """The sheet that loads as these points: XLSX, or CSV with the byte-order mark that Excel needs."""
    keys = list(Point.model_fields)
    rows: list[Sequence[str | float]] = [keys]
    rows += [[_cell(getattr(point, key)) for key in keys] for point in points]
    if not workbook:
        text = io.StringIO()
        csv.writer(text).writerows(
            [spreadsheet_text(c) if isinstance(c, str) else c for c in row] for row in rows
        )
        return text.getvalue().encode("utf-8-sig")
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"strings_to_formulas": False, "strings_to_urls": False}) as book:
        sheet = book.add_worksheet("Points")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        sheet.freeze_panes(1, 1)
        sheet.autofit()
    return file.getvalue()
