"""Finds the tables in a file's sheets by their headings, and reads their cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isnan
from pathlib import Path
from typing import Literal

from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.tables.numbers import BadCellError, decimal_mark, read_numbers
from pqnet_schema.tables.sheets import Sheet, open_sheets
from pqnet_schema.text import from_spreadsheet_text, read_bytes

Kind = Literal["point", "bus", "branch", "infeed", "line type"]

# Each key's other headings, without spaces and signs. A unit in a heading is part of it: "R (Ω/km)".
_GRID_HEADINGS = {
    "id": "name linename branch line elementid substationid",
    "bus": "node busid nodeid busname busbar",
    "from": "frombus fromnode bus1 startnode startbus hvbus sendingbus",
    "to": "tobus tonode bus2 endnode endbus lvbus receivingbus",
    "kv": "vnkv unkv basekv voltagekv nominalkv nominalvoltagekv kvkv",
    "substation": "station",
    "latitude": "lat",
    "longitude": "lon long",
    "short_circuit_mva": "skmva sscmva faultlevelmva shortcircuitpowermva",
    "length_km": "",
    "length_m": "",
    "length": "",
    "units": "unit lengthunit lengthunits",
    "type": "linecode linecodeid linetype conductor cable stdtype code",
    "phases": "phase",
    "from_phases": "startnodephase conntype",
    "vector_group": "",
    "normally_open": "open",
    "in_service": "enabled closed status",
    "remark": "elementname",
    "kva": "kvasprimary ratingkva snkva",
    "mva": "ratingmva snmva",
    "from_kv": "kvsprimary hvkv vnhvkv primarykv",
    "to_kv": "kvssecondary lvkv vnlvkv secondarykv",
    "from_winding": "connectionprimary",
    "to_winding": "connectionsecondary",
    "uk_percent": "vkpercent zpercent",
    "x_percent": "xhl",
    "r_percent": "loadloss percentloadloss vkrpercent urpercent",
    **{
        f"{part}{sequence}{unit}": f"{part}1{unit} {word}{unit}".replace("_", "") * (not sequence)
        for part, word in (("r", "resistance"), ("x", "reactance"))
        for sequence in ("", "0")
        for unit in ("", "_pu", "_ohm", "_ohm_per_km")
    },
}
_POINT_HEADINGS = dict.fromkeys(Point.model_fields, "") | {
    "id": "point pointid site siteid",
    "nominal_voltage": "nominalvoltagev",
    "nominal_voltage_kv": "",
    "nominal_frequency": "nominalfrequencyhz",
    "demand_current": "demandcurrenta",
    "short_circuit_current": "shortcircuitcurrenta",
}
_UNIT = re.compile(r"[\[(]?(k?v|a|hz|k?m|[km]va|%|p\.?u\.?|(ω|ohms?)(/km)?|-)?[\])]?", re.IGNORECASE)
_NO_ENTRY = re.compile(r"#.*|```.*|(grand )?total:?|sum", re.IGNORECASE)  # a comment, or a row of sums
_CELL_UNITS = {"nominal_voltage": "V", "kv": "kV", "length_km": "km", "length_m": "m"}
_YES, _NO = {"yes", "y", "true", "1", "x", "on", "closed"}, {"no", "n", "false", "0", "off", "open"}


def plain_heading(heading: str) -> str:
    words = heading.lower().replace("ω", "ohm").replace("%", " percent ")
    return re.sub(r"(?<![a-z])per(?![a-z])|(?<=ohm)s|[\W_]", "", words)


def _by_heading(keys: dict[str, str]) -> dict[str, str]:
    return {plain_heading(each): key for key, others in keys.items() for each in (key, *others.split())}


_GRID_KEYS, _POINT_KEYS = _by_heading(_GRID_HEADINGS), _by_heading(_POINT_HEADINGS)


@dataclass
class SheetRow:
    """The filled cells of a row, by key. What cannot be read goes to `errors`."""

    table: "HeadedTable"
    line: int
    cells: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.table.sheet.name} row {self.line}"

    def fail(self, message: str) -> None:
        self.table.errors.append((self.line, f"{self.place}: {message}"))

    def number(self, key: str) -> float | None:
        text, table = self.cells.get(key, ""), self.table
        # Where commas part the cells, or numbers are stored as such, a point is the decimal mark.
        unsure = table.mark is None and table.sheet.delimiter == ";" and "voltage" in key
        try:
            if unsure and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
                raise BadCellError(0, f"the point in {text!r} may mark decimals or thousands")
            value = float(read_numbers([text], table.mark, _CELL_UNITS.get(key, ""))[0])
        except BadCellError as error:
            problem = str(error).partition("; give --decimal")[0]
            self.fail(
                f"{key}: {problem}" + "; write it with more decimals, or none" * ("thousands" in problem)
            )
            return None
        return None if isnan(value) else value

    def truth(self, key: str) -> bool | None:
        word = self.cells.get(key, "").lower()
        if key == "normally_open" and word in ("open", "closed"):
            return word == "open"
        if word and word not in _YES | _NO:
            self.fail(f"{key}: expected yes or no, found {self.cells[key][:40]!r}")
        return word in _YES if word else None


@dataclass
class HeadedTable:
    """`keys` holds each column's key, or "" where its heading is not known."""

    sheet: Sheet
    kind: Kind
    line: int
    headings: list[str]
    keys: list[str]
    rows: list[SheetRow] = field(default_factory=list)
    mark: str | None = None
    errors: list[tuple[int, str]] = field(default_factory=list)

    @property
    def unread(self) -> list[str]:
        return [heading for heading, key in zip(self.headings, self.keys, strict=True) if heading and not key]


