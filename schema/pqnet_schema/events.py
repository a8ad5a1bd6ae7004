"""Events: dips, swells, interruptions, rapid voltage changes and frequency excursions."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from pqnet_schema.quantities import PHASES
from pqnet_schema.records import Origin
from pqnet_schema.values import Hertz, Signed, Size, UtcTime, Volts

MAX_TRACE_SAMPLES = 50_000
LONG_INTERRUPTION_SECONDS = 180

EventKind = Literal["dip", "swell", "interruption", "rapid_change", "frequency_excursion"]

_Channels = Annotated[
    list[Annotated[list[Signed | None], Field(max_length=MAX_TRACE_SAMPLES)]], Field(max_length=PHASES)
]


class Trace(BaseModel):
    """Evenly spaced values, phases x samples, the first of them `offset` seconds after the event's start."""

    model_config = ConfigDict(extra="forbid")

    offset: Signed
    rate: float = Field(gt=0, le=1e8)
    voltage: _Channels
    current: _Channels = Field(default_factory=list)


class Event(BaseModel):
    """One event at one point, however many blocks or records it spans."""

    model_config = ConfigDict(extra="forbid")

    kind: EventKind
    start: UtcTime
    duration: float = Field(ge=0, le=1e9, description="s")
    extreme_voltage: Volts | None = Field(default=None, description="V: the residual or highest voltage")
    phases: list[Annotated[int, Field(ge=1, le=PHASES)]] = Field(default_factory=list, max_length=PHASES)
    reference_voltage: Volts | None = Field(default=None, description="V: nominal or sliding reference")
    largest_change: Size | None = Field(default=None, description="V: ΔUmax of a rapid change")
    steady_change: Size | None = Field(default=None, description="V: ΔUss of a rapid change")
    extreme_frequency: Hertz | None = Field(default=None, description="Hz, of a frequency excursion")
    direction: Literal["downstream", "upstream", "undetermined"] | None = Field(
        default=None, description="The side on which a dip's cause lies, where currents are measured"
    )
    truncated: bool = Field(default=False, description="Its start or end was not seen; it lasted longer")
    origin: Origin = "agent"
    profile: Trace | None = Field(default=None, description="Urms(1/2), and the RMS currents")
    excerpt: Trace | None = Field(default=None, description="Waveforms around the start")

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.duration)

    @property
    def is_long_interruption(self) -> bool:
        """EN 50160 calls an interruption long when it lasts more than three minutes."""
        return self.kind == "interruption" and self.duration > LONG_INTERRUPTION_SECONDS
