"""Networks saved by `pandapower.to_json`, read as plain JSON: nothing that the file names is imported."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

from pqnet_central.grids.draft import Draft, outside_grid_impedance
from pqnet_schema.errors import InputError
from pqnet_schema.text import read_text

_Row = dict[str, Any]
_BASE_MVA = 100.0
_ASSUMED_FAULT_KA = 20
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NOT_READ = ("dcline", "tcsc", "xward", "vsc")


def read(path: Path) -> Draft:
    try:
        document = json.loads(read_text(path).content)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError(f"{path}: not a network saved by pandapower.to_json")
    reader = _Reader()
    try:
        return reader.read(_inner(document))
    except KeyError as error:
        raise InputError(f"{path}: {reader.place}: {error.args[0]} is missing") from None
    except (TypeError, ValueError, ArithmeticError, AttributeError) as error:
        raise InputError(f"{path}: {reader.place}: a value is missing or wrong ({error})") from None


def _inner(wrapped: _Row) -> Any:
    content = wrapped["_object"]
    return json.loads(content) if isinstance(content, str) else content


def _given(row: _Row, name: str) -> float:
    """An optional number; 0 if it is not given."""
    value = float(row.get(name) or 0)
    return value if math.isfinite(value) else 0


def _short_circuit(percent: float, resistive_percent: float, mva: float) -> complex:
    reactive = math.copysign(math.sqrt(percent**2 - resistive_percent**2), percent)
    return complex(resistive_percent, reactive) / 100 * _BASE_MVA / mva


def _position(bus: _Row) -> dict[str, float]:
    """A GeoJSON point, which may be in degrees or in a drawing's units."""
    geo = json.loads(bus["geo"]) if isinstance(bus.get("geo"), str) else bus.get("geo")
    x, y = geo["coordinates"][:2] if isinstance(geo, dict) and geo.get("type") == "Point" else (None, None)
    return {} if x is None or y is None else {"longitude": x, "latitude": y}


def _is_geography(positions: list[dict[str, float]]) -> bool:
    """Drawings lie around or beside the origin, or beyond the range of degrees."""
    xs, ys = ([each[axis] for each in positions if each] for axis in ("longitude", "latitude"))
    if not xs or max(map(abs, xs)) > 180 or max(map(abs, ys)) > 90:
        return False
    spread = max(max(xs) - min(xs), max(ys) - min(ys))
    return spread < 0.5 * min(map(math.hypot, xs, ys))


