"""Resamples, multiplies and transforms each window while it is in the cache, eight channels at a time."""

from typing import NamedTuple

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.fourier import PAIR, real_transform, tables
from pqnet_edge.dsp.resampling import REACH, resample_window
from pqnet_edge.dsp.simd import WIDTH, aligned, load, spread, store, zeros

_HALF, _HANN_POWER = range(2)
_CONSTANTS = np.array([0.5, 1 / 1.5], np.float32)
_MEANS = 4  # A channel's square, and its products with the first three channels.


class Transforms(NamedTuple):
    """All are windows x channels, and but for the first have one more axis."""

    mean_squares: Floats
    products: Floats  # The mean product with each of the first three channels.
    bands: Floats  # Sums of squared lines of the unscaled transform.
    lines: Complexes


def transform_windows(
    signal: Floats, edges: Floats, table: Floats, size: int, bands: Integers, tapered: Flags, wanted: Integers
) -> Transforms:
    """Transform `size` points of each window between `edges`.

    A row of `bands` is a first line, a last line and whether these two count half; bands beyond the spectrum
    read 0. They are taken through a Hann window where `tapered`. `wanted` names each window's `lines`.
    """
    count, channels, sets = len(tapered), len(signal), -(-len(signal) // WIDTH)
    length = min(size // 2, max(bands[:, 1].max(), wanted.max()) + 2)
    frames = aligned(int(np.diff(edges).max()) + 2 * REACH + 2, WIDTH)
    scratch = frames, aligned(sets, size, WIDTH), aligned(length, PAIR), aligned(length, WIDTH)
    out = np.empty((count, sets, _MEANS + len(bands) + 2 * wanted.shape[1], WIDTH), np.float32)
    _transform(signal, edges, table, *tables(size), bands, tapered, wanted, *scratch, out)
    by_channel = out.transpose(0, 1, 3, 2).reshape(count, sets * WIDTH, -1)[:, :channels]
    means, lines = by_channel[..., :_MEANS] / size, by_channel[..., _MEANS + len(bands) :] / 2
    sums = by_channel[..., _MEANS : _MEANS + len(bands)] / 4
    return Transforms(means[..., 0], means[..., 1:], sums, lines[..., ::2] + 1j * lines[..., 1::2])


@kernel
def _multiply(points: Floats, first_set: Floats, out: Floats) -> None:
    own, first, second, third = zeros(), zeros(), zeros(), zeros()
    for at in range(0, points.size, WIDTH):
        x = load(points, at)
        own, first = own + x * x, first + x * spread(first_set, at)
        second, third = second + x * spread(first_set, at + 1), third + x * spread(first_set, at + 2)
    store(out, 0, own)
    store(out, WIDTH, first)
    store(out, 2 * WIDTH, second)
    store(out, 3 * WIDTH, third)


@kernel
def _sum_bands(lines: Floats, tapered: bool, bands: Integers, squares: Floats, out: Floats) -> None:
    half, hann_power = spread(_CONSTANTS, _HALF), spread(_CONSTANTS, _HANN_POWER)
    for line in range(1, len(lines) - 1):
        at = line * PAIR
        real, imaginary = load(lines, at), load(lines, at + WIDTH)
        if tapered:  # The Hann window as a convolution.
            real = real - half * (load(lines, at - PAIR) + load(lines, at + PAIR))
            imaginary = imaginary - half * (load(lines, at + WIDTH - PAIR) + load(lines, at + WIDTH + PAIR))
        square = real * real + imaginary * imaginary
        store(squares, line * WIDTH, square * hann_power if tapered else square)
    for band in range(len(bands)):
        first, last, result = bands[band, 0], bands[band, 1], zeros()
        if last < len(squares):
            for line in range(first, last + 1):
                square = load(squares, line * WIDTH)
                result = result + (square * half if bands[band, 2] and line in (first, last) else square)
        store(out, (_MEANS + band) * WIDTH, result)


@kernel
def _transform(
    signal: Floats,
    edges: Floats,
    table: Floats,
    twiddles: Floats,
    places: Integers,
    bands: Integers,
    tapered: Flags,
    wanted: Integers,
    frames: Floats,
    points: Floats,
    lines: Floats,
    squares: Floats,
    out: Floats,
) -> None:
    for window in range(len(out)):
        for group in range(len(points)):
            rows = signal[group * WIDTH : (group + 1) * WIDTH]
            resample_window(rows, edges[window], edges[window + 1], table, frames, points[group])
            _multiply(points[group], points[0], out[window, group])
        for group in range(len(points)):
            result = out[window, group]
            real_transform(points[group], twiddles, places, lines)
            _sum_bands(lines, tapered[window], bands, squares, result)
            for k in range(wanted.shape[1]):
                at, place = wanted[window, k] * PAIR, (_MEANS + len(bands) + 2 * k) * WIDTH
                store(result, place, load(lines, at))
                store(result, place + WIDTH, load(lines, at + WIDTH))
