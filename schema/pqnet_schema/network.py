"""The network: buses, branches, infeeds and the points where meters sit."""

import math
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pqnet_schema.records import Wiring
from pqnet_schema.toml_file import Table
from pqnet_schema.zones import time_zone

DEFAULT_RULES = "en50160"


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if not text.isprintable() and any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("must not contain control characters or line breaks")
    return text


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Name = Annotated[
    str, Field(min_length=1, max_length=200), BeforeValidator(_number_as_text), AfterValidator(_printable)
]
Positive = Annotated[float, Field(gt=0, le=1e9)]
ZoneName = Annotated[str, AfterValidator(lambda name: str(time_zone(name)))]
MailAddress = Annotated[str, Field(pattern=r"^[^@\s<>,;]+@[^@\s<>,;]+$"), AfterValidator(_printable)]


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

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("from and to are the same bus")
        return self


class Infeed(Table):
    """A generator or outside grid, by its short-circuit impedance."""

    bus: Name
    r_pu: float = Field(default=0, ge=0)
    x_pu: float = Field(ge=0)

    @model_validator(mode="after")
    def _has_an_impedance(self) -> Self:
        if self.r_pu == self.x_pu == 0:
            raise ValueError("r_pu and x_pu are both zero")
        return self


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


class Network(Table):
    """Per-unit impedances are on `base_mva`."""

    base_mva: Positive = 100
    buses: tuple[Bus, ...] = Field(default=(), alias="bus")
    branches: tuple[Branch, ...] = Field(default=(), alias="branch")
    infeeds: tuple[Infeed, ...] = Field(default=(), alias="infeed")
    points: tuple[Point, ...] = Field(default=(), alias="point")
