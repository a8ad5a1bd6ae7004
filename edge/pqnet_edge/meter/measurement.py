"""What the meter gives back."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from pqnet_edge.dsp.arrays import Flags, Floats
from pqnet_schema.events import Event
from pqnet_schema.records import Record


class Completed(NamedTuple):
    """The records and events that a block completed."""

    records: list[Record]
    events: list[Event]


class FrequencyReading(NamedTuple):
    """The frequency over one 10-second clock interval."""

    start: datetime
    hertz: float
    flagged: bool


class Series(NamedTuple):
    """Values (phases x n) at times in seconds since the recording's start. NaN was not measured."""

    seconds: Floats
    values: Floats


@dataclass(frozen=True)
class WindowSeries:
    """10/12-cycle or 150/180-cycle values, with time along the last axis and phases along the first."""

    start: Floats
    end: Floats
    flagged: Flags
    synchronised: Flags
    u_rms: Floats
    u_harmonics: Floats
    u_interharmonics: Floats
    signalling: Floats
    u_unbalance: Floats
    u_unbalance_zero: Floats
    i_rms: Floats
    i_harmonics: Floats


@dataclass(frozen=True)
class Traces:
    """The series behind the records. In `half_cycles` each phase has its own times: its windows' ends."""

    windows: WindowSeries
    three_seconds: WindowSeries
    half_cycles: Series
    pinst: Series
    envelope: Series
    flicker_power: Series | None


@dataclass(frozen=True)
class Measurement:
    """Everything measured in a recording. `summary` is one record over all of it."""

    records: list[Record]
    events: list[Event]
    frequency: list[FrequencyReading]
    summary: Record
    two_hours: list[Record] = field(default_factory=list)
    trace: Traces | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that make strict JSON."""
        return {
            "records": [record.model_dump(mode="json") for record in self.records],
            "events": [event.model_dump(mode="json") for event in self.events],
            "frequency": [
                {**reading._asdict(), "start": reading.start.isoformat().replace("+00:00", "Z")}
                for reading in self.frequency
            ],
            "summary": self.summary.model_dump(mode="json"),
            "two_hours": [record.model_dump(mode="json") for record in self.two_hours],
        }
