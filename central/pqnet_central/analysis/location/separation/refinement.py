"""Refine the factors until each activity averages 0 while its source rests, then remove the noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.separation.subspace import Subspace, with_constant

_RESTING = 2.0  # standard errors
_REFINEMENT_STEPS = 25


@dataclass(frozen=True)
class Factorisation:
    """Pst ** exponent = basis @ free + baseline. `activity` is `free` with insignificant values set to 0.

    `covariance` (intervals x factors x factors) is that of `free`. `split_gain[s, r]` is the gain in
    log-likelihood if s and r are two sources, not one whose pattern varies. `mixing_error[s, r]` is the
    standard error of r's part in s.
    """

    basis: Floats
    baseline: Floats
    free: Floats
    covariance: Floats
    activity: Floats
    split_gain: Floats
    mixing_error: Floats

    def transformed(self, mixing: Floats, offset: Floats) -> "Factorisation":
        """With new coordinates: the old ones are mixing @ new + offset. `activity` is left as it was."""
        unmixing = np.linalg.inv(mixing)
        return replace(
            self,
            basis=self.basis @ mixing,
            baseline=self.baseline + self.basis @ offset,
            free=unmixing @ (self.free - offset[:, None]),
            covariance=unmixing @ self.covariance @ unmixing.T,
        )


def refine(fit: Subspace, basis: Floats, baseline: Floats) -> Factorisation:
    readings = fit.readings
    free, covariance, _ = readings.project(basis, baseline, fit.weights)
    # Background noise along one feeder is correlated, so averaging over its monitors does not reduce it.
    relative = np.maximum(basis, 0) / readings.background
    covariance = covariance + np.diag(
        (0.12 * readings.exponent * ratio(relative.sum(axis=0), (relative**2).sum(axis=0))) ** 2
    )
    for _ in range(_REFINEMENT_STEPS):
        turn, shift = _refinement_step(free, covariance)
        free, covariance = turn @ free - shift[:, None], turn @ covariance @ turn.T
        basis = basis @ np.linalg.inv(turn)
        baseline = baseline + basis @ shift
    square = np.zeros((fit.rank, fit.rank))
    return Factorisation(basis, baseline, free, covariance, sparse_activity(free, covariance), square, square)


def log_likelihood(factorisation: Factorisation) -> float:
    """The log-likelihood of an interval, if each source rests or works at an exponential level."""
    free, error = factorisation.free, np.sqrt(np.einsum("tkk->kt", factorisation.covariance))
    resting = np.clip(np.mean(free < _RESTING * error, axis=1, keepdims=True), 0.02, 0.9)
    level = (np.maximum(free, 0) + error / 10).mean(axis=1, keepdims=True) / (1 - resting)
    at_rest = np.exp(-((free / error) ** 2) / 2) / (np.sqrt(2 * np.pi) * error)
    at_work = (ndtr(free / error) * np.exp(-np.abs(free) / level) + 1e-3) / level
    density = resting * at_rest + (1 - resting) * at_work
    return float(
        np.log(density).mean(axis=1).sum()
        - np.linalg.slogdet(factorisation.basis.T @ factorisation.basis)[1] / 2
    )


def scaled(factorisation: Factorisation) -> Factorisation:
    """With each activity near 1 while its source works."""
    typical = np.array([_typical(row) for row in factorisation.activity])
    return replace(
        factorisation,
        basis=factorisation.basis * typical,
        free=factorisation.free / typical[:, None],
        covariance=factorisation.covariance / np.outer(typical, typical),
        activity=factorisation.activity / typical[:, None],
        mixing_error=factorisation.mixing_error * typical[:, None] / typical,
    )


def remixed(factorisation: Factorisation, mixing: Floats) -> Factorisation:
    """With the patterns `basis @ mixing`, and their activity found and scaled anew."""
    turned = factorisation.transformed(mixing, np.zeros(len(mixing)))
    return scaled(replace(turned, activity=sparse_activity(turned.free, turned.covariance)))


def _refinement_step(free: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Regress each activity on the others over the intervals in which it rests, and subtract the fit.

    The new coordinates are the first result times the old, less the second.
    """
    rank = len(free)
    scale = np.array([_typical(np.maximum(row, 0)) for row in free])
    tilt, shift = np.zeros((rank, rank)), np.zeros(rank)
    for source in range(rank):
        variance = covariance[:, source, source]
        resting = free[source] < np.minimum(_RESTING * np.sqrt(variance), 0.3 * scale[source])
        others = np.arange(rank) != source
        if_resting = free - covariance[:, :, source].T * free[source] / variance
        design = with_constant(if_resting[others] / scale[others, None])[resting]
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
    """The median of the activity, weighted by itself."""
    rising = np.sort(activity)
    total = np.cumsum(np.minimum(rising, np.quantile(rising, 0.995)))
    return float(max(rising[np.searchsorted(total, total[-1] / 2)], 1e-12))
