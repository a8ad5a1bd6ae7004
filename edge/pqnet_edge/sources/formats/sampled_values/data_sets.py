"""IEC 61850-9-2 sampled values (the 9-2LE and IEC 61869-9 data sets): their channels, rate and times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pqnet_edge.sources.formats.sampled_values.frames import VALUE_BYTES, Sample
from pqnet_edge.sources.recording import COUNTS, AnalogChannel, FloatArray

# Samples a second in 9-2LE (80 and 256 a cycle) and IEC 61869-9.
RATES = (4000, 4800, 5760, 12_800, 14_400, 15_360)
_INVALID = 0b11  # of the quality word: 0 is good; anything else is invalid or questionable
_LE_CHANNELS = (
    *(AnalogChannel(f"I{phase.lower()}", "A", phase) for phase in "ABCN"),
    *(AnalogChannel(f"U{phase.lower()}", "V", phase) for phase in "ABCN"),
)
_LE_UNITS = np.repeat([[0.001], [0.01]], 4, axis=0)


def channels_of(sample: Sample) -> tuple[AnalogChannel, ...]:
    """Only the data set of four currents and four voltages is known without its SCL file."""
    count = len(sample.payload) // VALUE_BYTES
    return _LE_CHANNELS if count == 8 else tuple(AnalogChannel(f"ch{n + 1}", COUNTS) for n in range(count))


def values_of(payloads: list[bytes]) -> FloatArray:
    """Channels x samples; NaN where the merging unit does not vouch for a value."""
    words = np.frombuffer(b"".join(payloads), ">i4").reshape(len(payloads), -1, 2).T
    values = np.where(words[1] & _INVALID, np.nan, words[0])
    return np.ascontiguousarray(values * _LE_UNITS if len(values) == 8 else values)


def estimate_rate(samples: list[Sample]) -> int | None:
    """The standard rate that the counter keeps against the arrival times, if there is one."""
    counters = np.array([sample.counter for sample in samples])
    steps, highest = np.diff(counters), counters.max()
    # The counter starts again each second, so where that is seen it gives the rate exactly.
    if highest + 1 in RATES and (steps < -highest / 2).any():
        return int(highest + 1)
    elapsed = np.diff([sample.arrival for sample in samples])
    plain = (np.abs(steps) < 1000) & (elapsed < 0.1)
    if elapsed[plain].sum() <= 0:
        return None
    pace = steps[plain].sum() / elapsed[plain].sum()
    nearest = min(RATES, key=lambda rate: abs(rate - pace))
    return nearest if abs(pace / nearest - 1) < 0.03 else None


class Piece(NamedTuple):
    """Samples with no break between them."""

    first: int  # counted from 1970
    payloads: list[bytes]
    last: Sample
    follows_gap: bool


class Assembler:
    """Puts a stream's samples on the time axis. A few lost frames become missing samples, more a gap.

    A synchronised counter is the sample's place within its second, and the arrival time names the second.
    From then on the counter leads, since arrival times jitter.
    """

    def __init__(self, rate: int, width: int) -> None:
        self._rate, self._width = rate, width
        self._lost = _INVALID.to_bytes(VALUE_BYTES) * (width // VALUE_BYTES)
        self._last: Sample | None = None
        self._first = 0
        self._payloads: list[bytes] = []
        self._follows_gap = True

    def add(self, sample: Sample) -> Iterator[Piece]:
        """The pieces that this sample completes."""
        step = self._step(sample)
        # Redundant networks deliver every frame twice.
        if len(sample.payload) != self._width or (step is not None and -self._rate // 10 < step <= 0):
            return
        if step is not None and 0 < step <= self._rate // 50:
            self._payloads += [self._lost] * (step - 1)
        else:
            yield from self.flush()
            self._first, self._follows_gap = self._anchor(sample), True
        self._payloads.append(sample.payload)
        self._last = sample
        if len(self._payloads) >= self._rate // 2:
            yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        if self._payloads and self._last is not None:
            piece = Piece(self._first, self._payloads, self._last, self._follows_gap)
            self._first, self._payloads, self._follows_gap = self._first + len(self._payloads), [], False
            yield piece

    def _step(self, sample: Sample) -> int | None:
        """Samples since the last one; None where the counter cannot tell."""
        last = self._last
        if last is None or sample.is_synchronised > last.is_synchronised:
            return None
        period = 65536 if max(sample.counter, last.counter) >= self._rate else self._rate
        step = (sample.counter - last.counter + period // 2) % period - period // 2
        return step if abs(sample.arrival - last.arrival) < 0.75 else None

    def _anchor(self, sample: Sample) -> int:
        if sample.is_synchronised and sample.counter < self._rate:
            return round(sample.arrival - sample.counter / self._rate) * self._rate + sample.counter
        return round(sample.arrival * self._rate)
