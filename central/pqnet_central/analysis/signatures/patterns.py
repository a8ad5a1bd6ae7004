"""What the voltages have in common once the metered sources are taken out: sources without a meter.

Their cross-spectral matrix is a few common patterns plus a diagonal of local flicker, which is the model of
factor analysis. It gives the space of the patterns; `rotation` finds each source's direction in it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import eigsh

from pqnet_central.analysis.signatures.clocks import BAND_WIDTHS, retained_in
from pqnet_central.analysis.signatures.rotation import Evidence, rotate
from pqnet_central.analysis.signatures.series import CompactRows, Floats, Mask, Sums, level, power
from pqnet_central.analysis.signatures.shares import COVERAGE
from pqnet_schema.signatures import BANDS, ROUNDING_NOISE

_MOST_FACTORS = 24
_OVER_NOISE = 1.1  # times the largest eigenvalue that noise gives (Marchenko and Pastur)
_LEAST_PST = 0.08  # of a direction that may hold a part of a source
# Real local flicker is not quite independent, so more values than this settle the diagonal no better.
_MOST_USEFUL_VALUES = 3000
_LOCAL_SIGMA = 0.3  # of the local part of a point's variance, when the data says nothing
_MANY_POINTS = 200


@dataclass(frozen=True)
class Patterns:
    """Common fluctuations. `variance` (points x patterns) is a mean over the intervals, within `low`..`high`.

    `activity` (patterns x intervals) has the mean 1, and `activity_error` is its standard error.
    `local` is each point's variance that is common to none, by interval.
    """

    variance: Floats
    low: Floats
    high: Floats
    activity: Floats
    activity_error: Floats
    local: Floats


class _Moments(NamedTuple):
    correlation: Floats
    size: Floats  # the root of each point's mean variance
    present: Mask  # points x intervals
    values: float  # the number of independent real values behind each correlation


def find_patterns(
    rest: CompactRows, members: NDArray[np.intp], ahead: Floats, transfer: Sums | None
) -> Patterns | None:
    """The `members`' clocks were so much `ahead`. `transfer` holds their transfer impedances, if known."""
    moments = _moments(rest, members, ahead)
    loadings, local = _factors(moments)
    if not loadings.shape[1]:
        return None
    # Principal axes in absolute terms, so that faint background goes last.
    loadings = loadings @ np.linalg.svd(loadings * moments.size[:, None], full_matrices=False)[2].T
    scores, noise, unexplained = _scores(rest, members, moments, loadings, local)
    peaks = np.abs(loadings * moments.size[:, None]).max(axis=0)
    strong = [k for k, peak in enumerate(peaks) if level(peak**2 * power(scores[k]).sum(axis=0)) > _LEAST_PST]
    if not strong:
        return None
    sampling = np.sqrt((local + np.diag(noise)[strong].mean() * (1 - local)) / moments.values)
    evidence = Evidence(
        loadings[:, strong] * moments.size[:, None],
        sampling * moments.size,
        scores[strong],
        noise[np.ix_(strong, strong)],
        transfer,
    )
    rotation, less, more = rotate(evidence)
    variance = (evidence.loadings @ rotation) ** 2
    root, unit = np.sqrt(variance), moments.size[:, None] ** 2
    diagonal = (
        _local_errors(loadings, local, moments.values)[:, None]
        * variance
        / np.maximum(1 - local, 1e-6)[:, None]
    )
    error = COVERAGE * np.sqrt(
        (2 * root * evidence.errors[:, None]) ** 2 + diagonal**2 + 2 * variance**2 / moments.values
    )
    seen = moments.present.any(axis=0)
    total = power(np.tensordot(rotation.T, evidence.scores, 1)).sum(axis=1)
    floor = np.diag(rotation.T @ evidence.noise @ rotation)[:, None]
    activity = (
        np.maximum(total - np.minimum(floor, np.quantile(total[:, seen], 0.5, axis=1)[:, None]), 0) * seen
    )
    mean = activity[:, seen].mean(axis=1, keepdims=True)
    return Patterns(
        variance,
        np.maximum(variance - np.hypot(error, less), 0),
        np.minimum(variance + np.hypot(error, more) + (COVERAGE * evidence.errors[:, None]) ** 2, unit),
        activity / mean,
        total * np.sqrt(2 * seen.sum() / moments.values) / mean,
        np.maximum(unexplained, local[:, None] / 2) * unit,
    )


def _moments(rest: CompactRows, members: NDArray[np.intp], ahead: Floats) -> _Moments:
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
    rest: CompactRows, members: NDArray[np.intp], moments: _Moments, loadings: Floats, local: Floats
) -> tuple[Sums, Floats, Floats]:
    """The factors' own signals (Bartlett's), their noise's covariance, and each point's variance left."""
    rank, weighted = loadings.shape[1], loadings / local[:, None]
    to_unit = (rest.scale[members] / (moments.size + 1e-30)).astype(np.float32)[:, None]
    scores = np.zeros((rank, BANDS, rest.intervals), np.complex64)
    left = np.zeros(moments.present.shape)
    for at, present in enumerate(moments.present.T):
        sums = rest.unit(members, times=slice(at, at + 1))[..., 0] * to_unit
        information = weighted[present].T @ loadings[present] + 0.01 * np.eye(rank)
        scores[:, :, at] = np.linalg.solve(information, weighted.T).astype(np.float32) @ sums
        left[:, at] = power(sums - loadings.astype(np.float32) @ scores[:, :, at]).sum(axis=1) * present
    return scores, np.linalg.inv(weighted.T @ loadings + 0.01 * np.eye(rank)), left


def _local_errors(loadings: Floats, local: Floats, values: float) -> Floats:
    """Standard errors of the local variances (Lawley's): large where only two points see a source."""
    basis = np.linalg.qr(loadings / np.sqrt(local)[:, None])[0]
    outside = np.eye(len(local)) - basis @ basis.T
    information = min(values, _MOST_USEFUL_VALUES) / 2 * outside**2 + np.diag((local / _LOCAL_SIGMA) ** 2)
    variances = 1 / np.diag(information) if len(local) > _MANY_POINTS else np.diag(np.linalg.inv(information))
    return np.asarray(local * np.sqrt(variances))
