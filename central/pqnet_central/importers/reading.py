"""What was read from one file, and how it was understood."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pqnet_central.analysis.compliance.statistics import count_usable, percentiles
from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.trend import FloatArray, Trend
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.periods import Span
from pqnet_schema.records import Wiring

MOST_WARNINGS = 12
NOT_IMPORTED = "not imported"  # the meaning of a column that pqnet does not know


@dataclass(frozen=True)
class ColumnReport:
    """One line of the preview. The statistics are of the whole column, in the unit that `meaning` names."""

    name: str
    meaning: str
    used: bool = False
    count: int | None = None
    minimum: float | None = None
    maximum: float | None = None
    p95: float | None = None

    @classmethod
    def left_out(cls, name: str, reason: str | None) -> Self:
        return cls(name, f"left out: {reason}" if reason else NOT_IMPORTED)

    @classmethod
    def of_values(cls, name: str, meaning: ColumnKey, values: FloatArray) -> Self:
        if not (count := int(count_usable(values))):
            return cls(name, meaning.label, True, 0)
        figures = np.fmin.reduce(values), np.fmax.reduce(values), percentiles(values, 95)
        return cls(name, meaning.label, True, count, *map(float, figures))


@dataclass(frozen=True, eq=False)
class RmsProfile:
    """The RMS voltage of one channel during a disturbance. A listed event is a profile of one step."""

    phase: int
    wiring: Wiring | None
    starts: FloatArray  # UTC seconds
    ends: FloatArray
    lowest: FloatArray
    highest: FloatArray
    per_unit: bool = False  # of the nominal voltage; otherwise volts
    listed: bool = False
    waveform: "Waveform | None" = None  # if the profile was worked out from one


@dataclass(frozen=True, eq=False)
class Waveform:
    """The samples of one captured voltage, from `start` (UTC seconds) on, and its phase's current."""

    start: float
    rate: float
    voltage: FloatArray
    current: FloatArray | None = None


@dataclass
class Measurements:
    """What a file holds for one point or instrument."""

    trends: list[Trend] = field(default_factory=list)
    captures: list[list[RmsProfile]] = field(default_factory=list)  # the channels of each disturbance
    zone: str | None = None  # as the file states it
    nominal_frequency: float | None = None
    doubts: list[Doubt] = field(default_factory=list)  # of this point alone; the file's concern every point
    site: str | None = None  # this and the instrument's serial number, as the file states them
    serial: str | None = None


@dataclass
class ParsedFile:
    file: str
    format: str
    columns: list[ColumnReport] = field(default_factory=list)
    sources: dict[str, Measurements] = field(default_factory=dict)  # by the file's own name for each, or ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    settled_units: dict[str, str] = field(default_factory=dict)  # by heading, where the numbers showed one
    # By source: the zone in which stamps without an offset were read, and whether that was only assumed.
    zones: dict[str, tuple[str, bool]] = field(default_factory=dict)

    def doubt(
        self, kind: DoubtKind, text: str, quantities: Iterable[str] = (), span: Span | None = None
    ) -> None:
        """Store a guess or an omission with the records. Unlike a note, it reaches every result."""
        doubt = Doubt(kind=kind, text=text, quantities=tuple(quantities), file=self.file)
        if (doubt := doubt.during(span) if span else doubt) not in self.doubts:
            self.doubts.append(doubt)

    def guess(self, kind: DoubtKind, text: str, quantities: Iterable[str] = ()) -> None:
        """A doubt that is also a note."""
        self.note(text)
        self.doubt(kind, text, quantities)

    def caution(self, kind: DoubtKind, text: str, quantities: Iterable[str] = ()) -> None:
        """A doubt that is also a warning."""
        self.warn(text)
        self.doubt(kind, text, quantities)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) <= MOST_WARNINGS:
            self.warnings.append(
                text if len(self.warnings) < MOST_WARNINGS else "More warnings are left out."
            )
