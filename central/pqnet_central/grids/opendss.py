"""OpenDSS circuits. OpenDSS's own engine works out the impedances, also those of conductor geometries."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pqnet_central.grids.draft import Draft
from pqnet_central.grids.equipment import Element, Equipment, transformer_ohms, vector_group
from pqnet_central.grids.opendss_script import defining_commands
from pqnet_schema.errors import InputError

_BASE_MVA = 100
_INVERTER_MODEL = 7  # of a generator; it limits its current, so it does not stiffen the network


def read(path: Path) -> Draft:
    from dss import DSS, DSSException

    engine = DSS.NewContext()
    engine.AllowChangeDir = engine.AllowEditor = engine.AllowForms = False
    place = path.name
    try:
        for place, command in defining_commands(path):  # noqa: B007  (the error names the place)
            engine.Text.Command = command
        place = path.name
        if not engine.NumCircuits:
            raise InputError(f"{path}: holds no `New Circuit`; name the circuit's master file")
        return _CircuitReader(engine).read()
    except DSSException as error:
        reason = " ".join(str(error.args[-1]).split())[:300]
        raise InputError(f"{place}: OpenDSS says: {reason}") from None
    finally:
        engine.ClearAll()


def _bus(terminal: str) -> str:
    return terminal.partition(".")[0].lower()


def _sequence_impedances(admittance: Any) -> tuple[complex, complex]:
    """Positive and zero sequence from the mean self and mutual impedances; one phase has only its loop."""
    z = np.linalg.inv(admittance)
    count = len(z)
    own = z.trace() / count
    mutual = (z.sum() - z.trace()) / (count * count - count) if count > 1 else 0
    return complex(own - mutual), complex(own + 2 * mutual)


def _lateral(nodes: list[int]) -> str | None:
    phases = "".join(str(node) for node in sorted(set(nodes)) if 1 <= node <= 3)
    return phases if 0 < len(phases) < 3 else None


class _CircuitReader:
    def __init__(self, engine: Any) -> None:
        self.engine, self.circuit = engine, engine.ActiveCircuit
        self.element = self.circuit.ActiveCktElement
        self.draft = Draft(_BASE_MVA)
        self.equipment = Equipment(levels=self._levels())

    def read(self) -> Draft:
        names = [name.lower() for name in self.circuit.AllElementNames]
        off = {name for name in names if self._switch_on(name)}
        self.engine.Text.Command = "makebuslist"
        self.circuit.Solution.BuildYMatrix(2, True)
        for name in names:
            self.circuit.SetActiveElement(name)
            kind = name.partition(".")[0]
            if kind in ("line", "reactor", "capacitor"):
                self._series_element(name, name in off)
            elif kind in ("transformer", "autotrans"):
                self._transformer(name, name in off)
            elif kind == "vsource" and name not in off:
                phase_to_line = math.sqrt(3) if self.element.NumPhases == 1 else 1
                rated = self._number("basekv") * phase_to_line
                self.equipment.kv.setdefault(_bus(self.element.BusNames[0]), self.equipment.level(rated))
        self._shorten_names()
        kv = self.equipment.add_to(self.draft)
        self.draft.buses += [{"id": bus, "kv": level} for bus, level in kv.items()]
        for name in names:
            if name not in off and name.startswith(("vsource.", "generator.")):
                self._infeed(name, kv)
        return self.draft

    def _levels(self) -> list[float]:
        return [float(level) for level in self.circuit.Settings.VoltageBases if level > 0]

    def _switch_on(self, name: str) -> bool:
        """Whether it was disabled or open. Only an element that is on has an admittance."""
        self.circuit.SetActiveElement(name)
        element, was_off = self.element, not self.element.Enabled
        element.Enabled = True
        for terminal in range(1, element.NumTerminals + 1):
            was_off |= all(element.IsOpen(terminal, phase + 1) for phase in range(element.NumPhases))
            element.Close(terminal, 0)
        return was_off

    def _text(self, name: str) -> str:
        return str(self.element.Properties(name).Val).strip().lower()

    def _number(self, name: str) -> float:
        return float(self._text(name))

    def _nodes(self) -> list[list[int]]:
        """Of each terminal. 1 to 3 are the phases, and 0 is earth."""
        return [list(row) for row in np.reshape(self.element.NodeOrder, (self.element.NumTerminals, -1))]

    def _series_admittance(self) -> Any:
        """Between the phases of the two terminals. Leaving a neutral out takes it as earthed."""
        nodes, count = self._nodes()[0], self.element.NumConductors
        whole = np.asarray(self.element.Yprim).view(complex).reshape(2 * count, 2 * count)
        phases = [place for place, node in enumerate(nodes) if 1 <= node <= 3]
        return -whole[:count, count:][np.ix_(phases, phases)]

    def _series_element(self, name: str, is_open: bool) -> None:
        ends = [_bus(terminal) for terminal in self.element.BusNames]
        if len(set(ends)) < 2 or not (admittance := self._series_admittance()).size:
            return  # a shunt element, or a neutral wire
        ohms, zero_ohms = _sequence_impedances(admittance)
        phases = _lateral(self._nodes()[0])
        self.equipment.elements.append(
            Element(name, ends[0], ends[1], ohms, zero_ohms, phases=phases, normally_open=is_open)
        )

    def _transformer(self, name: str, is_open: bool) -> None:
        buses, nodes = [_bus(terminal) for terminal in self.element.BusNames], self._nodes()
        one_phase, auto = self.element.NumPhases == 1, name.startswith("autotrans")
        kv, resistance, kinds = [], [], []
        for number, own_nodes in enumerate(nodes, 1):
            self.engine.Text.Command = f"edit {name} wdg={number}"
            to_earth = one_phase and len(_lateral(own_nodes) or "") < 2
            kv.append(self._number("kv") * (math.sqrt(3) if to_earth else 1))
            resistance.append(self._number("%r"))
            kinds.append(
                "D" if self._text("conn").startswith(("d", "ll")) else "Y" if own_nodes[-1] else "YN"
            )
        self.engine.Text.Command = f"edit {name} wdg=1"
        phases = _lateral(nodes[0])
        # The bank of three that a unit to earth would make. A unit between two phases is two in series.
        kva = self._number("kva") * ((2 if len(phases or "") == 2 else 3) if one_phase else 1)
        pairs = (
            {(0, 1): "xhx", (0, 2): "xht", (1, 2): "xxt"}
            if auto
            else {(0, 1): "xhl", (0, 2): "xht", (1, 2): "xlt"}
        )
        # A unit from one phase to earth on both sides is a part of a YNyn bank, and passes its phase on.
        same_phase = len(nodes) == 2 and nodes[0] == nodes[1] and kinds == ["YN", "YN"]
        leads = self._text("leadlag") in ("lead", "euro")

        def percent(a: int, b: int) -> complex:
            return complex(resistance[a] + resistance[b], self._number(pairs[a, b]))

        def add(label: str, start: str, winding: int, impedance: complex) -> None:
            high, low = (0, winding) if kv[0] >= kv[winding] else (winding, 0)
            has_group = winding and (same_phase or not one_phase)
            group = vector_group(kinds[high], kinds[low], leads) if has_group else None
            ohms = transformer_ohms(impedance, kva, kv[winding])
            rated = (kv[0], kv[winding])
            self.equipment.elements.append(
                Element(label, start, buses[winding], ohms, None, None, None, rated, phases, group, is_open)
            )

        if len(set(buses)) == 2:  # a centre-tapped secondary is two windings on one bus
            other = 1 if buses[1] != buses[0] else 2
            add(name, buses[0], other, percent(0, other))
        elif len(buses) == len(set(buses)) == 3:  # the star equivalent, whose centre becomes a bus
            half = sum(percent(*pair) for pair in pairs) / 2
            for winding, opposite in enumerate([(1, 2), (0, 2), (0, 1)]):
                add(f"{name}-{winding + 1}", name, winding, half - percent(*opposite))
        elif len(set(buses)) > 1:
            self.draft.assumptions["transformers with more than three windings were left out"] += 1

    def _shorten_names(self) -> None:
        """`line.l1` becomes `l1`, unless a transformer has that name too."""
        elements = self.equipment.elements
        short = [(each.name or "").partition(".")[2] for each in elements]
        counts = Counter(short)
        elements[:] = [
            replace(e, name=s) if counts[s] == 1 else e for e, s in zip(elements, short, strict=True)
        ]

    def _infeed(self, name: str, kv: dict[str, float]) -> None:
        self.circuit.SetActiveElement(name)
        bus = _bus(self.element.BusNames[0])
        if bus not in kv:
            return
        if name.startswith("vsource"):
            base = kv[bus] ** 2 / _BASE_MVA
            # Rounding may leave a pure reactance with a resistance just below zero.
            positive, zero = (
                complex(max(z.real, 0), z.imag) / base
                for z in _sequence_impedances(self._series_admittance())
            )
            self.draft.add_infeed(bus, positive, zero if zero.imag >= 0 else None)
        elif self._number("model") != _INVERTER_MODEL:
            self.draft.add_generator(bus, self._number("kva") / 1000, 0, self._number("xdpp"))
