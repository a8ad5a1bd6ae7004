"""Fit the cone's faces to the intervals in which one source rests, and read each source's activity."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.lookalikes import Cone
from pqnet_central.analysis.location.subspace import Subspace, with_constant

_RESTING = 2.0  # standard errors
_FACE_ROUNDS = 25


def fitted_cone(fit: Subspace, basis: Floats, floor: Floats) -> Cone:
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
    return Cone(basis, floor, free, covariance, sparse_activity(free, covariance), square, square)


def plausibility(cone: Cone) -> float:
    """The log-likelihood of an interval, if each source rests or works at an exponential level."""
    free, error = cone.free, np.sqrt(np.einsum("tkk->kt", cone.covariance))
    resting = np.clip(np.mean(free < _RESTING * error, axis=1, keepdims=True), 0.02, 0.9)
    level = (np.maximum(free, 0) + error / 10).mean(axis=1, keepdims=True) / (1 - resting)
    at_rest = np.exp(-((free / error) ** 2) / 2) / (np.sqrt(2 * np.pi) * error)
    at_work = (ndtr(free / error) * np.exp(-np.abs(free) / level) + 1e-3) / level
    density = resting * at_rest + (1 - resting) * at_work
    return float(np.log(density).mean(axis=1).sum() - np.linalg.slogdet(cone.basis.T @ cone.basis)[1] / 2)


def scaled(cone: Cone) -> Cone:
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


def sparse_activity(free: Floats, covariance: Floats) -> Floats:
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
