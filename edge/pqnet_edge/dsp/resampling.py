"""Reading a signal between its samples."""

import math
from functools import lru_cache

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import WIDTH, load, pair, spread, store, total, totals, zeros

BANDWIDTH = 0.402
"""The fraction of the sample rate up to which amplitudes are right within 1 %."""

REACH = 8
_TAPS = 2 * REACH


@lru_cache
def interpolation_table(cycle: float) -> Floats:
    """Row r of R holds the taps that read (r + ½) / R of a sample on, for `cycle` samples a mains cycle.

    A least-squares fit that weighs the fundamental most, since its images must vanish beside small harmonics.
    """
    rows = 2 ** max(9, math.ceil(math.log2(5e4 / cycle)))
    tones = np.concatenate([np.linspace(0, BANDWIDTH + 0.006, 96), np.linspace(0.75, 1.25, 8) / cycle])
    weights = np.concatenate([np.geomspace(4, 1, 96), np.full(8, 1000.0)])[:, None]

    def phasors(delays: Floats) -> Floats:
        angles = 2 * np.pi * np.outer(tones, delays)
        return np.vstack([weights * np.cos(angles), weights * np.sin(angles)])

    fit = np.linalg.pinv(phasors(np.arange(1.0 - REACH, REACH + 1)))
    taps = np.einsum("tf,fr->rt", fit, phasors((np.arange(rows) + 0.5) / rows))
    return np.ascontiguousarray(taps, np.float32)


def read_at(signal: Floats, positions: Floats, table: Floats) -> Floats:
    """Every row of `signal` at fractional indices, which are kept REACH samples from its ends."""
    values = np.empty((len(signal), positions.size), np.float32)
    _read_at(signal, np.clip(positions, REACH - 1, signal.shape[1] - REACH - 1), table, values)
    return values


def continue_periodically(
    signal: Floats, first: int, end: int, source: float, period: float, table: Floats
) -> None:
    """Overwrite columns `first` to `end` with repeats of the cycle that begins at index `source`."""
    signal[:, first:end] = read_at(signal, source + (np.arange(first, end) - source) % period, table)


@kernel
def _read_at(signal: Floats, positions: Floats, table: Floats, values: Floats) -> None:
    for n in range(positions.size):
        whole = int(positions[n])
        taps = int((positions[n] - whole) * len(table)) * _TAPS
        early, late = load(table, taps), load(table, taps + WIDTH)
        for row in range(len(signal)):
            at = row * signal.shape[1] + whole + 1 - REACH
            values[row, n] = total(load(signal, at) * early + load(signal, at + WIDTH) * late)


@kernel
def resample_window(
    signal: Floats, group: int, start: float, end: float, table: Floats, points: Floats, sums: Floats
) -> None:
    """Fill `points[group]` (n x WIDTH) with that group of WIDTH rows, evenly spaced from `start` up to `end`.

    `sums` gets four vectors: each row's sum of squares, and of products with each of the first three rows.
    So group 0 comes first. Lanes beyond the last row mean nothing.
    """
    rows, apart, size = len(signal) - group * WIDTH, signal.shape[1], points.shape[1]
    origin, last = group * WIDTH * apart + int(start) + 1 - REACH, (rows - 1) * apart
    second, third = min(apart, last), min(2 * apart, last)
    fifth, sixth, eighth = min(4 * apart, last), min(5 * apart, last), min(7 * apart, last)
    # The position has 32 binary places. The first of them name the table's row, as it has 2^n rows.
    position, step = (origin << 32) + int((start - int(start)) * 2.0**32), int((end - start) / size * 2.0**32)
    shift, mask = 32 - round(math.log2(table.size)), table.size - _TAPS
    squares = by_first = by_second = by_third = gh = zeros()
    for n in range(size):
        taps, at = (position >> shift) & mask, position >> 32
        early, late = load(table, taps), load(table, taps + WIDTH)
        a = load(signal, at) * early + load(signal, at + WIDTH) * late
        b = load(signal, at + second) * early + load(signal, at + second + WIDTH) * late
        c = load(signal, at + third) * early + load(signal, at + third + WIDTH) * late
        d = ef = zeros()
        if rows > 3:
            d = load(signal, at + 3 * apart) * early + load(signal, at + 3 * apart + WIDTH) * late
            e = load(signal, at + fifth) * early + load(signal, at + fifth + WIDTH) * late
            f = load(signal, at + sixth) * early + load(signal, at + sixth + WIDTH) * late
            ef = pair(e, f)
            if rows > 6:
                g = load(signal, at + 6 * apart) * early + load(signal, at + 6 * apart + WIDTH) * late
                h = load(signal, at + eighth) * early + load(signal, at + eighth + WIDTH) * late
                gh = pair(g, h)
        x = totals(pair(a, b), pair(c, d), ef, gh)
        store(points, (group * size + n) * WIDTH, x)
        squares, by_first = squares + x * x, by_first + x * spread(points, n * WIDTH)
        by_second = by_second + x * spread(points, n * WIDTH + 1)
        by_third = by_third + x * spread(points, n * WIDTH + 2)
        position += step
    for k, vector in enumerate((squares, by_first, by_second, by_third)):
        store(sums, k * WIDTH, vector)
