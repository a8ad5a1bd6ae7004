"""What the voltages have in common once the metered sources are taken out: sources without a meter.

Their cross-spectral matrix is a few common patterns plus a diagonal of local flicker, which is the model of
factor analysis. It gives the space of the patterns; `separation` finds each source's direction in it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh

from pqnet_central.analysis.signatures.background import background_of
from pqnet_central.analysis.signatures.clocks import BAND_WIDTHS, retained_in
from pqnet_central.analysis.signatures.diagonalisation import Blocks
from pqnet_central.analysis.signatures.regression import ratio_bounds
from pqnet_central.analysis.signatures.separation import separate
from pqnet_central.analysis.signatures.series import (
    CompactRows,
    Floats,
    Indices,
    Mask,
    Sums,
    power,
)
from pqnet_central.analysis.signatures.shares import COVERAGE
from pqnet_schema.signatures import BANDS, ROUNDING_NOISE

_MOST_FACTORS = 32
_OVER_NOISE = 1.1  # times the largest eigenvalue that noise gives (Marchenko and Pastur)
# Real local flicker is not quite independent, so more values than this settle the diagonal no better.
_MOST_USEFUL_VALUES = 3000
_LOCAL_SIGMA = 0.3  # of the local part of a point's variance, when the data says nothing
_MANY_POINTS = 200
_MODEL_ERROR = 0.015  # of a pattern's variance: a standard error that more data does not lower
_RESTING = 0.15  # the quantile of a source's activity that stands for its rests
_MOST_HIDDEN = 0.5
_SEEN = 0.03  # a share
_RIDGE = 0.01
# As in `Blocks`. A source's power angle changes with time, and a rest leaves only background.
_IN_TIME, _BY_BAND = (0.02, 1.0), (0.01, 0.1)
# Correlations of two voltages on one busbar: where their points name that bus, and where one names none.
_SAME_BUS, _SAME_VOLTAGE = 0.8, 0.97
_SAME_SIZE = 0.05


@dataclass(frozen=True)
class Patterns:
    """Common fluctuations. `variance` (points x patterns) is a mean over the intervals, within `low`..`high`.

    `activity` (patterns x intervals) has the mean 1, and `activity_error` is its standard error.
    `local` is each point's variance that is common to none, by interval. `spectrum` (patterns x bands) has
    the sum 1.
    """

    variance: Floats
    low: Floats
    high: Floats
    activity: Floats
    activity_error: Floats
    local: Floats
    spectrum: Floats


class _Moments(NamedTuple):
    correlation: Floats
    size: Floats  # the root of each point's mean variance
    present: Mask  # points x intervals
    values: float  # the number of independent real values behind each correlation


class _Scores(NamedTuple):
    sums: Sums  # patterns x bands x intervals
    noise: Floats  # the covariance of the local flicker in them
    unexplained: Floats  # points x intervals
    blocks: list[Blocks]


def find_patterns(
    rest: CompactRows,
    members: Indices,
    ahead: Floats,
    unsure: Floats,
    transfer: Sums | None,
    buses: Sequence[str | None],
) -> tuple[Indices, Patterns | None]:
    """The `members`' clocks were so much `ahead`. `transfer` holds their transfer impedances, if known.

    `unsure` is the variance of errors that each may have in common with others.
    Points on one busbar have its local flicker in common, which would pass for a source. So one of them
    stands for all. Returned first is that one's place among the `members`, for each of them.
    """
    moments = _moments(rest, members, ahead)
    busbars = _busbars(moments, buses)
    chosen, rows = np.unique(busbars, return_inverse=True)
    correlation = moments.correlation[np.ix_(chosen, chosen)]
    distinct = _Moments(correlation, moments.size[chosen], moments.present[chosen], moments.values)
    found = _patterns(
        rest, members[chosen], distinct, unsure[chosen], None if transfer is None else transfer[chosen]
    )
    if found is None or len(chosen) == len(members):
        return busbars, found
    scale = (moments.size / distinct.size[rows])[:, None] ** 2
    by_point = ("variance", "low", "high", "local")
    return busbars, replace(found, **{name: getattr(found, name)[rows] * scale for name in by_point})


def _busbars(moments: _Moments, buses: Sequence[str | None]) -> Indices:
    """For each point, the one with the most data among those that have the same voltage."""
    numbers = np.unique([bus or "" for bus in buses], return_inverse=True)[1]
    unknown, first = np.array([not bus for bus in buses]), np.full(len(buses), -1)
    for point in np.argsort(-moments.present.sum(axis=1), kind="stable"):
        if first[point] < 0:
            correlation, unsaid = moments.correlation[point], unknown | unknown[point]
            equal = (correlation > _SAME_VOLTAGE) & np.isclose(
                moments.size, moments.size[point], _SAME_SIZE, 0
            )
            same = np.where(unsaid, equal, (numbers == numbers[point]) & (correlation > _SAME_BUS))
            first[same & (first < 0)] = first[point] = point
    return first


def _patterns(
    rest: CompactRows, members: Indices, moments: _Moments, unsure: Floats, transfer: Sums | None
) -> Patterns | None:
    if len(members) < 2:
        return None
    loadings, local = _factors(moments)
    if not loadings.shape[1]:
        return None
    # Principal axes in absolute terms, so that faint background goes last.
    loadings = loadings @ np.linalg.svd(loadings * moments.size[:, None], full_matrices=False)[2].T
    scores = _scores(rest, members, moments, loadings, local)
    absolute = loadings * moments.size[:, None]
    sampling = np.sqrt((local + np.diag(scores.noise).mean() * (1 - local)) / moments.values) * moments.size
    background = background_of(absolute, local * moments.size**2, unsure, transfer)
    parted = separate(absolute, background, scores.blocks, sampling, transfer)
    if not parted.loud.any():
        return None
    loud, squares, unit = parted.loud, (absolute @ parted.rotation) ** 2, moments.size[:, None] ** 2
    powers = power(np.tensordot(parted.rotation.T.astype(np.float32), scores.sums, 1))
    sizes = powers.sum(axis=1)
    seen, noise = moments.present.any(axis=0), np.diag(parted.rotation.T @ scores.noise @ parted.rotation)
    signal = sizes[loud] - np.minimum(noise[loud], np.median(sizes[loud][:, seen], axis=1))[:, None]
    hidden, doubt = _hidden_background(squares, loud, signal[:, seen])
    activity = np.maximum(signal - hidden[:, None], 0) * seen
    mean = activity[:, seen].mean(axis=1, keepdims=True)
    variance = squares[:, loud] * (1 - hidden)
    diagonal = _local_errors(loadings, local, moments.values) / np.maximum(1 - local, 1e-6)
    less, more = parted.less[:, loud], parted.more[:, loud]
    for column, pair in _seen_at_two(variance / unit):
        low, high = ratio_bounds(*(rest.unit(row) * rest.scale[row] for row in members[pair]))
        product = np.sqrt(variance[pair, column].prod())
        least, most = product * np.array([[low, 1 / high], [high, 1 / low]])
        variance[pair, column] = middle = np.minimum(np.sqrt(least * most), unit[pair, 0])
        less[pair, column], more[pair, column], diagonal[pair] = middle - least, most - middle, 0
    relative = COVERAGE * np.sqrt(diagonal[:, None] ** 2 + 2 / moments.values + _MODEL_ERROR**2 + doubt**2)
    reach = COVERAGE * np.hypot(sampling[:, None], parted.error[:, loud])
    down = np.hypot(variance - np.maximum(np.sqrt(variance) - reach, 0) ** 2, less)
    up = np.hypot((np.sqrt(variance) + reach) ** 2 - variance, more)
    faint = squares[:, ~loud] @ sizes[~loud] + (squares[:, loud] @ hidden)[:, None]
    # The patterns' signals take up some of each point's local flicker, the more so where it is loudest.
    absorbed = np.maximum(local - scores.unexplained.sum(axis=1) / moments.present.sum(axis=1).clip(1), 1e-6)
    return Patterns(
        variance,
        np.maximum(variance - np.hypot(down, relative * variance), 0),
        np.minimum(variance + np.hypot(up, relative * variance), unit),
        activity / mean,
        sizes[loud] * np.sqrt(2 * seen.sum() / moments.values) / mean,
        (scores.unexplained + absorbed[:, None]) * unit + faint,
        _spectra(powers[loud][..., seen], activity[:, seen]),
    )


def _spectra(powers: Floats, activity: Floats) -> Floats:
    """The slope of each band's power on the activity, which leaves out steady noise."""
    slopes = np.einsum("kbt,kt->kb", powers, activity - activity.mean(axis=1, keepdims=True))
    slopes = np.maximum(slopes, 0) + 1e-30
    return np.asarray(slopes / slopes.sum(axis=1, keepdims=True))


