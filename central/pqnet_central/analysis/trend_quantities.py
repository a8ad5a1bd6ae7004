"""The quantities that can be plotted over time, in the units of their limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache

from pqnet_central.analysis.compliance.names import quantity_title
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.rules.model import Limit
from pqnet_schema.errors import InputError
from pqnet_schema.records import QUANTITIES

PLT_FROM = {"plt": "pst", "plt_emission": "pst_emission"}
_NOT_TRENDS = ("frequency_10s", "suggested_current_wiring")
_WITH_LIMITS = ("u_rms", "pst", "plt", "u_thd", "u_unbalance", "frequency", "pst_emission", "plt_emission")
_SPECTRA = {
    "u_harmonics": "Harmonic voltage",
    "i_harmonics": "Harmonic current",
    "u_interharmonics": "Interharmonic voltage",
    "i_interharmonics": "Interharmonic current",
}
_POWERS = {"active_power": "Active power", "reactive_power": "Reactive power"}
_POWERS |= {"apparent_power": "Apparent power", "power_factor": "Power factor"}


@dataclass(frozen=True)
class TrendQuantity:
    """One value for each record and phase: the record's `field`, or one `element` of it."""

    name: str
    title: str
    unit: str
    group: str
    field: str
    element: int | None = None

    @property
    def of_fundamental(self) -> bool:
        return self.field == "u_harmonics" and self.unit == "%"

    @property
    def fields(self) -> list[str]:
        """What must be loaded for it."""
        stand_in = ["u_rms"] if self.of_fundamental else ["plt"] if self.name == "plt" else []
        return [self.field, *stand_in]


@cache
def trend_quantities() -> dict[str, TrendQuantity]:
    """Those with limits first."""
    found = [
        TrendQuantity(name, quantity_title(name), QUANTITIES[field].unit, "With limits", field)
        for name in _WITH_LIMITS
        for field in [PLT_FROM.get(name, name)]
    ]
    for name, quantity in sorted(QUANTITIES.items(), key=lambda item: bool(item[1].elements)):
        if name in (*_NOT_TRENDS, *_WITH_LIMITS):
            continue
        if not quantity.elements:
            title = _POWERS.get(name, quantity.description)
            found.append(TrendQuantity(name, title, quantity.unit, "Other quantities", name))
        for index, element in enumerate(quantity.elements):
            title = f"{_SPECTRA[name]} {index}" if name in _SPECTRA else element
            unit = "%" if name == "u_harmonics" and index > 1 else quantity.unit
            found.append(
                TrendQuantity(element, title, unit, _SPECTRA.get(name, quantity.description), name, index)
            )
    return {each.name: each for each in found}


def trend_quantity(name: str) -> TrendQuantity:
    known = trend_quantities()
    if name not in known:
        examples = ", ".join(get_close_matches(name, known) or ["pst", "u_rms", "u_h5"])
        raise InputError(f"there is no quantity {name!r}; try {examples}")
    return known[name]


def limit_levels(quantity: TrendQuantity, site: Site, limits: Sequence[Limit]) -> list[tuple[float, float]]:
    """The weekly limits on a quantity: each level in its unit, and the percentile that is held to it."""
    levels: list[tuple[float, float]] = []
    for limit in limits:
        if limit.quantity not in (quantity.name, quantity.element and quantity.field) or site.lacks_for(
            limit
        ):
            continue
        bounds = [limit.lower, limit.upper, limit.by_order.get(quantity.element or 0)]
        bounds.append(site.contract_limit(limit.quantity) if limit.from_contract else None)
        in_percent_of = (
            site.demand_current if quantity.field == "i_harmonics" else site.nominal(limit.quantity)
        )
        scale = in_percent_of / 100 if in_percent_of else 1
        tests = [(1.0, limit.percentile)] * (limit.period == "week")
        tests += [(test.factor, test.percentile) for test in limit.also if test.period == "week"]
        levels += [
            (bound * factor * scale, percent) for bound in bounds if bound for factor, percent in tests
        ]
    return levels
