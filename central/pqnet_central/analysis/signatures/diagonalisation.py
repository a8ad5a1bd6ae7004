"""Parting common patterns into sources by their activity and their spectra (joint diagonalisation).

Any rotation of the patterns gives the same cross-spectral matrix. But sources are also uncorrelated within
each interval and each band, which settles the rotation if their sizes differ from one such block to the next.
Pairs are turned in turn, as in Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization".
Each angle gets a chi-square value, to which the network's can be added.
"""

import cmath
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Sums

# A quarter turn only exchanges two patterns.
ANGLES = np.radians(np.arange(-45, 45, 0.5))
UNTURNED = len(ANGLES) // 2
ALLOWED = 6.0  # chi-square over the least, of the angles that are not ruled out
MOST_BACKGROUND = 0.25  # of a pattern's variance, for it to belong to a source
NEARLY_PARALLEL = 0.3  # two patterns' minor axis over the major one

_QUADRUPLED = np.exp(-4j * ANGLES)
_SWEEPS = 8
_AT_REST = 0.01  # radians
_ANGLE_ERROR = 0.015  # radians: a standard error that more data does not lower
# Chi-square needed to turn a pair fully off its usual axes, and more to split a source against background.
_OFF_AXES, _AGAINST_BACKGROUND = 10.0, 25.0
_UNEQUAL = 0.2  # the relative difference of two patterns' background from which it gives them axes
_MIXED_CONTRAST = 0.03  # between a source and the background that lies in its pattern
_OUT_OF_PHASE = 0.05  # of a signal's variance
# Blocks are divided by their size plus this many mean sizes. Else rests, all background, would decide.
_EVENING = 1.5


class Blocks(NamedTuple):
    """Covariances of the patterns' signals: patterns x patterns x 2 x blocks.

    The two halves come from the real and the imaginary parts of the sums, whose errors are independent.
    `signal` is `total` without the local flicker that leaks in, and `quadrature` the imaginary part.
    `wobble` is the RMS part by which a single source's pattern may change from block to block, and
    `contrast` the most by which background can make a minor axis differ from the major one.
    """

    signal: Floats
    total: Floats
    quadrature: Floats
    wobble: float
    contrast: float


class Axes(NamedTuple):
    """Of two patterns: the `angle` of their principal axes, and the `ratio` of the minor one to the major.

    In any direction, between `least` and `background` of the variance is background. The `usual` angle parts
    the background from the rest, or else is that of the principal axes.
    """

    angle: float
    ratio: float
    least: float
    background: float
    usual: float

    @property
    def place(self) -> int:
        """Of the usual angle, in `ANGLES`."""
        return int(round(UNTURNED + self.usual / (ANGLES[1] - ANGLES[0])) % len(ANGLES))


class Frame:
    """Patterns (points x patterns) that can be turned, with what is known about their signals.

    `background` is the covariance that many small loads give the signals, whose own is the identity.
    """

    def __init__(self, patterns: Floats, kinds: Sequence[Blocks], background: Floats) -> None:
        self.patterns, self._kinds, self._background = patterns, kinds, background

    def along(self, directions: Floats) -> "Frame":
        """A copy with these columns as its axes."""

        def turned(matrices: Floats) -> Floats:
            rows = directions.T.astype(matrices.dtype)
            return np.tensordot(rows, np.tensordot(rows, matrices, (1, 1)), (1, 1))

        kinds = [
            each._replace(
                signal=turned(each.signal), total=turned(each.total), quadrature=turned(each.quadrature)
            )
            for each in self._kinds
        ]
        return Frame(self.patterns @ directions, kinds, turned(self._background))

    def turn(self, first: int, second: int, angle: float) -> None:
        _turn(self.patterns.T, first, second, angle)
        for matrices in (self._background, *(each for blocks in self._kinds for each in blocks[:3])):
            _turn(matrices, first, second, angle)
            _turn(matrices.swapaxes(0, 1), first, second, angle)

    def axes(self, first: int, second: int) -> Axes:
        pair = [first, second]
        minor, major, angle = _principal(self.patterns[:, pair].T @ self.patterns[:, pair])
        least, most, across = _principal(self._background[np.ix_(pair, pair)])
        parts = most > MOST_BACKGROUND and most - least > _UNEQUAL * (most + least)
        return Axes(angle, max(minor / major, 1e-9) ** 0.5, least, most, across if parts else angle)

    def misfit(self, first: int, second: int, kinds: slice = slice(None)) -> Floats:
        """Chi-square over the least, for turning this pair by each of `ANGLES`, by some `kinds` of blocks."""
        axes = self.axes(first, second)
        cost = sum(_misfit(blocks, first, second, axes) for blocks in self._kinds[kinds])
        return np.asarray(cost - np.min(cost))

    def is_filtered(self, first: int, second: int) -> bool:
        return any(_is_filtered(blocks, first, second) for blocks in self._kinds)


