"""Turn a fitted subspace into the sources' own patterns and their activity.

No source adds less than nothing, so the intervals fill a cone whose edges are the sources' patterns and whose
faces hold the intervals in which one source rests. From a first guess at the edges, each face
is fitted to the intervals that lie on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.edges import extreme_intervals, extreme_points
from pqnet_central.analysis.location.lookalikes import Cone, part_lookalikes
from pqnet_central.analysis.location.subspace import Subspace, regress, with_constant, with_one_less

_RESTING = 2.0  # standard errors
_FACE_ROUNDS = 25
_CLEARLY_LIKELIER = 0.1  # log-likelihood of an interval
_WIDENING_ROUNDS = 4
_SELDOM_APART = 0.021  # blur
_PROVEN_APART = 120  # gain of log-likelihood
_MOST_NEGATIVE = 0.05


@dataclass(frozen=True)
class Factors:
    """Pst ** exponent = patterns @ activity + floor, with activity near 1 while a source works.

    `blur[s, r]` is how much of pattern r may be mixed into pattern s: little if s is often seen without r.
    `free` is the activity before what is insignificant was set to 0. `two` is as in `Cone`.
    `tide` is a column: how far the backgrounds rise and fall together.
    """

    exponent: float
    patterns: Floats
    errors: Floats
    activity: Floats
    floor: Floats
    free: Floats
    blur: Floats
    two: Floats
    tide: Floats


def factorise(fit: Subspace) -> Iterator[Factors]:
    """Non-negative patterns that span the same space as `fit`: the likeliest, then the most distinct.

    Where sources never work apart, the intervals alone cannot choose between those.
    """
    readings = fit.readings
    if fit.rank == 0:
        none, square = fit.weights[:0], np.zeros((0, 0))
        yield Factors(
            readings.exponent, fit.basis, fit.basis, none, fit.offset, none, square, square, readings.tide
        )
        return
    cone, rival = (_scaled(_fitted_cone(fit, *start(fit))) for start in (extreme_intervals, extreme_points))
    if _plausibility(rival) > _plausibility(cone) + _CLEARLY_LIKELIER:
        cone = rival
    if fit.rank > 1 and (cone.basis.max(axis=0) < -_MOST_NEGATIVE * cone.basis.min(axis=0)).any():
        # An edge that only takes flicker away is no source: one of the patterns was jitter or background.
        yield from factorise(with_one_less(fit))
        return
    parted = _scaled(part_lookalikes(cone, readings.exponent))
    yield _factors(fit, parted)
    unproven = (_blur(cone.activity) > _SELDOM_APART) & (parted.two < _PROVEN_APART)
    if len(pairs := np.argwhere(unproven & ~np.eye(fit.rank, dtype=bool))):
        yield _factors(fit, _widest(fit, cone, pairs))


def _factors(fit: Subspace, cone: Cone) -> Factors:
    blur = np.hypot(_blur(cone.activity), 2 * cone.doubt)
    readings, errors = fit.readings, _errors(fit, cone)
    return Factors(
        readings.exponent,
        cone.basis,
        errors,
        cone.activity,
        cone.floor,
        cone.free,
        blur,
        cone.two,
        readings.tide,
    )


def _errors(fit: Subspace, cone: Cone) -> Floats:
    _, spread = regress(with_constant(cone.free), fit.weights.T, fit.weights.T)
    # Background that rises and falls with a source, as by day and night, leaks into its pattern: as the
    # tide, and a little differently at each point.
    leak = 0.25 * fit.readings.tide
    errors: Floats = np.sqrt(2 * np.einsum("jkk->jk", spread)[:, :-1] + leak**2)
    return errors


def _widest(fit: Subspace, cone: Cone, pairs: Indices) -> Cone:
    """Take as much of each pair's second edge out of its first as leaves that non-negative."""
    for _ in range(_WIDENING_ROUNDS):
        mixing, errors = np.eye(fit.rank), _errors(fit, cone)
        for own, other in pairs:
            a, b = (cone.basis @ mixing[:, [own, other]]).T
            if (clear := b > 3 * errors[:, other]).any():
                tightest = np.argmin((a + 2 * errors[:, own])[clear] / b[clear])
                mixing[:, own] -= (a[clear] / b[clear])[tightest] * mixing[:, other]
        cone = cone.turned(mixing, np.zeros(fit.rank))
        cone = _scaled(replace(cone, activity=_sparse_activity(cone.free, cone.covariance)))
    return cone


