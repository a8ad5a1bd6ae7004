"""Captured waveforms as RMS profiles: one cycle, refreshed each half-cycle (IEC 61000-4-30)."""

from collections.abc import Sequence

import numpy as np

from pqnet_central.importers.reading import RmsProfile, Waveform
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.pqdif.ids import Measured, Unit, ValueType
from pqnet_schema.pqdif.model import Channel
from pqnet_schema.pqdif.quantities import PHASES

LEAST_CYCLES, LEAST_SAMPLES_A_CYCLE = 2, 8
_LARGEST = 1e7  # V or A

Samples = tuple[FloatArray, FloatArray]  # seconds after the observation's start, and values


def captured_samples(channel: Channel) -> Samples | None:
    """Those of a phase's voltage or current, if they are enough for an RMS value and have no gap."""
    series = channel.find(ValueType.VAL, ValueType.INST)
    unit = {int(Measured.VOLTAGE): Unit.VOLTS, int(Measured.CURRENT): Unit.AMPS}.get(channel.measured)
    if (
        not series
        or series.unit != unit
        or channel.phase not in PHASES
        or len(series.values) != len(channel.times)
    ):
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(channel.times)
    dense = np.all((steps > 1e-8) & (steps < 1.01 / 50 / LEAST_SAMPLES_A_CYCLE))
    usable = dense and steps.sum() >= LEAST_CYCLES / 50 and np.all(np.abs(series.values) < _LARGEST)
    return (channel.times, series.values) if usable else None


def waveform_profiles(
    start: float, channels: Sequence[tuple[Channel, Samples]], hertz: float | None
) -> list[RmsProfile]:
    """A profile for each voltage of one capture. `start` is that of the observation, on the meter's clock."""
    voltages = {
        PHASES[each.phase]: samples for each, samples in channels if each.measured == Measured.VOLTAGE
    }
    currents = {
        PHASES[each.phase][0]: samples for each, samples in channels if each.measured == Measured.CURRENT
    }
    if not voltages:
        return []
    period = 1 / (hertz if hertz in (50, 60) else _mains_frequency(list(voltages.values())))
    profiles = []
    for (phase, wiring), (times, values) in voltages.items():
        # A value belongs to the time at which its cycle ends.
        ends = np.arange(times[0] + period, times[-1], period / 2)
        energy = np.concatenate([[0], np.cumsum(np.diff(times) * (values[1:] ** 2 + values[:-1] ** 2) / 2)])
        rms = np.sqrt(
            (np.interp(ends, times, energy) - np.interp(ends - period, times, energy)).clip(0) / period
        )
        even = np.linspace(times[0], times[-1], len(times))
        current = np.interp(even, *currents[phase], left=np.nan, right=np.nan) if phase in currents else None
        waveform = Waveform(
            start + times[0], 1 / (even[1] - even[0]), np.interp(even, times, values), current
        )
        ends += start
        profiles.append(RmsProfile(phase, wiring, ends, ends + period / 2, rms, rms, waveform=waveform))
    return profiles


def _mains_frequency(voltages: list[Samples]) -> int:
    """The one after whose period the waveforms repeat best."""

    def change(hertz: int) -> float:
        later = (
            np.interp(times + 1 / hertz, times, values, right=np.nan) - values for times, values in voltages
        )
        return float(sum(np.nanmean(each**2) for each in later))

    return min((50, 60), key=change)
