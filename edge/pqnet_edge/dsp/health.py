"""Finds missing, stuck and clipped samples, and bridges the first two so that no filter rings."""

import math
from collections.abc import Iterator

import numpy as np

from pqnet_edge.dsp.arrays import Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.resampling import REACH, continue_periodically
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer

LARGEST_SAMPLE = 3e6
"""No supply reaches this many volts or amperes, so anything beyond counts as missing."""

_STUCK_CYCLES = 0.75
_FLAT_CYCLES = 1 / 12
_VOLTAGE_OFFSET, _CURRENT_OFFSET = 0.02, 0.05  # What a recorder may add: of nominal, and of the last peak.
_TRAPPED_VOLTAGE = 0.2
_CLIPPED_VOLTAGE = 0.7
_COARSE_STEPS = 30  # A sine of fewer converter steps has flat tops of its own.
_MAGNITUDE = 0x7FFFFFFF  # The bits of a float32 without its sign.


def _runs(mask: Flags) -> Integers:
    """The first and the end index of each run of True, runs x 2."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


class Spans:
    """Spans of samples in each channel, in order and apart."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._spans: dict[int, Integers] = {}

    def __bool__(self) -> bool:
        return bool(self._spans)

    def add(self, channel: int, spans: Integers) -> None:
        if len(spans):
            edges = np.concatenate([self._spans.get(channel, spans[:0]), spans])
            apart = edges[1:, 0] > edges[:-1, 1]
            self._spans[channel] = np.stack(
                [edges[np.r_[True, apart], 0], edges[np.r_[apart, True], 1]], axis=1
            )

    def touching(self, firsts: Floats, ends: Floats, shortest: float = 0) -> Flags:
        """For each channel, which of these intervals meet a span at least `shortest` samples long."""
        touched = np.zeros((self._channels, *firsts.shape), bool)
        for channel, edges in self._spans.items():
            starts, stops = edges[edges[:, 1] - edges[:, 0] >= shortest].T
            touched[channel] = np.searchsorted(starts, ends) > np.searchsorted(stops, firsts, side="right")
        return touched

    def drop_before(self, position: float) -> None:
        kept = {channel: edges[edges[:, 1] > position] for channel, edges in self._spans.items()}
        self._spans = {channel: edges for channel, edges in kept.items() if len(edges)}


