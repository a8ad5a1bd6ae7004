"""The meter's options. Thresholds are percentages of the nominal voltage."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from pqnet_edge.flicker.options import AttributionOptions
from pqnet_schema.errors import InputError

LOWEST_RATE, HIGHEST_RATE = 400, 1_000_000

_Positive = Annotated[float, Field(gt=0, le=1e7, allow_inf_nan=False)]


class FeederSettings(AttributionOptions):
    """What may differ between the feeders of one busbar."""

    demand_current: _Positive | None = Field(default=None, description="A; the base of TDD")
    current_full_scale: _Positive | None = Field(default=None, description="A, peak; reaching it is clipping")


class MeterSettings(FeederSettings):
    """Every option of the meter."""

    nominal_voltage: _Positive = Field(description="V, of the channels as wired")
    nominal_frequency: Literal[50, 60] = 50
    lamp: Literal[120, 230] | None = Field(default=None, description="Default: the lamp usual on this supply")
    wiring: Literal["single_phase", "four_wire", "three_wire"] | None = Field(
        default=None, description="three_wire: line voltages. Default: phase to neutral, one to three phases"
    )
    dip_threshold: float = Field(default=90, gt=0, lt=100)
    swell_threshold: float = Field(default=110, gt=100, le=1000)
    interruption_threshold: float = Field(default=5, gt=0, lt=100)
    hysteresis: float = Field(default=2, ge=0, le=20)
    sliding_reference: bool = Field(default=False, description="Judge dips and swells by the last minute")
    rapid_change_threshold: float = Field(default=5, gt=0, le=20)
    rapid_change_hysteresis: float | None = Field(
        default=None, ge=0, description="Default: half the threshold"
    )
    frequency_threshold: float = Field(default=1, gt=0, le=100, description="% off nominal: an excursion")
    signalling_frequency: float | None = Field(default=None, ge=70, le=3000, description="Hz, of the carrier")
    groups: bool = Field(default=False, description="Harmonic and interharmonic groups instead of subgroups")
    thd_order: int = Field(default=40, ge=2, le=50, description="The highest order in THD")
    voltage_full_scale: _Positive | None = Field(default=None, description="V, peak; reaching it is clipping")
    clock_jitter: float = Field(
        default=0.00025, ge=0, le=0.5, description="s; a larger jump in time is a gap"
    )

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        if self.interruption_threshold >= self.dip_threshold:
            raise ValueError("interruption_threshold must lie below dip_threshold")
        if self.hysteresis >= min(100 - self.dip_threshold, self.swell_threshold - 100):
            raise ValueError(
                "hysteresis is so large that a dip or swell would not end at the nominal voltage"
            )
        if (self.rapid_change_hysteresis or 0) >= self.rapid_change_threshold:
            raise ValueError("rapid_change_hysteresis must be smaller than rapid_change_threshold")
        return self

    @property
    def chosen_lamp(self) -> int:
        """The lamp given, else the one for this voltage, else the one usual at this frequency."""
        if self.lamp:
            return self.lamp
        if 115 <= self.nominal_voltage <= 127:
            return 120
        return 230 if self.nominal_frequency == 50 or 220 <= self.nominal_voltage <= 230 else 120

    @property
    def window_cycles(self) -> int:
        return self.nominal_frequency // 5

    @property
    def line_to_line(self) -> bool:
        return self.wiring == "three_wire"


def make_settings(**options: object) -> MeterSettings:
    """Settings from keyword arguments; one InputError names all that are wrong."""
    try:
        return MeterSettings.model_validate(options)
    except ValidationError as error:
        faults = [
            ": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])
            for fault in error.errors()
        ]
        raise InputError(
            "; ".join(faults).replace("Extra inputs are not permitted", "no such option")
        ) from None
