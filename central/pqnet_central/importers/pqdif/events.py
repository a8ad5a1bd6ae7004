"""PQDIF channels that describe disturbances: RMS profiles, and lists of magnitude and duration."""

import numpy as np

from pqnet_central.importers.reading import RmsProfile
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.ids import Characteristic, Measured, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.model import Channel
from pqnet_schema.pqdif.quantities import PHASES

MAX_LISTED_EVENTS = 100_000  # in one channel
_SCALES: dict[int, float] = {Unit.VOLTS: 1, Unit.PER_UNIT: 1, Unit.PERCENT: 0.01}
_MAGNITUDES = (ValueType.VAL, ValueType.AVG, ValueType.INST, ValueType.MIN, ValueType.MAX)


def is_event_channel(channel: Channel) -> bool:
    """Some programs write trends as phasors too; the profile of a disturbance has steps of a few cycles."""
    if channel.quantity_type == QuantityType.PHASOR:
        # A value at both ends of its interval gives steps of nothing, but never two short ones in a row.
        short = np.diff(channel.times) < 0.15
        return bool((short[1:] & short[:-1]).any() or short[:1].any())
    return channel.quantity_type == QuantityType.EVENT_LIST


def read_profiles(channel: Channel, clock: FloatArray, place: str) -> list[RmsProfile]:
    lowest, highest = channel.find(ValueType.MIN, *_MAGNITUDES), channel.find(ValueType.MAX, *_MAGNITUDES)
    if channel.measured != Measured.VOLTAGE or not lowest or not highest or lowest.unit not in _SCALES:
        return []
    listed = channel.quantity_type == QuantityType.EVENT_LIST
    is_rms = lowest.characteristic in (Characteristic.RMS, Characteristic.NONE)
    if not is_rms or not (listed or channel.phase in PHASES):
        return []
    phase, wiring = PHASES.get(channel.phase, (0, None))
    per_unit = lowest.unit != Unit.VOLTS
    low, high = (series.values * _SCALES[lowest.unit] for series in (lowest, highest))
    durations = _listed_durations(channel) if listed else np.diff(clock, append=2 * clock[-1] - clock[-2])
    for values, most in ((low, 5e6), (high, 5e6), (durations, 1e8)):
        if len(values) != len(clock) or not np.all((values >= 0) & (values <= most)):
            raise InputError(
                f"{place}, channel {channel.name!r}: expected a voltage and a duration for each of its times"
            )
    ends = clock + durations
    if not listed:
        return [RmsProfile(phase, wiring, clock, ends, low, high, per_unit)]
    if len(clock) > MAX_LISTED_EVENTS:
        raise InputError(f"{place}: lists more than the limit of {MAX_LISTED_EVENTS:,} events")
    steps = (slice(index, index + 1) for index in range(len(clock)))
    return [
        RmsProfile(phase, wiring, clock[at], ends[at], low[at], high[at], per_unit, listed=True)
        for at in steps
    ]


def _listed_durations(channel: Channel) -> FloatArray:
    series = channel.find(ValueType.DURATION)
    return np.empty(0) if series is None else series.values