def diagonalise(frame: Frame, faint: float) -> Floats:
    """Turn the frame, and return the rotation. Two patterns that peak under `faint` are left alone."""
    rotation = np.eye(frame.patterns.shape[1])
    for _ in range(_SWEEPS):
        largest = 0.0
        for pair in combinations(range(len(rotation)), 2):
            if np.abs(frame.patterns[:, pair]).max() < faint:
                continue
            axes = frame.axes(*pair)
            needed = _OFF_AXES + _AGAINST_BACKGROUND * (axes.background - axes.least) ** 2
            angle = ANGLES[
                (frame.misfit(*pair) + needed * np.abs(np.sin(2 * (ANGLES - axes.usual)))).argmin()
            ]
            if abs(angle) > _AT_REST / 2:
                frame.turn(*pair, angle)
                _turn(rotation.T, *pair, angle)
                largest = max(largest, abs(angle))
        if largest < _AT_REST:
            break
    return rotation


def _misfit(blocks: Blocks, first: int, second: int, axes: Axes) -> Floats:
    """Each block is a complex number: half the difference of the two variances, and their covariance.

    For two sources these lie on a line, at twice the angle of the turn. So their mean square has four times
    that angle. On the principal axes, background scatters the real parts and wobble the imaginary ones. Each
    may have moved the mean square, but by no more than the scatter about the line allows (Frisch's bounds).
    """
    if axes.ratio < NEARLY_PARALLEL and _is_filtered(blocks, first, second):
        return np.zeros(len(ANGLES))
    size = (blocks.total[first, first] + blocks.total[second, second]).sum(axis=0)
    size += _EVENING * size.mean() + np.float32(1e-20)
    signal = blocks.signal
    values = ((signal[first, first] - signal[second, second]) / 2 + 1j * signal[first, second]) / size
    one, other = values * np.complex64(np.exp(-2j * axes.angle))
    terms = one * other
    square, spread = complex(terms.mean()), np.vdot(other, one).real / len(size)
    real, imaginary = (max(float(spread) + sign * square.real, 1e-15) / 2 for sign in (1, -1))
    # The error comes from how well the blocks agree, so a background that fits badly widens it.
    across = (terms * (square.conjugate() / (abs(square) or 1))).imag
    variance = float(across @ across + (np.abs(one**2 - other**2) ** 2).sum() / 16) / len(size) ** 2
    doubt = variance**0.5
    scatter = max(
        1 - max(abs(square.imag) - 2 * doubt, 0) ** 2 / (4 * (real + doubt) * (imaginary + doubt)), 0
    )
    wobble = (blocks.wobble / axes.ratio / 4 / (1 + _EVENING)) ** 2
    low = square - min(blocks.contrast**2 * (axes.ratio < NEARLY_PARALLEL), scatter * (real + doubt))
    high = square + min(wobble, scatter * (imaginary + doubt))
    mixed = max(min(axes.background, 1 - axes.background), 0) * (axes.least < MOST_BACKGROUND)
    variance += (_MIXED_CONTRAST * mixed) ** 2 * imaginary + (4 * _ANGLE_ERROR * abs(square)) ** 2 + 1e-30
    return _distances(low, high, np.exp(4j * axes.angle) * _QUADRUPLED) ** 2 / variance


def _is_filtered(blocks: Blocks, first: int, second: int) -> bool:
    """Whether one signal is the other with its phase shifted, as by a motor or a clock.

    That changes a source's pattern with frequency, like a second source. But two sources have no phase.
    """
    size = (blocks.total[first, first] + blocks.total[second, second]).sum(axis=0) + np.float32(1e-20)
    one, other = 4 * blocks.quadrature[first, second]
    return bool((one / size) @ other > _OUT_OF_PHASE * size.sum())


def _distances(low: complex, high: complex, turns: Sums) -> Floats:
    """From the horizontal line between two numbers to the rays that each of `turns` lays on the real axis."""
    ends = np.array([[low], [high]]) * turns
    to_ends = np.where(ends.real > 0, np.abs(ends.imag), np.abs(ends)).min(axis=0)
    to_origin = abs(complex(min(max(0, low.real), high.real), low.imag))
    crossed = (ends.imag.prod(axis=0) < 0) & ((ends.real * np.abs(ends.imag[::-1])).sum(axis=0) > 0)
    return np.where(crossed, 0, np.minimum(to_ends, to_origin))


def _principal(matrix: Floats) -> tuple[float, float, float]:
    """A symmetric 2 x 2 matrix's lesser and greater eigenvalue, and the angle of the greater one's axis."""
    (one, shared), (_, other) = matrix.tolist()
    size, angle = cmath.polar(complex((one - other) / 2, shared))
    return (one + other) / 2 - size, (one + other) / 2 + size, angle / 2


def _turn(rows: Floats, first: int, second: int, angle: float) -> None:
    cosine, sine = float(np.cos(angle)), float(np.sin(angle))
    rows[first], rows[second] = (
        cosine * rows[first] + sine * rows[second],
        cosine * rows[second] - sine * rows[first],
    )