class _Reader:
    """`place` is the element being read, for error messages."""

    def __init__(self) -> None:
        self.draft, self.place = Draft(_BASE_MVA), "the network"
        self.net: _Row = {}
        self.listed: dict[int, _Row] = {}
        self.ids: dict[int, str] = {}
        self.opened: set[tuple[str, int, int]] = set()

    def read(self, net: _Row) -> Draft:
        self.net = net
        self._buses()
        readers = {
            "switch": self._switch,
            "line": self._line,
            "trafo": self._transformer,
            "trafo3w": self._three_windings,
            "impedance": self._impedance,
            "ext_grid": self._outside_grid,
            "gen": self._generator,
        }
        for table, add in readers.items():
            for index, row in self._rows(table).items():
                self.place = f"{table} {index}"
                if row.get("in_service", True):
                    add(index, row)
        for table in _NOT_READ:
            self.draft.assumptions += Counter(
                {f"elements of type {table} were left out": len(self._rows(table))}
            )
        return self.draft

    def _rows(self, table: str) -> dict[int, _Row]:
        self.place = f"table {table}"
        if table not in self.net:
            return {}
        frame = _inner(self.net[table])
        return {
            index: dict(zip(frame["columns"], row, strict=True))
            for index, row in zip(frame["index"], frame["data"], strict=True)
        }

    def _buses(self) -> None:
        self.listed = self._rows("bus")
        live = {index: bus for index, bus in self.listed.items() if bus.get("in_service", True)}
        names = {
            index: "" if bus.get("name") is None else str(bus["name"]).strip() for index, bus in live.items()
        }
        unique = all(names.values()) and len(set(names.values())) == len(names)
        self.ids = names if unique else {index: str(index) for index in live}
        positions = [_position(bus) for bus in live.values()]
        on_a_map = _is_geography(positions)
        for (index, bus), position in zip(live.items(), positions, strict=True):
            self.draft.buses.append(
                {"id": self.ids[index], "kv": bus["vn_kv"]} | (position if on_a_map else {})
            )

    def _kv(self, bus: int) -> float:
        if bus not in self.listed:
            raise KeyError(f"bus {bus}")
        return float(self.listed[bus]["vn_kv"])

    def _is_connected(self, table: str, index: int, bus: int) -> bool:
        return self._kv(bus) > 0 and bus in self.ids and (table, index, bus) not in self.opened

    def _connect(self, table: str, index: int, start: int, end: int, impedance: complex) -> None:
        if self._is_connected(table, index, start) and self._is_connected(table, index, end):
            self.draft.add_branch(self.ids[start], self.ids[end], impedance, f"{table}-{index}")

    def _switch(self, index: int, row: _Row) -> None:
        if row["et"] == "b" and row["closed"]:
            ohms = _given(row, "z_ohm") * _BASE_MVA / self._kv(row["bus"]) ** 2
            self._connect("switch", index, row["bus"], row["element"], ohms * (1 + 1j) / math.sqrt(2))
        elif row["et"] != "b" and not row["closed"]:
            self.opened.add((_SWITCHED[row["et"]], row["element"], row["bus"]))

    def _line(self, index: int, row: _Row) -> None:
        ohms = (
            complex(row["r_ohm_per_km"], row["x_ohm_per_km"])
            * row["length_km"]
            / (_given(row, "parallel") or 1)
        )
        per_unit = ohms * _BASE_MVA / self._kv(row["from_bus"]) ** 2
        self._connect("line", index, row["from_bus"], row["to_bus"], per_unit)

    def _transformer(self, index: int, row: _Row) -> None:
        rated = _short_circuit(
            row["vk_percent"], row["vkr_percent"], row["sn_mva"] * (_given(row, "parallel") or 1)
        )
        per_unit = rated * (row["vn_lv_kv"] / self._kv(row["lv_bus"])) ** 2
        self._connect("trafo", index, row["hv_bus"], row["lv_bus"], per_unit)

    def _three_windings(self, index: int, row: _Row) -> None:
        """The star equivalent, whose centre becomes a bus. `vk_hv` is from HV to MV, and so on round."""
        following = {"hv": "mv", "mv": "lv", "lv": "hv"}
        between = {
            a: _short_circuit(
                row[f"vk_{a}_percent"], row[f"vkr_{a}_percent"], min(row[f"sn_{a}_mva"], row[f"sn_{b}_mva"])
            )
            for a, b in following.items()
        }
        star = f"trafo3w-{index}"
        self.draft.buses.append({"id": star, "kv": self._kv(row["hv_bus"])})
        for side, opposite in following.items():
            if self._is_connected("trafo3w", index, bus := row[f"{side}_bus"]):
                leg = sum(between.values()) / 2 - between[opposite]
                self.draft.add_branch(self.ids[bus], star, leg, f"{star}-{side}")

    def _impedance(self, index: int, row: _Row) -> None:
        per_unit = complex(row["rft_pu"], row["xft_pu"]) * _BASE_MVA / row["sn_mva"]
        self._connect("impedance", index, row["from_bus"], row["to_bus"], per_unit)

    def _outside_grid(self, index: int, row: _Row) -> None:
        if not self._is_connected("ext_grid", index, row["bus"]):
            return
        mva = _given(row, "s_sc_max_mva")
        if not mva:
            mva = math.sqrt(3) * self._kv(row["bus"]) * _ASSUMED_FAULT_KA
            self.draft.assumptions[
                f"outside grids without s_sc_max_mva were given {_ASSUMED_FAULT_KA} kA"
            ] += 1
        self.draft.add_infeed(
            self.ids[row["bus"]], outside_grid_impedance(mva / _BASE_MVA, _given(row, "rx_max"))
        )

    def _generator(self, index: int, row: _Row) -> None:
        if self._is_connected("gen", index, row["bus"]):
            most_mw = _given(row, "max_p_mw") or _given(row, "p_mw")
            self.draft.add_generator(
                self.ids[row["bus"]], _given(row, "sn_mva"), most_mw, _given(row, "xdss_pu")
            )
