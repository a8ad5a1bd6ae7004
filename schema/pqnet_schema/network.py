"""The network: buses, branches, infeeds, switching states and the points where meters sit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import Wiring
from pqnet_schema.toml_file import Table
from pqnet_schema.zones import time_zone

DEFAULT_RULES = "en50160"
_VECTOR_GROUP = re.compile(r"(YN|ZN|[YDZ])(yn|zn|[ydza])(1[01]|0?\d)", re.IGNORECASE)  # IEC 60076-1


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if not text.isprintable() and any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("must not contain control characters or line breaks")
    return text


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _phase_numbers(value: Any) -> str:
    """ "B", "L2", 2 and [2] all become "2"; the order is kept."""
    text = "".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    numbers = re.sub(r"[\sL,.;/+-]", "", text.upper()).translate(str.maketrans("ABCRSTUVW", "123" * 3))
    if not numbers or not set(numbers) <= set("123") or len(set(numbers)) < len(numbers):
        raise ValueError('must name each phase at most once, such as "2", "L1 L3" or "ABC"')
    return numbers


def _vector_group(text: str) -> str:
    found = _VECTOR_GROUP.fullmatch(text.replace(" ", ""))
    if not found:
        raise ValueError("must be a vector group such as Dyn11, YNd1 or YNyn0")
    high, low, hour = found[1].upper(), found[2].lower(), int(found[3])
    if ((high[0] == "Y") != (low[0] in "ya")) != hour % 2:
        raise ValueError(f"{high}{low} cannot have the clock number {hour}")
    return f"{high}{low}{hour}"


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Name = Annotated[
    str, Field(min_length=1, max_length=200), BeforeValidator(_number_as_text), AfterValidator(_printable)
]
Positive = Annotated[float, Field(gt=0, le=1e9)]
ZoneName = Annotated[str, AfterValidator(lambda name: str(time_zone(name)))]
MailAddress = Annotated[str, Field(pattern=r"^[^@\s<>,;]+@[^@\s<>,;]+$"), AfterValidator(_printable)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
Phases = Annotated[str, BeforeValidator(_phase_numbers)]
VectorGroup = Annotated[str, AfterValidator(_vector_group)]


class Bus(Table):
    id: Name
    kv: Positive = Field(description="Nominal voltage between lines, kV")
    substation: Name | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    short_circuit_mva: Positive | None = None


class Branch(Table):
    """A line or transformer. Without an impedance it is known by topology alone."""

    id: Name
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    r_pu: float | None = None
    x_pu: float | None = None
    r0_pu: float | None = Field(default=None, description="Zero sequence")
    x0_pu: float | None = Field(default=None, description="Zero sequence")
    phases: Phases | None = Field(default=None, description="Of a lateral that has fewer than three")
    vector_group: VectorGroup | None = Field(default=None, description="Capitals are the higher voltage's")
    normally_open: bool = False

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("from and to are the same bus")
        return self

    @property
    def windings(self) -> tuple[str, str, int] | None:
        """The high-voltage winding, the low-voltage one and the clock number: ("D", "YN", 11)."""
        found = _VECTOR_GROUP.fullmatch(self.vector_group or "")
        return (found[1], found[2].upper(), int(found[3])) if found else None


class Infeed(Table):
    """A generator or outside grid, by its short-circuit impedance."""

    bus: Name
    r_pu: float = Field(default=0, ge=0)
    x_pu: float = Field(ge=0)
    r0_pu: float | None = Field(default=None, ge=0, description="Zero sequence")
    x0_pu: float | None = Field(default=None, ge=0, description="Zero sequence")

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        if self.r_pu == self.x_pu == 0:
            raise ValueError("r_pu and x_pu are both zero")
        return self


class Switching(Table):
    """A time in which the network differs from its normal state. States that overlap all apply."""

    id: Name
    opened: Names = Field(default=(), alias="open", description="Branches")
    closed: Names = Field(default=(), alias="close", description="Branches that are normally open")
    infeeds_off: Names = Field(default=(), description="Buses")
    infeed_factor: float = Field(default=1, ge=0.01, le=100, description="Times every infeed's impedance")
    timezone: ZoneName = "UTC"
    start: datetime | None = Field(default=None, alias="from")
    end: datetime | None = Field(default=None, alias="to")
    daily_from: time | None = None
    daily_to: time | None = None

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, moment: datetime | None, info: ValidationInfo) -> datetime | None:
        if moment and not 1970 <= moment.year < 2200:
            raise ValueError("must be a time from the year 1970 to 2199")
        zone = time_zone(info.data.get("timezone", "UTC"))
        return moment and moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)

    @model_validator(mode="after")
    def _changes_something_at_some_time(self) -> Self:
        if not (self.opened or self.closed or self.infeeds_off or self.infeed_factor != 1):
            raise ValueError("give open, close, infeeds_off or infeed_factor")
        if both := set(self.opened) & set(self.closed):
            raise ValueError(f"branch {min(both)!r} is under both open and close")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("to must be later than from")
        if (self.daily_from is None) != (self.daily_to is None):
            raise ValueError("give both daily_from and daily_to")
        if self.daily_from and self.daily_to:
            if self.daily_from.tzinfo or self.daily_to.tzinfo:
                raise ValueError("daily_from and daily_to take no offset; give timezone")
            if self.daily_from == self.daily_to:
                raise ValueError("daily_from and daily_to are the same time")
        return self

    def holds_at(self, moment: datetime) -> bool:
        if (self.start and moment < self.start) or (self.end and moment >= self.end):
            return False
        if self.daily_from is None or self.daily_to is None:
            return True
        clock = moment.astimezone(time_zone(self.timezone)).time()
        after, before = clock >= self.daily_from, clock < self.daily_to
        return after and before if self.daily_from < self.daily_to else after or before


class Point(Table):
    """Where a meter sits. Its current flows from `bus` into `branch` or `feeder`, if it has one."""

    id: Name
    nominal_voltage: float = Field(gt=0, le=2e6, description="V, of the channels as wired")
    nominal_frequency: Literal[50, 60] = 50
    wiring: Annotated[Wiring, BeforeValidator(_lower_case)] = Field(
        default="phase", description="Whether the channels are phase-to-neutral or line-to-line voltages"
    )
    name: Name | None = None
    bus: Name | None = None
    branch: Name | None = None
    feeder: Name | None = None
    phases: Phases | None = Field(default=None, description="The network's phase on each channel, in order")
    rules: Annotated[Name, BeforeValidator(_lower_case)] = DEFAULT_RULES
    timezone: ZoneName = "UTC"
    load_type: Name | None = None
    customer: Name | None = None
    islanded: bool = Field(default=False, description="Not synchronous with an interconnected system")
    generating: bool = Field(default=False, description="Generating plant, for IEEE 519's current limits")
    pst_emission_limit: Positive | None = Field(default=None, description="The customer's contractual limit")
    plt_emission_limit: Positive | None = Field(default=None, description="The customer's contractual limit")
    demand_current: Positive | None = Field(default=None, description="A: IL of IEEE 519")
    short_circuit_current: Positive | None = Field(default=None, description="A: Isc of IEEE 519")
    recipients: tuple[MailAddress, ...] = Field(default=(), description="Who is mailed its weekly report")
    files: Names = Field(default=(), description="Patterns of the names of its files, such as dale_*.csv")

    # Only of a stored point whose settings hold from dates: each span with its values of the keys that vary.
    _dated: tuple[tuple[Span, dict[str, Any]], ...] = PrivateAttr(default=())

    @model_validator(mode="before")
    @classmethod
    def _name_an_anonymous_feeder(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("feeder"), bool):
            return data | {"feeder": data.get("id") if data["feeder"] else None}
        return data

    @model_validator(mode="after")
    def _measures_one_current(self) -> Self:
        if self.branch and self.feeder:
            raise ValueError("give branch or feeder, not both")
        return self

    @property
    def line_kv(self) -> float:
        """The nominal voltage between lines in kV, to three digits: 88912 V to earth is 154 kV."""
        volts = self.nominal_voltage * (math.sqrt(3) if self.wiring == "phase" else 1)
        return float(f"{volts / 1000:.3g}")

    def at(self, moment: datetime) -> Self:
        """The point with the settings that hold at `moment`. A stored point has its latest ones."""
        values = next((values for span, values in self._dated if moment < span.end), None)
        return self if values is None else self.model_copy(update=values)

    def in_week(self, week: Week) -> Self:
        """The point with the settings by which the week is judged: those at its start."""
        return self.at(week.span(self.timezone).start) if self._dated else self

    def versions(self, within: Span = ALL_TIME) -> list[tuple[Span, Self]]:
        """`within`, cut wherever a setting changes, with the settings of each part; oldest first."""
        found = []
        for span, values in self._dated or [(ALL_TIME, {})]:
            if span.overlaps(within):
                version = self.model_copy(update=values)
                version._dated = ()
                found.append((Span(max(span.start, within.start), min(span.end, within.end)), version))
        return found

    @classmethod
    def of_versions(cls, versions: Sequence[tuple[Span, Self]]) -> Self:
        """The inverse of `versions`. Neighbours with the same settings are joined."""
        latest = versions[-1][1].model_copy()
        keys = [key for key, value in latest if any(getattr(each, key) != value for _, each in versions)]
        dated: list[tuple[Span, dict[str, Any]]] = []
        for span, version in versions:
            values = {key: getattr(version, key) for key in keys}
            start = dated.pop()[0].start if dated and dated[-1][1] == values else span.start
            dated.append((Span(start, span.end), values))
        latest._dated = tuple(dated) if keys else ()
        return latest


class Network(Table):
    """Per-unit impedances are on `base_mva`."""

    base_mva: Positive = 100
    buses: tuple[Bus, ...] = Field(default=(), alias="bus")
    branches: tuple[Branch, ...] = Field(default=(), alias="branch")
    infeeds: tuple[Infeed, ...] = Field(default=(), alias="infeed")
    points: tuple[Point, ...] = Field(default=(), alias="point")
    switching: tuple[Switching, ...] = ()

    def in_week(self, week: Week) -> Self:
        """The network with the settings that its points have at the week's start."""
        return self.model_copy(update={"points": tuple(point.in_week(week) for point in self.points)})
