"""Settings of flicker attribution. Kept apart so that reading them loads no numerical code."""

import cmath
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


def _numbers_in(text: str) -> list[str]:
    return [part.strip() for part in text.replace("−", "-").split(",")]


class AttributionOptions(BaseModel):
    """How the flicker at a point is attributed. The defaults need no tuning."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    impedance: complex | None = Field(
        default=None, description="Supply impedance in ohms per phase, as R,X; overrides the estimate"
    )
    flicker_power_method: Literal[1, 2, 3] = Field(
        default=3, description="Axelberg's method: 1 sidebands, 2 squared signals, 3 time domain"
    )
    transfer_coefficient: float = Field(
        default=1.0, gt=0, le=100, description="Refers emission and discriminated Pst across a transformer"
    )
    step_threshold: float | None = Field(
        default=None, gt=0, description="Smallest power step, in VA over all phases, to estimate from"
    )
    time_constant: float = Field(default=300.0, ge=1, description="Smoothing of the estimate, in seconds")
    current_wiring: tuple[int, ...] | None = Field(
        default=None, description="For each phase, the current channel that carries it; negative if reversed"
    )
    plant: str | None = Field(
        default=None, min_length=1, description="Feeders of one busbar with the same name here are summed"
    )

    @field_validator("impedance", mode="before")
    @classmethod
    def _read_impedance(cls, value: object) -> object:
        parts = _numbers_in(value) if isinstance(value, str) else value
        if not isinstance(parts, list | tuple):
            return value
        try:
            resistance, reactance = map(float, parts)
        except (TypeError, ValueError):
            raise ValueError("give resistance and reactance in ohms, such as 0.24,0.15") from None
        return complex(resistance, reactance)

    @field_validator("impedance")
    @classmethod
    def _check_impedance(cls, value: complex | None) -> complex | None:
        if value is not None and not (cmath.isfinite(value) and value.real >= 0 and value != 0):
            raise ValueError("a supply impedance is finite, not zero, and has no negative resistance")
        return value

    @field_validator("flicker_power_method", mode="before")
    @classmethod
    def _read_method(cls, value: object) -> object:
        return int(value) if isinstance(value, str) and value.strip().isdecimal() else value

    @field_validator("current_wiring", mode="before")
    @classmethod
    def _read_wiring(cls, value: object) -> object:
        return _numbers_in(value) if isinstance(value, str) else value

    @field_validator("current_wiring")
    @classmethod
    def _check_wiring(cls, value: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if value is not None and sorted(map(abs, value)) != list(range(1, max(len(value), 1) + 1)):
            raise ValueError("name each current channel once, with a minus if it is reversed, such as 1,-2,3")
        return value
