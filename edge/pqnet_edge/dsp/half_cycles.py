"""Urms(1/2): the RMS over one cycle from each zero crossing of the channel's own fundamental."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import WIDTH, load, total, zeros
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.synchronisation import Tracker

# A phase's crossing is paired with the first phase's latest one. The cut lies 30° before that, as far as
# can be from the crossings of a three-phase supply, so that no value is taken twice or skipped.
_LEAD = 1 / 12
_MANY_SAMPLES = 48
_JUMP = 0.02  # Of the period, from one window to the next.
_STRADDLING = 4  # Windows either side of a jump that may hold some of both frequencies.
_LAST_LANES = np.repeat(
    np.array([0, 1], np.float32), WIDTH
)  # Loaded from index n, it keeps the last n lanes.


def crossing_number(tracker: Tracker, position: float) -> int:
    """The number of the first phase's next zero crossing."""
    return math.ceil(2 * tracker.angle_at(0, position) - 0.5)


def cycle_windows(tracker: Tracker, phases: int, first: int, end: int) -> tuple[Floats, Floats]:
    """Where each phase's windows start (phases x n) for these crossings, and how long they are (n)."""
    starts, (middles, periods) = np.empty((phases, end - first)), np.empty((2, end - first))
    _place_windows(*tracker.series, first, starts, middles, periods)
    if tracker.correct_periods(middles, periods):
        # Where a long period gives way to a short one, no window may end before the one before it.
        periods = np.maximum(periods, np.maximum.accumulate(starts[0] + periods) - starts[0] - 1e-6)
    return starts, periods


def cycle_rms(raw: SlidingBuffer, rows: slice, starts: Floats, periods: Floats) -> Floats:
    """The RMS of each of these rows over its windows, whose edges fall between samples."""
    values = np.empty(starts.shape)
    if not _cycle_rms(raw.data[rows], raw.start, np.ascontiguousarray(starts), periods, values):
        return values
    for jump in np.flatnonzero(np.abs(np.diff(periods)) > _JUMP * periods[1:]):
        near = slice(max(jump + 1 - _STRADDLING, 0), jump + 1 + _STRADDLING)
        samples = raw.view(raw.start, raw.end)[rows]
        _between_crossings(samples, starts[:, near] - raw.start, periods[near], values[:, near])
    return values


def _between_crossings(samples: Floats, starts: Floats, periods: Floats, values: Floats) -> None:
    """No one period fits a window with two frequencies in it, so measure the two half-waves nearest to it."""
    shortest, longest = 0.95 * periods.min(), 1.05 * periods.max()
    for row, wave in enumerate(samples):
        first = max(int(starts[row, 0] - longest), 0)
        part = wave[first : int(starts[row, -1] + 2 * longest)].astype(np.float64)
        before = np.flatnonzero((part[:-1] < 0) != (part[1:] < 0))
        crossings = before + part[before] / (part[before] - part[before + 1])
        crossings = crossings[np.diff(crossings, prepend=-np.inf) > shortest / 4]  # Noise crosses again.
        if crossings.size < 3:
            continue
        energy = np.interp(crossings + 0.5, np.arange(part.size + 1), np.r_[0, np.cumsum(part**2)])
        lengths, middles = crossings[2:] - crossings[:-2], (crossings[2:] + crossings[:-2]) / 2
        apart = np.abs(middles - (starts[row] - first + periods / 2)[:, None])
        at = apart.argmin(axis=1)
        fits = (lengths[at] > shortest) & (lengths[at] < longest) & (apart.min(axis=1) < longest / 3)
        values[row, fits] = np.sqrt((energy[2:] - energy[:-2]) / lengths)[at[fits]]


@kernel
def _between_steps(series: Floats, count: int, step: float) -> float:
    """Linear interpolation in the first `count` values, held at both ends."""
    step = min(max(step, 0.0), count - 1.0)
    before = min(int(step), count - 2)
    return float(series[before] + (step - before) * (series[before + 1] - series[before]))


@kernel
def _place_windows(
    origin: float,
    spacing: float,
    rate: float,
    frequency: Floats,
    angles: Floats,
    first: int,
    starts: Floats,
    middles: Floats,
    periods: Floats,
) -> None:
    """The first five arguments are a `TrackedSeries`. Times are in its steps until they are stored."""
    count, before, ahead, steps_a_second = frequency.size, 0, 0.0, rate / spacing
    for n in range(periods.size):
        angle = (first + n) / 2 + 0.25
        while before < count - 2 and angles[0, before + 1] <= angle:
            before += 1
        part = (angle - angles[0, before]) / (angles[0, before + 1] - angles[0, before])
        crossing = before + min(max(part, 0.0), 1.0)
        if n == 0:
            ahead = steps_a_second / _between_steps(frequency, count, crossing) / 2
        cycle = steps_a_second / _between_steps(frequency, count, crossing + ahead)
        middles[n] = origin + (crossing + cycle / 2) * spacing
        periods[n] = rate / _between_steps(frequency, count, crossing + cycle / 2)
        for phase in range(len(starts)):
            lag = angle - _between_steps(angles[phase], count, crossing) + _LEAD
            starts[phase, n] = origin + (crossing + (lag - np.floor(2 * lag) / 2 - _LEAD) * cycle) * spacing


@kernel
def _unit_sum(head: float, tail: float, period: float) -> float:
    """What the sum below gives for a sine of RMS 1: with few samples to a cycle, not quite the period.

    The window opens `head` into its first sample's time and closes `tail` into its last one's.
    """
    if period > _MANY_SAMPLES:
        return period
    turn = 4 * math.pi / period
    ripple = (math.sin(turn * head) - math.sin(turn * tail)) / (2 * math.sin(turn / 2))
    return period - ripple + head * math.cos(turn * (head - 0.5)) - tail * math.cos(turn * (tail - 0.5))


@kernel
def _cycle_rms(raw: Floats, origin: int, starts: Floats, periods: Floats, values: Floats) -> bool:
    """Returns whether the period jumps anywhere."""
    for row in range(len(starts)):
        samples = raw[row]
        for n in range(periods.size):
            opening = starts[row, n] - origin + 0.5
            closing = opening + periods[n]
            first, last = int(opening), int(closing)
            at, stop = row * raw.shape[1] + first, row * raw.shape[1] + last
            x = load(raw, stop - WIDTH) * load(_LAST_LANES, (last - first) % WIDTH)
            even, odd = x * x, zeros()
            for k in range((last - first) // WIDTH):
                x = load(raw, at + k * WIDTH)
                even, odd = odd + x * x, even
            whole = total(even + odd)
            head, tail = opening - first, closing - last
            edges = tail * samples[last] * samples[last] - head * samples[first] * samples[first]
            values[row, n] = math.sqrt(abs(whole + edges) / _unit_sum(head, tail, periods[n]))
    jumps = False
    for n in range(periods.size - 1):
        jumps |= abs(periods[n + 1] - periods[n]) > _JUMP * periods[n + 1]
    return jumps
