"""Resamples, multiplies and transforms each window while it is in the cache, eight channels at a time."""

from typing import NamedTuple

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.fourier import PAIR, real_transform, tables
from pqnet_edge.dsp.resampling import BANDWIDTH, resample_window
from pqnet_edge.dsp.simd import WIDTH, aligned, load, spread, store, zeros

_HALF, _HANN_POWER = range(2)
_CONSTANTS = np.array([0.5, 1 / 1.5], np.float32)
_MEANS = 4  # A channel's square, and its products with the first three channels.


class Transforms(NamedTuple):
    """All are windows x channels, and but for the first have one more axis."""

    mean_squares: Floats
    products: Floats  # The mean product with each of the first three channels.
    lines: Complexes  # RMS


class WindowTransform:
    """Transforms `size` points of each window, and keeps its working memory from call to call.

    A row of `bands` is a first line, a last line and whether these two count half. A band reads NaN where its
    entry in `top_lines` is beyond the bandwidth, and otherwise 0 where it is beyond the spectrum.
    """

    def __init__(self, channels: int, size: int, table: Floats, bands: Integers, top_lines: Floats) -> None:
        self.size, self._highest = size, int(bands[:, 1].max())
        self._tables = table, *tables(size), bands, top_lines
        self._points = aligned(-(-channels // WIDTH), size, WIDTH)
        self._lines, self._squares = aligned(size // 2, PAIR), aligned(size // 2, WIDTH)
        self._sums = aligned(max(len(bands), _MEANS), WIDTH)

    def apply(
        self, signal: Floats, edges: Floats, tapered: Flags, wanted: Integers, bands: Floats
    ) -> Transforms:
        """The windows between `edges`. `wanted` names each window's `lines`.

        The bands' mean squares go into the first columns of `bands`, through a Hann window where `tapered`.
        """
        length = max(self._highest, int(wanted.max())) + 2
        scratch = self._points, self._lines[:length], self._squares[:length], self._sums
        means = np.empty((len(tapered), len(signal), _MEANS), np.float32)
        lines = np.empty((len(tapered), len(signal), wanted.shape[1]), np.complex64)
        _transform(signal, edges, tapered, wanted, *self._tables, *scratch, means, bands, lines)
        return Transforms(means[..., 0], means[..., 1:], lines)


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
                result = result + load(squares, line * WIDTH)
            if bands[band, 2]:
                result = result - half * (load(squares, first * WIDTH) + load(squares, last * WIDTH))
        store(out, band * WIDTH, result)


@kernel
def _transform(
    signal: Floats,
    edges: Floats,
    tapered: Flags,
    wanted: Integers,
    table: Floats,
    twiddles: Floats,
    places: Integers,
    bands: Integers,
    top_lines: Floats,
    points: Floats,
    lines: Floats,
    squares: Floats,
    sums: Floats,
    means_out: Floats,
    bands_out: Floats,
    lines_out: Complexes,
) -> None:
    size, scales = points.shape[1], np.empty(len(bands), np.float32)
    to_rms, to_square = np.float32(0.5**0.5 / size), np.float32(0.5 / size**2)  # The lines come doubled.
    for window in range(len(tapered)):
        start, end = edges[window], edges[window + 1]
        for band in range(len(bands)):
            scales[band] = to_square if top_lines[band] <= BANDWIDTH * (end - start) else np.float32(np.nan)
        for group in range(len(points)):
            first = group * WIDTH
            resample_window(signal, group, start, end, table, points, sums)
            for lane in range(min(WIDTH, len(signal) - first)):
                for k in range(_MEANS):
                    means_out[window, first + lane, k] = sums[k, lane] / size
        for group in range(len(points)):
            first = group * WIDTH
            real_transform(points[group], twiddles, places, lines)
            _sum_bands(lines, tapered[window], bands, squares, sums)
            for lane in range(min(WIDTH, len(signal) - first)):
                out = bands_out[window, first + lane]
                for band in range(len(bands)):
                    out[band] = sums[band, np.uintp(lane)] * scales[band]
            for k in range(wanted.shape[1]):
                at = wanted[window, k]
                for lane in range(min(WIDTH, len(signal) - first)):
                    line = complex(lines[at, lane] * to_rms, lines[at, lane + WIDTH] * to_rms)
                    lines_out[window, first + lane, k] = line
