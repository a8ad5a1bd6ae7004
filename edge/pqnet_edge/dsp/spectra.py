"""Resamples, multiplies and transforms each window while it is in the cache, eight channels at a time."""

from typing import NamedTuple

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.fourier import PAIR, real_transform, tables
from pqnet_edge.dsp.resampling import BANDWIDTH, resample_window
from pqnet_edge.dsp.simd import WIDTH, aligned, load, spread, store, zeros

_HALF = np.array([0.5], np.float32)
_HANN_POWER = 1.5  # Of 1 - cos.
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
        self._lines = aligned(size // 2, PAIR)
        self._sums = aligned(max(len(bands), _MEANS), WIDTH)

    def apply(
        self, signal: Floats, edges: Floats, tapered: Flags, wanted: Integers, bands: Floats
    ) -> Transforms:
        """The windows between `edges`. `wanted` names each window's `lines`.

        The bands' mean squares go into the first columns of `bands`, through a Hann window where `tapered`.
        """
        length = max(self._highest, int(wanted.max())) + 2
        scratch = self._points, self._lines[:length], self._sums
        means = np.empty((len(tapered), len(signal), _MEANS), np.float32)
        lines = np.empty((len(tapered), len(signal), wanted.shape[1]), np.complex64)
        _transform(signal, edges, tapered, wanted, *self._tables, *scratch, means, bands, lines)
        return Transforms(means[..., 0], means[..., 1:], lines)


@kernel
def _taper(lines: Floats) -> None:
    """The Hann window as a convolution, in place, on all lines but the first and the last."""
    half, real_before, imaginary_before = spread(_HALF, 0), load(lines, 0), load(lines, WIDTH)
    for at in range(PAIR, lines.size - PAIR, PAIR):
        real, imaginary = load(lines, at), load(lines, at + WIDTH)
        store(lines, at, real - half * (real_before + load(lines, at + PAIR)))
        store(lines, at + WIDTH, imaginary - half * (imaginary_before + load(lines, at + WIDTH + PAIR)))
        real_before, imaginary_before = real, imaginary


@kernel
def _sum_bands(lines: Floats, bands: Integers, sums: Floats) -> None:
    for band in range(len(bands)):
        first, last, result = bands[band, 0] * PAIR, bands[band, 1] * PAIR, zeros()
        if first <= last < lines.size:
            real, imaginary = load(lines, first), load(lines, first + WIDTH)
            result = real * real + imaginary * imaginary
            if first < last:
                real, imaginary = load(lines, last), load(lines, last + WIDTH)
                result = result + real * real + imaginary * imaginary
            if bands[band, 2]:
                result = result * spread(_HALF, 0)
            for at in range(first + PAIR, last, PAIR):
                real, imaginary = load(lines, at), load(lines, at + WIDTH)
                result = result + (real * real + imaginary * imaginary)
        store(sums, band * WIDTH, result)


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
    sums: Floats,
    means_out: Floats,
    bands_out: Floats,
    lines_out: Complexes,
) -> None:
    size, scales = points.shape[1], np.empty(len(bands), np.float32)
    to_rms, to_square = np.float32(0.5**0.5 / size), np.float32(0.5 / size**2)  # The lines come doubled.
    for window in range(len(tapered)):
        start, end = edges[window], edges[window + 1]
        scale = to_square / _HANN_POWER if tapered[window] else to_square
        for band in range(len(bands)):
            scales[band] = scale if top_lines[band] <= BANDWIDTH * (end - start) else np.nan
        for group in range(len(points)):
            first = group * WIDTH
            resample_window(signal, group, start, end, table, points, sums)
            for lane in range(min(WIDTH, len(signal) - first)):
                for k in range(_MEANS):
                    means_out[window, first + lane, k] = sums[k, lane] / size
        for group in range(len(points)):
            first = group * WIDTH
            real_transform(points[group], twiddles, places, lines)
            for k in range(wanted.shape[1]):
                at = wanted[window, k]
                for lane in range(min(WIDTH, len(signal) - first)):
                    line = complex(lines[at, lane] * to_rms, lines[at, lane + WIDTH] * to_rms)
                    lines_out[window, first + lane, k] = line
            if tapered[window]:
                _taper(lines)
            _sum_bands(lines, bands, sums)
            for lane in range(min(WIDTH, len(signal) - first)):
                out = bands_out[window, first + lane]
                for band in range(len(bands)):
                    out[band] = sums[band, np.uintp(lane)] * scales[band]
