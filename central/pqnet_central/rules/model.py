"""The shape of a rules file."""

import hashlib
import re
from collections.abc import Collection
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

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
_CURRENTS = ("i_tdd", "i_harmonics")
_ONLY_FOR: dict[str, Collection[str]] = {
    "lower": _CENTRED_ON_NOMINAL,
    "upper": set(get_args(Quantity)) - set(_BY_ORDER),
    "orders": _BY_ORDER,
    "even_factor": _BY_ORDER,
    "highest_order": ("u_thd",),
    "covers_generating": _CURRENTS,
    "curve": ("signalling",),
    "from_contract": EMISSIONS,
    "also": set(get_args(Quantity)) - set(_CENTRED_ON_NOMINAL),
    "from_ratio": _CURRENTS,
    "below_ratio": _CURRENTS,
}


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _short_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._-]{0,63}", name):
        raise ValueError("must be lower-case letters, digits, dots and dashes, at most 64 of them")
    return name


Positive = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_no_boolean)]
NotNegative = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_no_boolean)]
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
    period: Annotated[Period, _AnyCase] = Field(default="week", validate_default=True)

    lower: Positive | None = None
    orders: Orders | None = None
    even_factor: Positive = 1
    highest_order: Annotated[int, Field(ge=2, le=HIGHEST_ORDER)] = 40
    """The last harmonic that THD sums: 40 in EN 50160, 50 in IEEE 519."""
    curve: Curve | None = None
    from_contract: bool = False
    upper: Positive | None = Field(default=None, validate_default=True)
    also: tuple[FurtherTest, ...] = ()

    above_kv: NotNegative = 0
    up_to_kv: Positive | None = None
    islanded: bool | None = None
    from_ratio: NotNegative = 0
    below_ratio: Positive | None = None
    covers_generating: bool = True
    """False where generating plant takes its limits from another standard."""

    source: Text
    status: Annotated[Status, _AnyCase]
    note: Text | None = None

    # These look at one field each, rather than at the finished limit, so that a fault in another field
    # hides none of theirs. `info.data` holds the fields above the one in hand, unless they were faulty.

    @field_validator(*_ONLY_FOR)
    @classmethod
    def _suits_the_quantity(cls, value: Any, info: ValidationInfo) -> Any:
        key, quantity = info.field_name or "", info.data.get("quantity")
        if quantity and quantity not in _ONLY_FOR[key] and value != cls.model_fields[key].default:
            raise ValueError(f"does not apply to {quantity}")
        return value

    @field_validator("lower", "upper")
    @classmethod
    def _lies_around_nominal(cls, value: float | None, info: ValidationInfo) -> float | None:
        low, high = (0, 100) if info.field_name == "lower" else (100, 200)
        if value and info.data.get("quantity") in _CENTRED_ON_NOMINAL and not low < value < high:
            raise ValueError(f"is in % of nominal, and must lie between {low} and {high}")
        return value

    @field_validator("upper")
    @classmethod
    def _has_one_bound(cls, upper: float | None, info: ValidationInfo) -> float | None:
        if quantity := info.data.get("quantity"):
            others = [
                key for key in ("lower", "orders", "curve", "from_contract") if quantity in _ONLY_FOR[key]
            ]
            given = [key for key in others if info.data.get(key, True)]
            if not (upper or given):
                raise ValueError(
                    f"{quantity} needs {' or '.join(['upper'] * (quantity not in _BY_ORDER) + others)}"
                )
            if upper and given and given != ["lower"]:
                raise ValueError(f"cannot be given beside {given[0]}")
        return upper

    @field_validator("period", "also")
    @classmethod
    def _has_such_values(cls, value: Any, info: ValidationInfo) -> Any:
        periods, quantity = (
            [value] if isinstance(value, str) else [t.period for t in value],
            info.data.get("quantity"),
        )
        if "day" in periods and quantity not in (None, *_WITH_3_S_VALUES):
            raise ValueError(f"{quantity} has no 3-second values to judge by the day")
        if "week" in periods and quantity == "signalling":
            raise ValueError('signalling is judged on 3-second values: give period = "day"')
        return value

    @field_validator("up_to_kv", "below_ratio")
    @classmethod
    def _ends_after_its_start(cls, end: float | None, info: ValidationInfo) -> float | None:
        start = "above_kv" if info.field_name == "up_to_kv" else "from_ratio"
        if end and end <= info.data.get(start, 0):
            raise ValueError(f"must be more than {start}")
        return end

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
    name: Annotated[str, AfterValidator(_short_name), _AnyCase]
    title: Text
    minimum_usable_percent: Annotated[float, Field(ge=1, le=100)] = 90
    exclude_flagged: bool = True
    limit: Annotated[list[Limit], Field(min_length=1)]
    dips: EventClasses | None = None
    swells: EventClasses | None = None

    @cached_property
    def digest(self) -> str:
        """Identifies the content, whatever the file's comments and layout."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()