def _seen_at_two(shares: Floats) -> Iterator[tuple[int, Indices]]:
    """The patterns that reach two points and no third, where no other pattern does; and those points."""
    seen = shares > _SEEN
    for column, own in enumerate(seen.T):
        if own.sum() == 2 and seen[own].sum() == 2:
            yield column, np.flatnonzero(own)


def _hidden_background(squares: Floats, loud: Mask, signal: Floats) -> tuple[Floats, Floats]:
    """The part of each loud pattern that is background of the same shape, and that part's standard error.

    Its points are taken to have as much common background as is usual, unless its rests show less.
    """
    faint, peaks = squares[:, ~loud].sum(axis=1), squares[:, loud].argmax(axis=0)
    usual = np.quantile(faint, 0.75) / squares[:, loud].max(axis=0)
    missing = np.maximum(usual - faint[peaks] / squares[:, loud].max(axis=0), 0)
    hidden = np.clip(np.minimum(missing, np.quantile(signal, _RESTING, axis=1)), 0, _MOST_HIDDEN)
    return hidden, np.minimum(usual, _MOST_HIDDEN) / 2


def _moments(rest: CompactRows, members: Indices, ahead: Floats) -> _Moments:
    """Each pair of points is compared over the intervals that both have."""
    products, profile = np.zeros((len(members),) * 2), np.zeros((BANDS, rest.intervals))
    present = np.zeros((len(members), rest.intervals), bool)
    mutual = ahead @ ahead.T / rest.intervals
    apart = np.sqrt(np.abs(np.add.outer(np.diag(mutual), np.diag(mutual)) - 2 * mutual))
    kept = {width: retained_in(width, apart) for width in set(BAND_WIDTHS)}
    for band, width in enumerate(BAND_WIDTHS):
        sums = rest.unit(members, bands=slice(band, band + 1))[:, 0]
        parts = np.ascontiguousarray(sums).view(np.float32)
        products += parts @ parts.T / kept[width]
        profile[band] = power(sums).mean(axis=0)
        present |= sums != 0
    counts = present.astype(np.float32)
    products /= np.maximum(counts @ counts.T, 1)
    size = np.sqrt(np.diag(products)) + 1e-30
    correlation = products / np.outer(size, size)
    np.fill_diagonal(correlation, 1)
    values = 2 * profile.sum() ** 2 / ((profile**2).sum() or 1)
    return _Moments(correlation, size * rest.scale[members], present, max(float(values), 1))