def find_tables(path: Path, encoding: str | None) -> tuple[list[HeadedTable], list[str]]:
    """The tables, and notes on the sheets that hold none and on a guessed encoding."""
    tables: list[HeadedTable] = []
    notes = []
    for ways in open_sheets(read_bytes(path), path.name, encoding):
        found = next(filter(None, map(_tables_or_none, ways)), None) or list(_tables_of(ways[0]))
        tables += found
        if not found and next(ways[0].rows(), None):
            notes.append(
                f"{ways[0].name}: no table of points, buses or branches was found, so it was left out"
            )
        if ways[0].guessed_encoding:
            notes.append(f"{path.name} was read as {ways[0].guessed_encoding}; --encoding names another")
    if not tables:
        raise InputError(
            f"{path.name}: found no row of headings. A sheet of points needs id and nominal_voltage; "
            "one of buses needs id and kv; one of branches needs from and to"
        )
    return tables, notes


def _tables_or_none(sheet: Sheet) -> list[HeadedTable] | None:
    try:
        return list(_tables_of(sheet))
    except InputError:
        return None  # perhaps only because this is the wrong separator


def _tables_of(sheet: Sheet) -> Iterator[HeadedTable]:
    table: HeadedTable | None = None
    for line, row in sheet.rows():
        cells = [from_spreadsheet_text(cell.replace("\xa0", " ").strip()) for cell in row]
        if following := _as_header(sheet, line, cells):
            if table:
                while table.rows and len(table.rows[-1].cells) < 2:
                    table.rows.pop()  # the title of the next table
                yield _finished(table)
            table = following
        elif table and not table.rows and all(_UNIT.fullmatch(cell) for cell in cells):
            table = _with_units(table, cells)
        elif table and not _NO_ENTRY.fullmatch(cells[0]):
            filled = {key: cell for key, cell in zip(table.keys, cells, strict=False) if key and cell}
            table.rows.append(SheetRow(table, line, filled))
            if any(cells[len(table.keys) :]):
                table.rows[-1].fail("has more cells than there are headings; does a cell hold the separator?")
    if table:
        yield _finished(table)


def _with_units(table: HeadedTable, units: list[str]) -> HeadedTable:
    """A row of units below the headings completes them: "length" over "m" is `length_m`."""
    known = _POINT_KEYS if table.kind == "point" else _GRID_KEYS
    for place, (heading, unit) in enumerate(zip(table.headings, units, strict=False)):
        table.keys[place] = known.get(plain_heading(heading + unit), table.keys[place])
    return table


def _finished(table: HeadedTable) -> HeadedTable:
    texts = (
        "id",
        "name",
        "bus",
        "from",
        "to",
        "type",
        "phases",
        "from_phases",
        "branch",
        "feeder",
        "customer",
    )
    table.rows = [row for row in table.rows if row.cells]
    table.mark = decimal_mark(
        cell for row in table.rows for key, cell in row.cells.items() if key not in texts
    )
    return table


def _as_header(sheet: Sheet, line: int, cells: list[str]) -> HeadedTable | None:
    plain = [plain_heading(cell) for cell in cells]
    point_keys, keys = ([known.get(each, "") for each in plain] for known in (_POINT_KEYS, _GRID_KEYS))
    has = set(keys)
    has_reactance = any(key.startswith("x") for key in has)
    kind: Kind
    if {"from", "to"} <= has:
        kind = "branch"
    elif (
        "id" in point_keys
        and (
            "nominal_voltage" in point_keys or set(point_keys) & {"rules", "timezone", "recipients", "wiring"}
        )
    ) or (set(plain) & {"point", "pointid", "site", "siteid"} and "nominal_voltage_kv" in point_keys):
        kind, keys = "point", point_keys
    elif "kv" in has and has & {"id", "bus"}:
        kind = "bus"
    elif "bus" in has and (has_reactance or "short_circuit_mva" in has):
        kind = "infeed"
    elif has & {"type", "id"} and has_reactance:
        kind = "line type"
    else:
        return None
    table = HeadedTable(sheet, kind, line, cells, keys)
    for place, key in enumerate(keys):
        # Of two columns that could name a row, such as "Element_ID" and "Name", the later says more.
        if key and key in keys[place + 1 :]:
            if key == "id" and kind != "point":
                keys[place if "id" not in plain or plain[place] != "id" else keys.index("id", place + 1)] = ""
            else:
                SheetRow(table, line, {}).fail(f"two columns are headed {key}")
    return table
