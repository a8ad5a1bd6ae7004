"""The shape of a rules file."""

import hashlib
import re
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.toml_file import Table

Status = Literal["confirmed", "two sources", "one source", "unconfirmed"]
"""How well a figure is confirmed; `confirmed` means checked against the standard or contract itself."""

Quantity = Literal[
    "frequency",
    "u_rms",
    "pst",
    "plt",
    "pst_emission",
    "plt_emission",
    "u_unbalance",
    "u_thd",
    "u_harmonics",
    "signalling",
    "i_tdd",
    "i_harmonics",
]
Period = Literal["week", "day"]

EMISSIONS = ("pst_emission", "plt_emission")
_CENTRED_ON_NOMINAL = ("frequency", "u_rms")
_BY_ORDER = ("u_harmonics", "i_harmonics")
_WITH_3_S_VALUES = (*_BY_ORDER, "u_thd", "i_tdd", "signalling")

Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]
Percentile = Annotated[float, Field(ge=50, le=100)]
Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]

_AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


def orders_in(key: str) -> list[int]:
    """The harmonic orders that a key such as `5`, `3,5,7` or `11-16` names."""
    orders: list[int] = []
    for part in key.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", part)
        if not match or not 2 <= int(match[1]) <= int(match[2] or match[1]) <= HIGHEST_ORDER:
            raise ValueError(f"{key!r} must name orders from 2 to {HIGHEST_ORDER}, as in 5, 3,5,7 or 11-16")
        orders += range(int(match[1]), int(match[2] or match[1]) + 1)
    return orders


def _each_order_once(table: dict[str, float]) -> dict[str, float]:
    orders = [order for key in table for order in orders_in(key)]
    if twice := sorted({order for order in orders if orders.count(order) > 1}):
        raise ValueError(f"order {twice[0]} is given twice")
    return table


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("the values must rise")
    return values


def _rising_frequencies(curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    _rising(tuple(hertz for hertz, _ in curve))
    return curve


Orders = Annotated[dict[str, Positive], Field(min_length=1), AfterValidator(_each_order_once)]
Curve = Annotated[
    tuple[tuple[Positive, Positive], ...], Field(min_length=2), AfterValidator(_rising_frequencies)
]


class FurtherTest(Table):
    """Another percentile of the same quantity, held to a multiple of the same limit."""

    percentile: Percentile
    factor: Positive = 1
    period: Annotated[Period, _AnyCase] = "week"
    status: Annotated[Status, _AnyCase]


class Limit(Table):
    """One limit, the points that it applies to, and where it comes from."""

    quantity: Annotated[Quantity, _AnyCase]
    percentile: Percentile
    period: Annotated[Period, _AnyCase] = "week"

    lower: Positive | None = None
    upper: Positive | None = None
    orders: Orders | None = None
    even_factor: Positive = 1
    curve: Curve | None = None
    from_contract: bool = False
    also: tuple[FurtherTest, ...] = ()

    above_kv: NotNegative = 0
    up_to_kv: Positive | None = None
    islanded: bool | None = None
    from_ratio: NotNegative = 0
    below_ratio: Positive | None = None

    source: Text
    status: Annotated[Status, _AnyCase]
    note: Text | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if faults := [*self._faults_of_value(), *self._faults_of_scope()]:
            raise ValueError("; ".join(faults))
        return self

    def _faults_of_value(self) -> list[str]:
        given = [key for key in ("lower", "upper", "orders", "curve", "from_contract") if getattr(self, key)]
        allowed = ["orders"] if self.quantity in _BY_ORDER else ["upper"]
        allowed += ["lower"] * (self.quantity in _CENTRED_ON_NOMINAL)
        allowed += ["curve"] * (self.quantity == "signalling")
        allowed += ["from_contract"] * (self.quantity in EMISSIONS)
        faults = [f"{self.quantity} takes no {key}" for key in given if key not in allowed]
        if not set(given) & set(allowed):
            faults.append(f"{self.quantity} needs {' or '.join(allowed)}")
        if self.upper and (self.curve or self.from_contract):
            faults.append("upper cannot be given beside curve or from_contract")
        if self.even_factor != 1 and self.quantity not in _BY_ORDER:
            faults.append(f"{self.quantity} takes no even_factor")
        if self.quantity in _CENTRED_ON_NOMINAL:
            if not (self.lower or 0) < 100 < (self.upper or 200) <= 200:
                faults.append("lower and upper are % of nominal: lower under 100, upper from there to 200")
            if self.also:
                faults.append(f"{self.quantity} takes no also: write a second limit")
        return faults

    def _faults_of_scope(self) -> list[str]:
        faults = []
        if self.up_to_kv and self.up_to_kv <= self.above_kv:
            faults.append("up_to_kv must be more than above_kv")
        if self.below_ratio and self.below_ratio <= self.from_ratio:
            faults.append("below_ratio must be more than from_ratio")
        if (self.from_ratio or self.below_ratio) and not self.quantity.startswith("i_"):
            faults.append("only current limits depend on the short-circuit ratio")
        if "day" in self.periods and self.quantity not in _WITH_3_S_VALUES:
            faults.append(f"{self.quantity} has no 3-second values to judge by the day")
        if "week" in self.periods and self.quantity == "signalling":
            faults.append('signalling is judged on 3-second values: give period = "day"')
        return faults

    @property
    def periods(self) -> set[Period]:
        return {self.period, *(test.period for test in self.also)}

    @cached_property
    def by_order(self) -> dict[int, float]:
        """The limit of each harmonic order, in rising order."""
        limits = {
            order: limit * (1 if order % 2 else self.even_factor)
            for key, limit in (self.orders or {}).items()
            for order in orders_in(key)
        }
        return dict(sorted(limits.items()))


class EventClasses(Table):
    """The edges of a table that counts dips or swells by voltage and duration."""

    percent: Annotated[tuple[NotNegative, ...], Field(min_length=1), AfterValidator(_rising)]
    """The voltage, in % of nominal, at which each class begins."""
    seconds: Annotated[tuple[Positive, ...], Field(min_length=2), AfterValidator(_rising)]
    source: Text
    status: Annotated[Status, _AnyCase]


class RuleSet(Table):
    """A named set of limits, and how much data a verdict needs."""

    format: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9._-]*$", max_length=64), _AnyCase]
    title: Text
    minimum_usable_percent: Annotated[float, Field(gt=0, le=100)] = 90
    exclude_flagged: bool = True
    limit: Annotated[tuple[Limit, ...], Field(min_length=1)]
    dips: EventClasses | None = None
    swells: EventClasses | None = None

    @cached_property
    def digest(self) -> str:
        """Identifies the content, whatever the file's comments and layout."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()