def _factors(moments: _Moments) -> tuple[Floats, Floats]:
    """Maximum-likelihood loadings and local variances, of signals with the variance 1.

    What the other points cannot predict is the most that can be local (Guttman), and counts the factors.
    Where the data leaves a choice, the fit stays near its start: equal local flicker at all points.
    """
    correlation, count = moments.correlation, len(moments.size)
    eigenvalues, vectors = np.linalg.eigh(correlation.astype(np.float32 if count > _MANY_POINTS else float))
    most_local = np.clip(
        1 / (vectors**2 @ (1 / np.maximum(eigenvalues, ROUNDING_NOISE / 4))), ROUNDING_NOISE / 4, 1
    )
    edge = _OVER_NOISE * (1 + np.sqrt(count / moments.values)) ** 2
    rank = int((_principal(correlation, most_local, min(_MOST_FACTORS, count - 1))[0] > edge).sum())
    local = np.minimum(most_local, np.quantile(most_local * moments.size**2, 0.5) / (moments.size**2 + 1e-30))
    loadings = np.zeros((count, 0))
    for _ in range(int(np.clip(3000 // count, 4, 100)) if rank else 0):
        local = np.clip(local, ROUNDING_NOISE / 4, most_local)
        eigenvalues, vectors = _principal(correlation, local, rank)
        loadings = np.sqrt(local)[:, None] * vectors * np.sqrt(np.maximum(eigenvalues - 1, 1e-6))
        local = 1 - (loadings**2).sum(axis=1)
    return loadings, np.maximum(local, ROUNDING_NOISE / 4)


def _principal(correlation: Floats, local: Floats, rank: int) -> tuple[Floats, Floats]:
    scaled = correlation / np.sqrt(np.outer(local, local))
    if len(scaled) > _MANY_POINTS:
        eigenvalues, vectors = eigsh(
            scaled.astype(np.float32), rank, which="LA", v0=np.ones(len(scaled)), tol=1e-4
        )
    else:
        eigenvalues, vectors = np.linalg.eigh(scaled)
    return eigenvalues[::-1][:rank], vectors[:, ::-1][:, :rank]


def _scores(
    rest: CompactRows, members: Indices, moments: _Moments, loadings: Floats, local: Floats
) -> _Scores:
    """The factors' own signals (Bartlett's), from the points that are present in each interval."""
    rank, weighted = loadings.shape[1], loadings / local[:, None]
    to_unit = (rest.scale[members] / (moments.size + 1e-30)).astype(np.float32)[:, None]
    scores = np.zeros((rank, BANDS, rest.intervals), np.complex64)
    by_interval, by_band = np.zeros((len(members), 2, rest.intervals)), np.zeros((len(members), 2, BANDS))
    spread = np.full(rest.intervals, np.inf)

    @lru_cache(maxsize=4)
    def solver(present: bytes) -> tuple[Floats, Floats]:
        rows = np.frombuffer(present, bool)
        noise = np.linalg.inv(weighted[rows].T @ loadings[rows] + _RIDGE * np.eye(rank))
        return noise, (noise @ weighted.T).astype(np.float32)

    single, seen = loadings.astype(np.float32), np.flatnonzero(moments.present.any(axis=0))
    for at in seen:
        present = moments.present[:, at]
        sums = rest.unit(members, times=slice(at, at + 1))[..., 0] * to_unit
        noise, weights = solver(present.tobytes())
        scores[:, :, at], spread[at] = weights @ sums, np.trace(noise)
        left = (sums - single @ scores[:, :, at]) * present[:, None]
        squares = np.stack([left.real, left.imag], axis=1) ** 2
        by_interval[..., at], by_band = squares.sum(axis=2), by_band + squares
    noise, weights = solver(np.ones(len(members), bool).tobytes())
    # Where an important point is missing, the signals are mixed and would mislead.
    whole = spread <= 2 * max(np.trace(noise), spread.min())
    kept = scores[..., whole]
    blocks = [
        _blocks(kept.transpose(2, 0, 1), by_interval[..., whole], weights, local * whole.sum(), *_IN_TIME),
        _blocks(kept.transpose(1, 0, 2), by_band, weights, local * whole.sum(), *_BY_BAND),
    ]
    return _Scores(scores, noise, by_interval.sum(axis=1), blocks)


def _blocks(
    scores: Sums, left: Floats, weights: Floats, local: Floats, wobble: float, contrast: float
) -> Blocks:
    """`scores` are blocks x patterns x values. `left` shows how each point's `local` power is spread."""
    halves = np.stack([scores.real, scores.imag])
    total = np.ascontiguousarray((halves @ halves.swapaxes(2, 3)).transpose(2, 3, 0, 1))
    spread = left * (local / (left.sum(axis=(1, 2)) + 1e-30))[:, None, None]
    noise = np.tensordot(weights[:, None] * weights, spread.astype(np.float32), 1)
    crossed = (halves[1] @ halves[0].swapaxes(1, 2)).transpose(1, 2, 0)
    return Blocks(
        total - noise, total, np.stack([crossed, -crossed.swapaxes(0, 1)], axis=2), wobble, contrast
    )


def _local_errors(loadings: Floats, local: Floats, values: float) -> Floats:
    """Standard errors of the local variances (Lawley's): large where only two points see a source."""
    basis = np.linalg.qr(loadings / np.sqrt(local)[:, None])[0]
    outside = np.eye(len(local)) - basis @ basis.T
    information = min(values, _MOST_USEFUL_VALUES) / 2 * outside**2 + np.diag((local / _LOCAL_SIGMA) ** 2)
    variances = 1 / np.diag(information) if len(local) > _MANY_POINTS else np.diag(np.linalg.inv(information))
    return np.asarray(local * np.sqrt(variances))