def _plausibility(cone: Cone) -> float:
    """The log-likelihood of an interval, if each source rests or works at an exponential level."""
    free, error = cone.free, np.sqrt(np.einsum("tkk->kt", cone.covariance))
    resting = np.clip(np.mean(free < _RESTING * error, axis=1, keepdims=True), 0.02, 0.9)
    level = (np.maximum(free, 0) + error / 10).mean(axis=1, keepdims=True) / (1 - resting)
    at_rest = np.exp(-((free / error) ** 2) / 2) / (np.sqrt(2 * np.pi) * error)
    at_work = (ndtr(free / error) * np.exp(-np.abs(free) / level) + 1e-3) / level
    density = resting * at_rest + (1 - resting) * at_work
    return float(np.log(density).mean(axis=1).sum() - np.linalg.slogdet(cone.basis.T @ cone.basis)[1] / 2)


def _fitted_cone(fit: Subspace, basis: Floats, floor: Floats) -> Cone:
    readings = fit.readings
    free, covariance, _ = readings.project(basis, floor, fit.weights)
    # Backgrounds along one feeder wander together, so averaging over its monitors does not quieten them.
    relative = np.maximum(basis, 0) / readings.background
    covariance = covariance + np.diag(
        (0.12 * readings.exponent * ratio(relative.sum(axis=0), (relative**2).sum(axis=0))) ** 2
    )
    for _ in range(_FACE_ROUNDS):
        turn, shift = _fit_faces(free, covariance)
        free, covariance = turn @ free - shift[:, None], turn @ covariance @ turn.T
        basis = basis @ np.linalg.inv(turn)
        floor = floor + basis @ shift
    square = np.zeros((fit.rank, fit.rank))
    return Cone(basis, floor, free, covariance, _sparse_activity(free, covariance), square, square)


def _scaled(cone: Cone) -> Cone:
    """With each activity near 1 while its source works."""
    typical = np.array([_typical(row) for row in cone.activity])
    return replace(
        cone,
        basis=cone.basis * typical,
        free=cone.free / typical[:, None],
        covariance=cone.covariance / np.outer(typical, typical),
        activity=cone.activity / typical[:, None],
        doubt=cone.doubt * typical[:, None] / typical,
    )


def _fit_faces(free: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Move each face so that its source's activity averages zero over the intervals where it rests.

    The new coordinates are the first result times the old, less the second.
    """
    rank = len(free)
    scale = np.array([_typical(np.maximum(row, 0)) for row in free])
    tilt, shift = np.zeros((rank, rank)), np.zeros(rank)
    for source in range(rank):
        variance = covariance[:, source, source]
        resting = free[source] < np.minimum(_RESTING * np.sqrt(variance), 0.3 * scale[source])
        others = np.arange(rank) != source
        on_face = free - covariance[:, :, source].T * free[source] / variance
        design = with_constant(on_face[others] / scale[others, None])[resting]
        target = free[source, resting] / scale[source]
        weights = 1 / (variance[resting] / scale[source] ** 2 + target**2 / 9)
        gram = (design.T * weights) @ design + 400 * np.eye(rank)
        terms = np.clip(np.linalg.solve(gram, design.T @ (weights * target)), -0.3 / rank, 0.3 / rank)
        tilt[source, others] = terms[:-1] * scale[source] / scale[others]
        shift[source] = terms[-1] * scale[source]
    return np.eye(rank) - tilt, shift


def _sparse_activity(free: Floats, covariance: Floats) -> Floats:
    """In each interval, set the least significant source to rest until all that remain are significant."""
    activity, covariance = free.T.copy(), covariance.copy()
    working = np.ones(activity.shape, dtype=bool)
    for _ in range(len(free)):
        error = np.sqrt(np.abs(np.einsum("tkk->tk", covariance)))
        score = np.where(working, ratio(activity, error), np.inf)
        at = np.flatnonzero(score.min(axis=1) < _RESTING)
        weakest = score[at].argmin(axis=1)
        column = covariance[at, :, weakest]
        gain = ratio(column, covariance[at, weakest, weakest][:, None])
        activity[at] -= gain * activity[at, weakest][:, None]
        covariance[at] -= gain[:, :, None] * column[:, None, :]
        working[at, weakest] = False
    return np.where(working, np.maximum(activity, 0), 0).T


def _typical(activity: Floats) -> float:
    """The level below which half of a source's week of flicker was made."""
    rising = np.sort(activity)
    total = np.cumsum(np.minimum(rising, np.quantile(rising, 0.995)))
    return float(max(rising[np.searchsorted(total, total[-1] / 2)], 1e-12))


def _blur(activity: Floats) -> Floats:
    working, resting = activity > 0.2, activity == 0
    alone = ratio(working @ resting.T.astype(float), working.sum(axis=1, keepdims=True).astype(float))
    blur: Floats = 0.02 + 0.5 * np.exp(-alone / 0.06)
    return blur
