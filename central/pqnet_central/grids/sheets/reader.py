"""Reads points, buses, branches and infeeds from a CSV file or a workbook, with all errors at once."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pqnet_central.grids.draft import Draft, outside_grid_impedance
from pqnet_central.grids.equipment import Equipment
from pqnet_central.grids.sheets.branches import element, impedance
from pqnet_central.grids.sheets.points import check_headings, point_entry
from pqnet_central.grids.sheets.tables import HeadedTable, Kind, SheetRow, find_tables
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from pqnet_schema.network_file import reference_problems
from pqnet_schema.toml_file import error_list, validate_tables

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
_BASE_MVA = 100
_DELETED = ("delete", "deleted", "removed")
_HEADINGS_OF_TOPOLOGY = {"", "id", "from", "to", "length", "length_km", "length_m", "units", "type", "remark"}


def read_sheet_network(
    path: Path,
    *,
    known: Network | None = None,
    rule_sets: Collection[str] | None = None,
    encoding: str | None = None,
    warn: Callable[[str], None] = lambda text: None,
) -> Network:
    """The file may refer to the buses and branches of `known`. `warn` is told of all that was left out."""
    known = known or Network()
    tables, notes = find_tables(path, encoding)
    tables = _without_drawings(tables, notes)
    draft, row_of = _grid(tables, known)
    for table in tables:
        if table.kind == "point":
            check_headings(table)
        if table.unread:
            notes.append(f"{table.sheet.name}: columns that were not read: {', '.join(table.unread)}")
    points = _rows(tables, "point")
    entries = {"base_mva": _BASE_MVA, **draft.tables(), "point": [point_entry(row) for row in points]}
    check = partial(reference_problems, known=known, rule_sets=rule_sets)
    network, problems = validate_tables(entries, Network, check)
    errors = []
    for problem in problems:
        kind, index, *keys = problem.place
        entry = draft.tables().get(str(kind), [])[int(index) : int(index) + 1]
        row = points[int(index)] if kind == "point" else row_of.get((kind, entry[0].get("id")))
        what = "".join(f"{key}: " for key in keys[:1])
        if row is None:
            errors.append(f"{path.name}: {draft.describe(problem.place)}: {problem.message}")
        elif not any(line == row.line and f": {what}" in text for line, text in row.table.errors if what):
            row.fail(what + problem.message)
    errors = [text for table in tables for _, text in sorted(set(table.errors))] + errors
    if errors or network is None:
        raise InputError(error_list(errors, path.name))
    if not (network.points or network.buses or network.branches or network.infeeds):
        raise InputError(f"{path.name}: has headings, but no row below them")
    for note in [*notes, *draft.notes(path.name, has_supply=bool(known.infeeds) or not network.branches)]:
        warn(note)
    return network


def _rows(tables: Sequence[HeadedTable], kind: Kind) -> list[SheetRow]:
    return [row for table in tables if table.kind == kind for row in table.rows]


def _without_drawings(tables: list[HeadedTable], notes: list[str]) -> list[HeadedTable]:
    """A table that only draws the branches of another table again would put each in parallel with itself."""

    def ends(table: HeadedTable) -> set[tuple[str | None, str | None]]:
        return {(row.cells.get("from"), row.cells.get("to")) for row in table.rows}

    branch_tables = [table for table in tables if table.kind == "branch"]
    bare = [table for table in branch_tables if set(table.keys) <= _HEADINGS_OF_TOPOLOGY]
    described = set().union(
        *(ends(table) for table in branch_tables if not any(table is each for each in bare))
    )
    drawings = [table for table in bare if len(ends(table) & described) > len(ends(table)) / 2]
    notes += [
        f"{table.sheet.name}: repeats the branches of another sheet, so it was left out" for table in drawings
    ]
    return [table for table in tables if not any(table is each for each in drawings)]


def _grid(tables: Sequence[HeadedTable], known: Network) -> tuple[Draft, dict[tuple[Any, Any], SheetRow]]:
    """The buses, branches and infeeds, and the row that each came from."""
    draft, row_of = Draft(_BASE_MVA), dict[tuple[Any, Any], SheetRow]()
    stored = {bus.id: bus.kv for bus in known.buses}
    for row in _rows(tables, "bus"):
        bus: dict[str, Any] = {
            key: row.number(key) for key in ("kv", "latitude", "longitude", "short_circuit_mva")
        }
        bus |= {"id": row.cells.get("bus", row.cells.get("id")), "substation": row.cells.get("substation")}
        draft.buses.append({key: value for key, value in bus.items() if value is not None})
        row_of["bus", bus["id"]] = row
    listed = {bus.get("id", ""): bus.get("kv", 0) for bus in draft.buses}
    equipment = Equipment(kv={bus: kv for bus, kv in (stored | listed).items() if kv > 0})
    types = {
        row.cells.get("type", row.cells.get("id", "")).lower(): row for row in _rows(tables, "line type")
    }
    for row in _rows(tables, "branch"):
        if any(row.cells.get(key, "").lower() in _DELETED for key in ("remark", "in_service")):
            draft.assumptions["branches that are marked as deleted were left out"] += 1
        elif each := element(row, types):
            equipment.elements.append(each)
            row_of["branch", each.name or f"{each.start}-{each.end}"] = row
            for key, end in (("from", each.start), ("to", each.end)):
                if listed and end not in listed and end not in stored:
                    row.fail(f"{key}: there is no bus {end!r}")
                elif not each.rated_kv and (kv := row.number("kv")) and kv > 0:
                    equipment.kv.setdefault(end, kv)
    levels = equipment.add_to(draft)
    if equipment.elements and not draft.branches:
        _rows(tables, "branch")[0].fail("no bus has a voltage; add a column kv, or a table of buses")
    draft.buses += [
        {"id": bus, "kv": kv} for bus, kv in levels.items() if bus not in listed and bus not in stored
    ]
    for row in _rows(tables, "infeed"):
        _add_infeed(draft, row, levels)
    return draft, row_of


def _add_infeed(draft: Draft, row: SheetRow, levels: dict[str, float]) -> None:
    bus = row.cells.get("bus", "")
    if bus not in levels:
        row.fail(f"bus: there is no bus {bus!r}")
        return
    base, mva = levels[bus] ** 2 / _BASE_MVA, row.number("short_circuit_mva")

    def per_unit(sequence: str) -> complex | None:
        ohms = impedance(row, "_ohm", sequence)
        return impedance(row, "_pu", sequence) if ohms is None else ohms / base

    if positive := per_unit(""):
        draft.add_infeed(bus, positive, per_unit("0"))
    elif mva and mva > 0:
        draft.add_infeed(bus, outside_grid_impedance(mva / _BASE_MVA))
    else:
        row.fail("an infeed needs short_circuit_mva, x_ohm or x_pu")
