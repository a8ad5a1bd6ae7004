"""Quantities and statistics in words."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

_TITLES = {
    "frequency": "Frequency",
    "u_rms": "Supply voltage",
    "pst": "Short-term flicker Pst",
    "plt": "Long-term flicker Plt",
    "pst_emission": "Flicker emission Pst",
    "plt_emission": "Flicker emission Plt",
    "u_unbalance": "Voltage unbalance",
    "u_thd": "Voltage THD",
    "u_harmonics": "Harmonic voltages",
    "signalling": "Mains signalling voltage",
    "i_tdd": "Current TDD",
    "i_harmonics": "Harmonic currents",
}
VERDICT_WORDS = {
    "fail": "fail",
    "insufficient_data": "too little data",
    "pass": "pass",
    "not_measured": "not measured",
}
"""How the terminal, the pages and the reports write each verdict."""
_HARMONIC = re.compile(r"([ui])_h(\d+)")


def harmonic_order(quantity: str) -> int | None:
    """5 for `u_h5` or `i_h5`; None for a quantity that is no single harmonic."""
    match = _HARMONIC.fullmatch(quantity)
    return int(match[2]) if match else None


def family(quantity: str) -> str:
    """The name that rules files use: `u_harmonics` for `u_h5`, and otherwise the quantity itself."""
    return quantity if quantity in _TITLES else f"{quantity[0]}_harmonics"


def quantity_title(quantity: str) -> str:
    if quantity in _TITLES:
        return _TITLES[quantity]
    return f"{_TITLES[family(quantity)].removesuffix('s')} {harmonic_order(quantity)}"


def mid_sentence(title: str) -> str:
    return title[0].lower() + title[1:]


def statistic_title(statistic: str) -> str:
    """`95th percentile` for `p95`, and so on."""
    number = statistic.rpartition("p")[2]
    ending = {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
    title = "most extreme value" if number == "100" else f"{number}{ending} percentile"
    return f"daily {title}" if statistic.startswith("daily") else title


def listed(items: Sequence[str], last: str = "and") -> str:
    """`a, b and c`."""
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def list_quantities(quantities: Iterable[str]) -> str:
    """Each quantity once, with harmonic orders gathered: `voltage THD and harmonic voltages (5, 7–9)`."""
    orders: dict[str, set[int]] = {}
    for quantity in quantities:
        orders.setdefault(family(quantity), set()).update(filter(None, [harmonic_order(quantity)]))
    return listed([mid_sentence(_TITLES[name]) + _runs(sorted(found)) for name, found in orders.items()])


def _runs(orders: list[int]) -> str:
    runs = [[order for _, order in run] for _, run in groupby(enumerate(orders), lambda at: at[1] - at[0])]
    texts = [str(run[0]) if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
    return f" (order{'s' * (len(orders) > 1)} {', '.join(texts)})" if orders else ""
