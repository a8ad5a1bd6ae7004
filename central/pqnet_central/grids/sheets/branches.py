"""A row of a branch table as a line or a transformer."""

import math
import re
from collections.abc import Mapping

from pqnet_central.grids.equipment import Element, transformer_ohms, vector_group
from pqnet_central.grids.sheets.tables import SheetRow

_KM = {"km": 1, "m": 0.001, "mi": 1.609344, "kft": 0.3048, "ft": 0.0003048}
_COLOURS = str.maketrans("RWB", "123")  # red, white and blue, as in Australia and South Africa

LineTypes = Mapping[str, SheetRow]


def impedance(row: SheetRow, unit: str, sequence: str = "") -> complex | None:
    r, x = (row.number(f"{part}{sequence}{unit}") for part in "rx")
    return None if r is None and x is None else complex(r or 0, x or 0)


def element(row: SheetRow, types: LineTypes) -> Element | None:
    """None if the row is faulty, which it then says."""
    cells = row.cells
    name, start, end = cells.get("id"), cells.get("from"), cells.get("to")
    is_transformer = bool({"uk_percent", "x_percent"} & set(cells))
    if is_transformer and name and end in (None, "0"):
        end = f"{name}-lv"
    if not (start and end):
        row.fail(f"{'to' if start else 'from'}: is required")
        return None
    is_open = bool(row.truth("normally_open")) or row.truth("in_service") is False
    phases, group = _phases(row), cells.get("vector_group")
    if is_transformer:
        rating = _rating(row, phases)
        if rating is None:
            return None
        ohms, rated_kv = rating
        windings = [cells.get(side, "")[:1].upper() for side in ("from_winding", "to_winding")]
        if not (group or phases) and all(windings) and rated_kv[0] != rated_kv[1]:
            high, low = (
                "D" if each == "D" else "YN" for each in windings[:: 1 if rated_kv[0] > rated_kv[1] else -1]
            )
            group = vector_group(high, low)
        return Element(name, start, end, ohms, None, None, None, rated_kv, phases, group, is_open)
    ohms_of = [_line_ohms(row, types, sequence) for sequence in ("", "0")]
    per_unit = [impedance(row, "_pu", sequence) for sequence in ("", "0")]
    return Element(
        name, start, end, ohms_of[0], ohms_of[1], per_unit[0], per_unit[1], None, phases, group, is_open
    )


def _phases(row: SheetRow) -> str | None:
    """Those of a lateral. A bare digit under "phases" is their number, as OpenDSS has it."""
    text = row.cells.get("from_phases") or row.cells.get("phases", "")
    if text.isdigit() and len(text) == 1 and "from_phases" not in row.cells:
        return None
    if "from_phases" in row.cells and set(text) <= set("RWB"):
        text = text.translate(_COLOURS)
    return text if 0 < len(re.findall(r"[1-3A-KM-Z]", text.upper())) < 3 else None


def _rating(row: SheetRow, phases: str | None) -> tuple[complex, tuple[float, float]] | None:
    kva = row.number("kva") or 1000 * (row.number("mva") or 0)
    from_kv, to_kv = row.number("from_kv") or 0, row.number("to_kv") or 0
    if min(kva, from_kv, to_kv) <= 0:
        row.fail("a transformer needs kva or mva, from_kv and to_kv, all above 0")
        return None
    r, uk = row.number("r_percent") or 0, row.number("uk_percent")
    if uk is not None and uk < r:
        row.fail("r_percent is larger than uk_percent")
        return None
    x = (row.number("x_percent") or 0) if uk is None else math.sqrt(uk**2 - r**2)
    if phases and math.isclose(to_kv * math.sqrt(3), from_kv, rel_tol=0.02):
        to_kv = from_kv  # it feeds a single wire with earth return, whose voltage is given to earth
    # A unit on one phase is a third of a bank, and one between two phases is two in series.
    bank = {1: 3, 2: 2}.get(len(re.sub(r"[\WL]", "", phases or "")), 1)
    return transformer_ohms(complex(r, x), kva * bank, to_kv), (from_kv, to_kv)


def _line_ohms(row: SheetRow, types: LineTypes, sequence: str) -> complex | None:
    if (ohms := impedance(row, "_ohm", sequence)) is not None or impedance(row, "_pu") is not None:
        return ohms
    per_km = _ohms_per_km(row, sequence)
    if (
        per_km is None
        and "type" in row.cells
        and (types or {"length", "length_km", "length_m"} & set(row.cells))
    ):
        if listed := _line_type(row, types):
            per_km = _ohms_per_km(listed, sequence)
        elif not sequence:
            row.fail(f"type: there is no line type {row.cells['type']!r}")
    if per_km is None:
        return None
    metres, km, other = (row.number(key) for key in ("length_m", "length_km", "length"))
    if km is None and metres is not None:
        km = metres / 1000
    elif km is None and other is not None and (unit := _km_per_unit(row)):
        km = other * unit
    if km is None or km < 0:
        row.fail("an impedance per length needs length_km, length_m, or length with units; none below 0")
        return None
    return per_km * km


def _ohms_per_km(row: SheetRow, sequence: str) -> complex | None:
    if (per_km := impedance(row, "_ohm_per_km", sequence)) is not None:
        return per_km
    if (bare := impedance(row, "", sequence)) is None:
        return None
    if row.table.kind == "line type" and (unit := _km_per_unit(row)):
        return bare / unit
    SheetRow(row.table, row.table.line, {}).fail("give the unit of r and x: r_ohm, r_ohm_per_km or r_pu")
    return None


def _km_per_unit(row: SheetRow) -> float | None:
    return _KM.get(row.cells.get("units", "").lower())


def _line_type(row: SheetRow, types: LineTypes) -> SheetRow | None:
    """Exports for OpenDSS often write `lc_` before the name, and `-3ph` after it."""
    name = row.cells["type"].lower()
    names = (name, name.removeprefix("lc_"), f"{name}-{row.cells.get('phases', '3')}ph")
    return next((types[each] for each in names if each in types), None)
