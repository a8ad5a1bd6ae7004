"""What the limits need to know of a point, and which of them apply to it."""

import math
from dataclasses import dataclass
from typing import Self

from pqnet_central.rules.model import Limit, RuleSet
from pqnet_schema.network import Bus, Point

# Beyond these, a value shows a wrong unit, a swapped pair of phases or a placeholder, not the supply.
_HIGHEST_PLAUSIBLE = {
    "pst": 100,
    "plt": 100 / 12 ** (1 / 3),
    "u_unbalance": 100.1,
    "u_thd": 100,
    "u_harmonics": 100,
}
_PLAUSIBLE_OF_NOMINAL = {"u_rms": (0, 2), "frequency": (0.5, 1.5)}  # a lost neutral gives at most 1.73


@dataclass(frozen=True)
class Site:
    kv: float
    nominal_voltage: float
    nominal_frequency: float = 50
    islanded: bool = False
    generating: bool = False
    pst_emission_limit: float | None = None
    plt_emission_limit: float | None = None
    demand_current: float | None = None
    short_circuit_current: float | None = None

    @classmethod
    def of(cls, point: Point, bus: Bus | None = None) -> Self:
        mva = bus.short_circuit_mva if bus else None
        from_bus = 1000 * mva / (math.sqrt(3) * bus.kv) if bus and mva else None
        return cls(
            kv=bus.kv if bus else point.line_kv,
            nominal_voltage=point.nominal_voltage,
            nominal_frequency=point.nominal_frequency,
            islanded=point.islanded,
            generating=point.generating,
            pst_emission_limit=point.pst_emission_limit,
            plt_emission_limit=point.plt_emission_limit,
            demand_current=point.demand_current,
            short_circuit_current=point.short_circuit_current or from_bus,
        )

    @property
    def short_circuit_ratio(self) -> float | None:
        """Isc / IL of IEEE 519."""
        if not (self.short_circuit_current and self.demand_current):
            return None
        return round(self.short_circuit_current / self.demand_current, 9)

    def contract_limit(self, quantity: str) -> float | None:
        return self.pst_emission_limit if quantity == "pst_emission" else self.plt_emission_limit

    def nominal(self, quantity: str) -> float:
        """What the quantity's limits are centred on, and given in percent of; 0 for most."""
        return {"u_rms": self.nominal_voltage, "frequency": self.nominal_frequency}.get(quantity, 0)

    def plausible(self, quantity: str) -> tuple[float, float]:
        """The range of the values that a supply can have."""
        if quantity in _PLAUSIBLE_OF_NOMINAL:
            low, high = _PLAUSIBLE_OF_NOMINAL[quantity]
            return low * self.nominal(quantity), high * self.nominal(quantity)
        return 0, _HIGHEST_PLAUSIBLE.get(quantity, math.inf)

    def lacks_for(self, limit: Limit) -> str | None:
        """Why this limit cannot be applied here, if so."""
        if self.generating and not limit.covers_generating:
            return "Generating plant takes its current limits from IEEE 1547 or 2800."
        if limit.quantity.startswith("i_") and not self.demand_current:
            return "Needs the point's demand_current."
        if (limit.from_ratio or limit.below_ratio) and not (self.short_circuit_current or self.generating):
            return "Needs the point's short_circuit_current, or its bus's short_circuit_mva."
        return None

    def limits(self, rules: RuleSet) -> list[Limit]:
        return [limit for limit in rules.limit if self._falls_under(limit)]

    def _falls_under(self, limit: Limit) -> bool:
        # Without a ratio the lowest row stands in, so that the checks are at least listed as not judged.
        # Generating plant takes that row whatever its ratio.
        ratio = 0 if self.generating else self.short_circuit_ratio or 0
        return (
            limit.above_kv < self.kv <= (limit.up_to_kv or math.inf)
            and limit.islanded in (None, self.islanded)
            and limit.from_ratio <= ratio < (limit.below_ratio or math.inf)
            and not (limit.from_contract and self.contract_limit(limit.quantity) is None)
        )
