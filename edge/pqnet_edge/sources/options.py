"""What a user can say about a recording. Whatever is left out is worked out from the recording itself."""

import codecs
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from pqnet_edge.sources.clock import read_zone

Positive = Annotated[float, Field(gt=0, lt=1e12, allow_inf_nan=False)]
Ohms = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Wiring = Literal["single_phase", "four_wire", "three_wire"]
DateOrder = Literal["day_first", "month_first"]


class RecordingOptions(BaseModel):
    """The flags of `pqnet measure`, and the keys of a point in the agent's file."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    nominal_voltage: Positive | None = None
    nominal_frequency: Literal[50, 60] | None = None
    lamp: Literal[120, 230] | None = None
    impedance: tuple[Ohms, Ohms] | None = None
    wiring: Wiring | None = None
    voltage: tuple[str, ...] | None = None
    current: tuple[str, ...] | None = None
    feeder: str | None = None
    scale: Positive | None = None
    current_scale: Positive | None = None
    start: datetime | None = None
    timezone: str | None = None
    rate: Positive | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    part: str | None = None
    force: bool = False

    @field_validator("voltage", "current", "impedance", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        if isinstance(value, str | int):
            return [item.strip() for item in str(value).split(",") if item.strip()]
        return value

    @field_validator("wiring", "date_order", mode="before")
    @classmethod
    def _accept_hyphens(cls, value: Any) -> Any:
        return value.strip().lower().replace("-", "_") if isinstance(value, str) else value

    @field_validator("impedance")
    @classmethod
    def _not_zero(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value == (0, 0):
            raise ValueError("a supply impedance cannot be zero")
        return value

    @field_validator("start")
    @classmethod
    def _within_the_calendar(cls, value: datetime | None) -> datetime | None:
        if value is not None and not 1900 <= value.year <= 2200:
            raise ValueError("the year must lie between 1900 and 2200")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None:
            read_zone(value)
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            if value is not None:
                codecs.lookup(value)
                "".encode(value)  # refuses codecs that are not for text, such as zlib
        except LookupError:
            raise ValueError(f"{value!r} is no text encoding; examples: utf-8, cp1251, gbk") from None
        return value
