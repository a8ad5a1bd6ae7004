"""Plays a signal, given as a function of time, to the public meter."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqnet import Measurement, Meter
from pqnet.conformance.case import Reading

Floats = NDArray[np.float64]
Waveform = Callable[[Floats], Floats]

TICK = datetime(2026, 1, 5, tzinfo=UTC)
"""Time zero of every signal: a 10-minute and a 2-hour tick of the clock."""

_BLOCK = 2**16


def play(
    voltage: Waveform,
    current: Waveform | None = None,
    *,
    first: float,
    last: float,
    rate: float,
    **settings: Any,
) -> Measurement:
    """Samples lie midway between multiples of the period, so that a jump on a whole second has no bias."""
    first += 0.5 / rate
    meter = Meter(rate=rate, start=TICK + timedelta(seconds=first), **settings)
    count = round((last - first) * rate)
    for begin in range(0, count, _BLOCK):
        times = first + np.arange(begin, min(begin + _BLOCK, count)) / rate
        meter.feed(voltage(times), current(times) if current else None)
    return meter.finish()


def square_wave(cycles: Floats, step: float) -> Floats:
    """sign(sin(2 pi cycles)), averaged over each sample's `step`: edges rounded to samples add flicker."""

    def integral(position: Floats) -> Floats:
        return 0.5 - np.abs(position % 1 - 0.5)

    return (integral(cycles + step / 2) - integral(cycles - step / 2)) / step


def worst(quantity: str, expected: ArrayLike, measured: Any, tolerance: ArrayLike, unit: str = "") -> Reading:
    """Of many values, the one that uses most of its tolerance, or a missing one."""
    values = np.array(measured, dtype=np.float64)
    if values.size == 0:
        values = np.array(np.nan)
    wanted, got, allowed = (array.ravel() for array in np.broadcast_arrays(expected, values, tolerance))
    index = int(np.argmax(np.abs(got - wanted) / np.maximum(allowed, 1e-12)))
    found = None if np.isnan(got[index]) else float(got[index])
    return Reading(quantity, float(wanted[index]), found, float(allowed[index]), unit)
