"""What the meter gives back."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pqnet_edge.dsp.arrays import Flags, Floats
from pqnet_edge.events.excursions import FrequencyReading
from pqnet_schema.errors import PqnetError
from pqnet_schema.events import Event
from pqnet_schema.frames import events_frame, records_frame
from pqnet_schema.records import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

    from pqnet_edge.flicker.impedance import ImpedanceEvidence


class Completed(NamedTuple):
    """The records and events that a block completed."""

    records: list[Record]
    events: list[Event]


class PhaseSeries(NamedTuple):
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
    half_cycles: PhaseSeries
    pinst: PhaseSeries
    envelope: PhaseSeries
    flicker_power: PhaseSeries | None
    impedance: "ImpedanceEvidence | None" = None  # what the summary's estimate, or its refusal, rests on


@dataclass(frozen=True)
class MeasuredSource:
    """The files and channels that a measurement was made from, and what was assumed about them."""

    files: tuple[Path, ...]
    lamp: int
    feeder: str
    voltage_channels: tuple[str, ...]
    current_channels: tuple[str, ...]
    wiring: str | None  # None: two phases to neutral
    rate: float
    nominal_voltage: float
    nominal_frequency: int
    assumptions: tuple[str, ...]
    start: datetime | None  # None for a file with no clock
    currents_are_guessed: bool

    def to_dict(self) -> dict[str, Any]:
        """Without the last two fields, which the assumptions and the summary tell."""
        facts = asdict(self)
        del facts["start"], facts["currents_are_guessed"]
        return {
            name: list(map(str, each)) if isinstance(each, tuple) else each for name, each in facts.items()
        }


class MeasurementViews(NamedTuple):
    """How a measurement is shown. The package `pqnet` supplies them: the edge has no plotting library."""

    html: "Callable[[Measurement], str]"
    figure: "Callable[[Measurement], Figure]"


@dataclass(frozen=True)
class Measurement:
    """Everything measured in a recording. A notebook shows it as `pqnet measure` prints it.

    Attributes
    ----------
    records : list of Record
        One for each whole 10-minute clock interval (IEC 61000-4-30, 4.5).
    events : list of Event
        Dips, swells, interruptions, rapid voltage changes and frequency excursions.
    frequency : list of FrequencyReading
        The frequency [Hz] of each 10-second clock interval (IEC 61000-4-30, 5.1).
    summary : Record
        One record over the whole recording, however short.
    two_hours : list of Record
        One for each whole 2-hour clock interval.
    trace : Traces or None
        The series behind the records, if `trace=True` was given.
    source : MeasuredSource or None
        The `files`, `feeder`, channels and `assumptions`, if files were measured.

    Examples
    --------
    >>> import numpy as np, pqnet
    >>> t = np.arange(6400) / 3200
    >>> u = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * t) * np.where(abs(t - 1) < 0.1, 0.6, 1)
    >>> measurement = pqnet.measure(u, rate=3200, nominal_voltage=230, trace=True)
    >>> measurement.events_frame()["kind"].tolist()
    ['dip']
    >>> figure = measurement.plot()
    """

    views: ClassVar[MeasurementViews | None] = None

    records: list[Record]
    events: list[Event]
    frequency: list[FrequencyReading]
    summary: Record
    two_hours: list[Record] = field(default_factory=list)
    trace: Traces | None = None
    source: MeasuredSource | None = None

    def records_frame(self) -> "DataFrame":
        """The 10-minute records: indexed by their start in UTC, with the columns of the record CSV."""
        return records_frame(self.records)

    def events_frame(self) -> "DataFrame":
        """The events, a row each: `start` in UTC, `duration` [s], `extreme_voltage` [V] and so on."""
        return events_frame(self.events)

    def plot(self) -> "Figure":
        """A matplotlib figure of the voltage envelope, Pinst and flicker power against time.

        Above them are Pst with and without the feeder, and the fit that the impedance rests on.
        Without `trace` it shows the 10-minute voltage and Pst, and the events.
        """
        if self.views is None:
            raise PqnetError("to plot a measurement, first run `from pqnet import Measurement`")
        return self.views.figure(self)

    def _repr_html_(self) -> str | None:
        return self.views.html(self) if self.views else None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that make strict JSON. For a file, this is what `pqnet measure --json` prints."""
        return {
            **({"source": self.source.to_dict()} if self.source else {}),
            "records": [record.model_dump(mode="json") for record in self.records],
            "events": [event.model_dump(mode="json") for event in self.events],
            "frequency": [
                {**reading._asdict(), "start": reading.start.isoformat().replace("+00:00", "Z")}
                for reading in self.frequency
            ],
            "summary": self.summary.model_dump(mode="json"),
            "two_hours": [record.model_dump(mode="json") for record in self.two_hours],
        }
