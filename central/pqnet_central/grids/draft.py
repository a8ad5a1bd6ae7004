"""A network as a reader collects it, with a count of what had to be assumed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pqnet_schema.network import Network

_SUBTRANSIENT_REACTANCE = 0.2
_POWER_FACTOR = 0.85
_R_OVER_X = 0.05
_GRID_R_OVER_X = 0.1  # IEC 60909-0, where nothing better is known


def impedance_keys(per_unit: complex | None, sequence: str = "") -> dict[str, float]:
    return {} if per_unit is None else {f"r{sequence}_pu": per_unit.real, f"x{sequence}_pu": per_unit.imag}


def outside_grid_impedance(short_circuit_power: float, r_over_x: float = 0) -> complex:
    """In per unit, from the short-circuit power in per unit; 0 stands for a ratio that is not given."""
    direction = complex(r_over_x or _GRID_R_OVER_X, 1)
    return direction / abs(direction) / short_circuit_power


@dataclass
class Draft:
    """Impedances are in per unit on `base_mva`."""

    base_mva: float
    buses: list[dict[str, Any]] = field(default_factory=list)
    branches: list[dict[str, Any]] = field(default_factory=list)
    infeeds: list[dict[str, Any]] = field(default_factory=list)
    assumptions: Counter[str] = field(default_factory=Counter)
    _parallel: Counter[str] = field(default_factory=Counter)

    def add_branch(
        self, start: str, end: str, impedance: complex | None, name: str | None = None, **keys: Any
    ) -> None:
        """Without a name it is called after its ends; a second one of that name gets `#2`."""
        if start == end:
            return
        name = name or f"{start}-{end}"
        self._parallel[name] += 1
        name += f"#{self._parallel[name]}" if self._parallel[name] > 1 else ""
        self.branches.append({"id": name, "from": start, "to": end, **impedance_keys(impedance), **keys})

    def add_infeed(self, bus: str, impedance: complex, zero: complex | None = None) -> None:
        self.infeeds.append({"bus": bus, **impedance_keys(impedance), **impedance_keys(zero, "0")})

    def add_generator(self, bus: str, mva: float, most_mw: float, reactance: float = 0) -> None:
        """Power-flow files seldom hold short-circuit data; 0 stands for a figure that is not given."""
        # Limits such as 9999 MW stand for "no limit".
        rating = max(mva, most_mw / _POWER_FACTOR if most_mw < 9000 else 0) or self.base_mva
        if not (reactance and mva):
            self.assumptions[
                f"generators without short-circuit data were given {_SUBTRANSIENT_REACTANCE} per unit on "
                "their rating; load an [[infeed]] for the bus to correct it"
            ] += 1
        x = reactance / mva if reactance and mva else _SUBTRANSIENT_REACTANCE / rating
        self.add_infeed(bus, complex(_R_OVER_X, 1) * x * self.base_mva)

    def network(self) -> Network:
        return Network.model_validate({"base_mva": self.base_mva, **self.tables()})

    def notes(self, name: str, has_supply: bool = False) -> list[str]:
        """All that was assumed in the file of this name. `has_supply` if an infeed is stored already."""
        notes = [f"{name}: {assumption} ({count} in all)" for assumption, count in self.assumptions.items()]
        if not (self.infeeds or has_supply):
            notes.append(
                f"{name}: no generator or outside grid is in service; location will use topology alone"
            )
        return notes

    def describe(self, place: tuple[Any, ...]) -> str:
        """Words for the place of a validation error."""
        if len(place) < 2:
            return str(place[0])
        entry = self.tables()[place[0]][place[1]]
        return " ".join([place[0], repr(entry.get("id", entry.get("bus"))), *map(str, place[2:])])

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return {"bus": self.buses, "branch": self.branches, "infeed": self.infeeds}
