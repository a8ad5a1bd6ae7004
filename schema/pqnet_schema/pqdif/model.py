"""What a PQDIF file holds, with shares, increments, scales and transducer ratios already worked out."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    value_type: str  # ids.ValueType
    characteristic: str  # ids.Characteristic
    unit: int  # ids.Unit
    values: FloatArray  # may be empty; may be shared with other series, so never change it in place
    nominal: float | None = None  # as the file declares it, which is often wrong


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    quantity_type: str  # ids.QuantityType
    measured: int  # ids.Measured
    phase: int  # ids.Phase
    times: FloatArray  # seconds after the observation's start; empty if the channel has no time axis
    series: tuple[Series, ...]  # all but the time axis
    group: int | None = None  # the order of a harmonic
    frequency: float | None = None  # hertz, of a spectral line

    def find(self, *value_types: str) -> Series | None:
        """The first series with values among these types, in order of preference."""
        found = (s for wanted in value_types for s in self.series if s.value_type == wanted and s.values.size)
        return next(found, None)


@dataclass(frozen=True)
class Instrument:
    """The instrument behind an observation."""

    name: str
    time_zone: str = ""  # free text
    nominal_frequency: float | None = None
    simulated: bool = False
    serial: str = ""


@dataclass(frozen=True, eq=False)
class Observation:
    name: str
    start: datetime  # as written, with no zone
    source: Instrument
    channels: tuple[Channel, ...]
    place: str = ""  # for messages: the file, the record's number and its offset
