"""The Fourier transform of eight real channels at once, each in its own lane.

It takes the resampler's interleaved points where they lie, in the cache, and yields only the lines in use.
A library's transform, with the copies to and from it, cost as much as all the rest of the meter.
"""

from functools import lru_cache

import numpy as np

from pqnet_edge.dsp.arrays import Floats, Integers
from pqnet_edge.dsp.compiled import kernel, variable
from pqnet_edge.dsp.simd import WIDTH, load, spread, store

PAIR = 2 * WIDTH
"""A complex value is a vector of real parts followed by one of imaginary parts."""


@lru_cache
def tables(size: int) -> tuple[Floats, Integers]:
    """exp(-2πjk / size) as pairs, and where each line of the half-size transform ends up; size = 2^n."""
    places = np.zeros(1, int)
    while places.size < size // 2:
        places = np.concatenate([2 * places, 2 * places + 1])
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32)
    return twiddles, np.append(places, 0) * PAIR


@kernel
def _halve(points: Floats, twiddles: Floats, length: int) -> None:
    """A radix-2 pass over all `length` complex values."""
    for n in range(length // 2):
        a, b = n * PAIR, (n + length // 2) * PAIR
        ar, ai, br, bi = load(points, a), load(points, a + WIDTH), load(points, b), load(points, b + WIDTH)
        wr, wi, dr, di = spread(twiddles, 4 * n), spread(twiddles, 4 * n + 1), ar - br, ai - bi
        store(points, a, ar + br)
        store(points, a + WIDTH, ai + bi)
        store(points, b, dr * wr - di * wi)
        store(points, b + WIDTH, dr * wi + di * wr)


@kernel
def _quarter(points: Floats, twiddles: Floats, first: int, end: int, length: int) -> None:
    """A radix-4 pass over the blocks of `length` complex values from `first` to `end`."""
    apart, turn = length // 4 * PAIR, twiddles.size // length
    for block in range(first, end, length):
        for n in range(length // 4):
            a, w = (block + n) * PAIR, n * turn
            b, c, d = a + apart, a + 2 * apart, a + 3 * apart
            ar, ai, br, bi = (
                load(points, a),
                load(points, a + WIDTH),
                load(points, b),
                load(points, b + WIDTH),
            )
            cr, ci, dr, di = (
                load(points, c),
                load(points, c + WIDTH),
                load(points, d),
                load(points, d + WIDTH),
            )
            ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
            br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
            store(points, a, ar + br)
            store(points, a + WIDTH, ai + bi)
            for place, real, imaginary, at in (
                (b, ar - br, ai - bi, 2 * w),
                (c, cr + di, ci - dr, w),
                (d, cr - di, ci + dr, 3 * w),
            ):
                wr, wi = spread(twiddles, at), spread(twiddles, at + 1)
                store(points, place, real * wr - imaginary * wi)
                store(points, place + WIDTH, real * wi + imaginary * wr)


@kernel
def _last_quarter(points: Floats, first: int, end: int) -> None:
    """`_quarter` for blocks of four values, whose twiddles are all 1."""
    for block in range((end - first) // 4):
        a = (first + 4 * block) * PAIR
        b, c, d = a + PAIR, a + 2 * PAIR, a + 3 * PAIR
        ar, br, cr, dr = load(points, a), load(points, b), load(points, c), load(points, d)
        ai, bi = load(points, a + WIDTH), load(points, b + WIDTH)
        ci, di = load(points, c + WIDTH), load(points, d + WIDTH)
        ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
        br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
        for place, real, imaginary in (
            (a, ar + br, ai + bi),
            (b, ar - br, ai - bi),
            (c, cr + di, ci - dr),
            (d, cr - di, ci + dr),
        ):
            store(points, place, real)
            store(points, place + WIDTH, imaginary)


@kernel
def real_transform(points: Floats, twiddles: Floats, places: Integers, lines: Floats) -> None:
    """Write twice the first lines of the transform of `points` (size x WIDTH), which is overwritten.

    Even and odd points are taken as one complex series of half the length, and parted afterwards.
    """
    half = length = len(points) // 2
    if half & 0xAAAAAAAA:  # No power of four.
        _halve(points, twiddles, half)
        length //= 2
    while length > 256:
        _quarter(points, twiddles, variable(0), half, length)
        length //= 4
    for first in range(0, half, length):  # Each of these blocks stays in the first cache for all its passes.
        part = length
        while part > 4:
            _quarter(points, twiddles, first, first + length, part)
            part //= 4
        if part == 4:
            _last_quarter(points, first, first + length)
    for k in range(len(lines)):
        a, b = places[k], places[half - k]
        ar, ai, br, bi = load(points, a), load(points, a + WIDTH), load(points, b), load(points, b + WIDTH)
        wr, wi, odd_real, odd_imaginary = (
            spread(twiddles, 2 * k),
            spread(twiddles, 2 * k + 1),
            ai + bi,
            br - ar,
        )
        store(lines, k * PAIR, ar + br + odd_real * wr - odd_imaginary * wi)
        store(lines, k * PAIR + WIDTH, ai - bi + odd_real * wi + odd_imaginary * wr)