class Screen:
    """Checks samples once, in order. `bridged` holds both the `missing` and the `stuck` spans."""

    def __init__(
        self,
        raw: SlidingBuffer,
        phases: int,
        nominal_voltage: float,
        cycle: float,
        full_scales: Floats,
        table: Floats,
    ) -> None:
        self._raw, self._phases, self._nominal, self._cycle = raw, phases, nominal_voltage, cycle
        self._table = table
        self._limits = np.fmin(full_scales * 0.9999, LARGEST_SAMPLE).astype(np.float32)
        self._flat = max(3, math.ceil(_FLAT_CYCLES * cycle))
        self._stuck_at = np.full(len(raw.data), np.nan, np.float32)
        self.missing, self.stuck, self.bridged, self.clipped = (Spans(len(raw.data)) for _ in range(4))
        self.end = 0

    def advance(self, period: float, *, final: bool) -> None:
        """Check all but the last cycle, in which a flat run cannot be told from a stuck one yet."""
        first, end = self.end, self._raw.end if final else self._raw.end - math.ceil(self._cycle)
        data, origin = self._raw.data, self._raw.start
        for channel, (limit, stuck_at) in enumerate(
            zip(self._limits.tolist(), self._stuck_at.tolist(), strict=True)
        ):
            samples = data[channel, first - origin : self._raw.end - origin]
            if not math.isnan(stuck_at) or _is_suspect(samples, self._flat - 1, limit):
                self._examine(channel, first, end, period)
        self.end = end

    def drop_before(self, position: float) -> None:
        for spans in (self.missing, self.stuck, self.bridged, self.clipped):
            spans.drop_before(position)

    def _examine(self, channel: int, first: int, end: int, period: float) -> None:
        samples, count = self._raw.view(first, self._raw.end)[channel], end - first
        missing = ~(np.abs(samples) < LARGEST_SAMPLE)
        samples[missing] = np.nan
        flats = _runs(samples[1:] == samples[:-1]) + np.array([0, 1])
        flats = flats[flats[:, 1] - flats[:, 0] >= self._flat]
        stuck = np.zeros(samples.size, bool)
        for start, stop in self._stuck_runs(channel, first, samples, flats):
            stuck[start:stop] = True
        self._stuck_at[channel] = samples[count - 1] if count and stuck[count - 1] else np.nan
        bridged = _runs((missing | stuck)[:count]) + first
        clipped = self._clipped(channel, np.where(missing | stuck, np.float32(0), samples), flats)
        for spans, mask in ((self.missing, missing), (self.stuck, stuck), (self.clipped, clipped)):
            spans.add(channel, _runs(mask[:count]) + first)
        self.bridged.add(channel, bridged)
        row = self._raw.data[channel : channel + 1]
        for start, stop in (bridged - self._raw.start).tolist():
            continue_periodically(row, start, stop, start - REACH - 1 - period, period, self._table)

    def _stuck_runs(
        self, channel: int, first: int, samples: Floats, flats: Integers
    ) -> Iterator[tuple[int, int]]:
        if samples.size and samples[0] == self._stuck_at[channel]:
            yield 0, int(_runs(samples == samples[0])[0, 1])
        lead = round(4 * self._cycle)
        for start, stop in flats[flats[:, 1] - flats[:, 0] >= _STUCK_CYCLES * self._cycle].tolist():
            # Trapped charge on a dead line is flat too; only a stuck channel follows a normal wave.
            level, voltage = abs(samples[start]), channel < self._phases
            before = np.nan_to_num(self._raw.view(first + start - lead, first + start)[channel])
            offset = _VOLTAGE_OFFSET * self._nominal if voltage else _CURRENT_OFFSET * np.abs(before).max()
            frozen = level > offset and _alternates(before, self._cycle)
            if frozen or (voltage and level > _TRAPPED_VOLTAGE * self._nominal):
                yield start, stop

    def _clipped(self, channel: int, samples: Floats, flats: Integers) -> Flags:
        """Samples at full scale, or at a high level where the wave stays flat for 30 degrees."""
        levels = np.unique(samples[flats[:, 0]])
        if channel < self._phases:
            rails = levels[np.abs(levels) > _CLIPPED_VOLTAGE * self._nominal]
        else:
            extremes = np.intersect1d(levels, [samples.min(initial=0), samples.max(initial=0)])
            rails = np.array([level for level in extremes if _is_finely_resolved(samples, abs(level))])
        return np.asarray((np.abs(samples) >= self._limits[channel]) | np.isin(samples, rails))


def _is_finely_resolved(samples: Floats, level: float) -> bool:
    """False if `level` is only a few steps of a converter."""
    gaps = np.diff(np.unique(samples[np.abs(samples) > level / 4]))
    if gaps.size < 2:
        return False
    steps = gaps / gaps.min()
    return not (level < _COARSE_STEPS * gaps.min() and np.allclose(steps, np.round(steps), atol=0.01))


def _alternates(samples: Floats, cycle: float) -> bool:
    """True if the wave swings at the mains frequency, and still does in its last cycle."""
    wave, half = samples - samples.mean(), round(cycle / 2)
    products = wave[half:] * wave[:-half]
    return bool(max(products.mean(), products[-half:].mean()) < -0.2 * np.mean(wave**2))


@kernel
def _is_suspect(samples: Floats, lag: int, limit: float) -> bool:
    """A quick test, so that a healthy channel skips the full one.

    It works on the samples' bits: without the sign these sort as the magnitudes do, with NaN highest.
    """
    bits, allowed = samples.view(np.int32), np.int32(np.float32(limit).view(np.int32) - 1)
    following, later = bits[1:], bits[lag:]
    beyond, flat = np.int32(0), np.int32(0)
    for n in range(later.size):
        x = bits[n]
        beyond = np.int32(beyond | np.int32(allowed - np.int32(x & _MAGNITUDE)))
        flat = np.int32(flat | np.int32(x & -np.int32((x == following[n]) & (x == later[n]))))
    for n in range(later.size, bits.size):
        beyond = np.int32(beyond | np.int32(allowed - np.int32(bits[n] & _MAGNITUDE)))
    return bool(beyond < 0 or flat & _MAGNITUDE)
