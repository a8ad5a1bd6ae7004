"""Reading a signal between its samples."""

import math
from functools import lru_cache

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import WIDTH, gather, load, spread, store, total, zeros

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
    signal: Floats, start: float, end: float, table: Floats, frames: Floats, points: Floats
) -> None:
    """Fill `points` (n x WIDTH) with up to WIDTH rows of `signal`, evenly spaced from `start` up to `end`.

    The samples are first interleaved in `frames`, so that each tap serves all channels in one instruction.
    """
    first = int(start) + 1 - REACH
    for n in range(int(end) + REACH + 1 - first):
        store(frames, n * WIDTH, gather(signal, first + n, signal.shape[1], len(signal)))
    position, step = int((start - int(start)) * 2.0**32), int((end - start) / len(points) * 2.0**32)
    for n in range(len(points)):
        taps, at = (((position & 0xFFFFFFFF) * len(table)) >> 32) * _TAPS, (position >> 32) * WIDTH
        early, late = zeros(), zeros()
        for k in range(REACH):
            early = early + load(frames, at + k * WIDTH) * spread(table, taps + k)
            late = late + load(frames, at + (k + REACH) * WIDTH) * spread(table, taps + k + REACH)
        store(points, n * WIDTH, early + late)
        position += step
