"""Parting common patterns into sources by their activity and their spectra (joint diagonalisation).

Any rotation of the patterns gives the same cross-spectral matrix. But sources are also uncorrelated within
each interval and each band, which settles the rotation if their sizes differ from one such block to the next.
Pairs are turned in turn, as in Cardoso and Souloumiac, "Jacobi angles for simultaneous diagonalization".
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.series import Floats

_SWEEPS = 8
_DECIDED = 20.0  # squared standard deviations
_AT_REST = 0.01  # radians


class Blocks(NamedTuple):
    """Covariances of the patterns' signals: patterns x patterns x 2 x blocks.

    The two halves come from the real and the imaginary parts of the sums, whose errors are independent.
    `signal` is `total` without the local flicker that leaks in.
    """

    signal: Floats
    total: Floats


class Diagonalised(NamedTuple):
    """For each pair (patterns x patterns): the standard error of its angle, NaN if undecided.

    `contrast` is the RMS over the blocks of the difference of the two variances, over their sum.
    """

    rotation: Floats
    angle_errors: Floats
    contrast: Floats


def diagonalise(loadings: Floats, kinds: Sequence[Blocks], faint: float) -> Diagonalised:
    """An undecided pair goes to its principal axes. Two patterns that peak under `faint` are left alone."""
    rank = loadings.shape[1]
    rotation, errors, contrast = np.eye(rank), np.full((rank, rank), np.nan), np.zeros((rank, rank))
    for _ in range(_SWEEPS):
        largest = 0.0
        for first, second in combinations(range(rank), 2):
            pair = [first, second]
            a, b = patterns = (loadings @ rotation[:, pair]).T
            if np.abs(patterns).max() < faint:
                continue
            found, contrasts = zip(*(_evidence(blocks, first, second) for blocks in kinds), strict=True)
            evidence = sum(found)
            contrast[first, second] = contrast[second, first] = max(contrasts)
            if abs(evidence) > _DECIDED:
                angle, error = np.angle(evidence) / 4, 1 / (4 * np.sqrt(abs(evidence)))
            else:
                angle, error = np.angle(complex((a @ a - b @ b) / 2, a @ b) ** 2) / 4, np.nan
            errors[first, second] = errors[second, first] = error
            if abs(angle) < _AT_REST / 2:
                continue
            _turn(rotation.T, first, second, angle)
            for matrices in (each for blocks in kinds for each in blocks):
                _turn(matrices, first, second, angle)
                _turn(matrices.swapaxes(0, 1), first, second, angle)
            largest = max(largest, abs(angle))
        if largest < _AT_REST:
            break
    return Diagonalised(rotation, errors, contrast)


def _evidence(blocks: Blocks, first: int, second: int) -> tuple[complex, float]:
    """A number whose angle is four times the best turn and whose size is 1 / its variance; and the contrast.

    The variance comes from how well the blocks agree, so a background that fits badly widens it.
    """
    signal, total = blocks
    size = (total[first, first] + total[second, second]).sum(axis=0) + np.float32(1e-20)
    one, other = ((signal[first, first] - signal[second, second]) / 2 + 1j * signal[first, second]) / size
    terms = one * other
    summed = complex(terms.sum())
    direction = summed / (abs(summed) or 1)
    variance = ((terms * direction.conjugate()).imag ** 2).sum() + (np.abs(one**2 - other**2) ** 2).sum() / 16
    return direction * abs(summed) ** 2 / (float(variance) + 1e-30), 4 * np.sqrt(abs(summed) / len(terms))


def _turn(rows: Floats, first: int, second: int, angle: float) -> None:
    cosine, sine = float(np.cos(angle)), float(np.sin(angle))
    rows[first], rows[second] = (
        cosine * rows[first] + sine * rows[second],
        cosine * rows[second] - sine * rows[first],
    )
