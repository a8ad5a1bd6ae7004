"""How many independent patterns a week of Pst holds, and the exponent by which they add.

The model is Pst ** exponent = basis @ coordinates + offset, for points x intervals. Errors are a meter's
relative error plus each point's own wandering background. Signs are left free here, which makes the fit
quick; `cone.py` turns the basis into the sources' own patterns.
"""

from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Mask, ratio

MOST_PATTERNS = 20
LEAST_PST = 0.02
EXPONENTS = (1.0, 4.0)
_EXPONENT_STEP = 0.4
_METER_ERRORS = (0.01, 0.12)
# With few points a missing pattern looks like meter error, so no more than class A allows is believed.
_CLASS_A_ERROR = 0.05
# A point's background may wander by this much Pst by itself; anything larger needs a source.
_MOST_WANDER = 0.3
_SWEEPS = 12


@dataclass(frozen=True)
class Subspace:
    """A fit, and the error model that goes with it."""

    pst: Floats
    known: Mask
    exponent: float
    basis: Floats
    coordinates: Floats
    offset: Floats
    meter_error: float
    wander: Floats

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    def measured(self) -> Floats:
        return self.pst**self.exponent

    def fitted(self) -> Floats:
        return self.basis @ self.coordinates + self.offset[:, None]

    def level(self) -> Floats:
        """The fitted value, kept near the measured one so that a poor fit cannot give absurd weights."""
        measured = self.measured()
        return np.clip(self.fitted(), measured / 4, measured * 4)

    def variance(self) -> Floats:
        return (self.exponent * self.meter_error * self.level()) ** 2 + self.wander[:, None] ** 2

    def weights(self) -> Floats:
        """Inverse variances, lowered for outliers as under Student's t."""
        return self.known / (self.variance() + (self.measured() - self.fitted()) ** 2 / 9)


def fit_subspace(pst: Floats) -> Subspace:
    """Add patterns to a week of Pst (NaN where missing) until what is left over is noise."""
    fit = _settle(_floor_only(pst))
    while fit.rank < min(MOST_PATTERNS, len(pst)):
        pattern = _missing_pattern(fit)
        if pattern is None:
            break
        fit = _settle(_with_pattern(fit, pattern))
    return fit


def regress(design: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares for every column of `target`: coefficients (terms x columns), covariances."""
    terms = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), terms * terms)
    gram = (weights.T @ products).reshape(weights.shape[1], terms, terms)
    diagonal = np.einsum("tkk->tk", gram)
    # The trace of a ridge keeps columns with too few readings solvable; their covariance is then huge.
    diagonal += 1e-9 * diagonal + 1e-12 * diagonal.mean(axis=0) + 1e-30
    covariance = np.linalg.inv(gram)
    return np.einsum("tkl,tl->kt", covariance, (weights * target).T @ design), covariance


def with_constant(coordinates: Floats) -> Floats:
    """The design matrix (intervals x terms) for fitting a basis and an offset to given coordinates."""
    return np.vstack([coordinates, np.ones(coordinates.shape[1])]).T


def _floor_only(pst: Floats) -> Subspace:
    known = np.isfinite(pst)
    floor = np.maximum(np.nanquantile(pst, 0.2, axis=1), LEAST_PST)
    filled = np.maximum(np.where(known, pst, floor[:, None]), LEAST_PST)
    basis, coordinates = np.zeros((len(pst), 0)), np.zeros((0, pst.shape[1]))
    return Subspace(filled, known, 2.0, basis, coordinates, floor**2, 0.03, 0.3 * np.minimum(floor, 0.3) ** 2)


def _with_pattern(fit: Subspace, pattern: Floats) -> Subspace:
    basis = np.column_stack([fit.basis, pattern / np.abs(pattern).max()])
    weights = fit.known / ((0.1 * fit.measured()) ** 2 + fit.wander[:, None] ** 2)
    coordinates, _ = regress(basis, fit.measured() - fit.offset[:, None], weights)
    return replace(fit, basis=basis, coordinates=coordinates)


def _settle(fit: Subspace) -> Subspace:
    for sweep in range(_SWEEPS):
        fit = _with_new_errors(_alternate(fit, fit.weights()))
        if fit.rank and sweep in (2, 4, 6, 8):
            fit = _with_new_exponent(fit)
    return fit


def _alternate(fit: Subspace, weights: Floats) -> Subspace:
    measured = fit.measured()
    coordinates, _ = regress(fit.basis, measured - fit.offset[:, None], weights)
    terms, _ = regress(with_constant(coordinates), measured.T, weights.T)
    return replace(fit, basis=terms[:-1].T, coordinates=coordinates, offset=terms[-1])


def _with_new_errors(fit: Subspace) -> Subspace:
    """One step of restricted maximum likelihood for the meter error and each point's wander."""
    variance = fit.variance()
    weights = fit.known / variance
    _, covariance = regress(fit.basis, variance, weights)
    products = (fit.basis[:, :, None] * fit.basis[:, None, :]).reshape(len(fit.basis), -1)
    leverage = weights * (products @ covariance.reshape(len(covariance), -1).T)
    # The small constant leaves the errors as they are where the fit has no freedom left to show them.
    freedom = fit.known * np.clip(1 - leverage, 0, 1) + 0.01
    squares = np.minimum((fit.measured() - fit.fitted()) ** 2 * weights, 9) + 0.01
    part = fit.wander[:, None] ** 2 / variance
    wander = fit.wander * np.sqrt(ratio((part * squares).sum(axis=1), (part * freedom).sum(axis=1)))
    meter_error = fit.meter_error * np.sqrt(((1 - part) * squares).sum() / ((1 - part) * freedom).sum())
    most = _METER_ERRORS[1] if len(fit.pst) - fit.rank > 5 else _CLASS_A_ERROR
    return replace(
        fit,
        meter_error=float(np.clip(meter_error, _METER_ERRORS[0], most)),
        wander=np.clip(wander, LEAST_PST**fit.exponent, _MOST_WANDER**fit.exponent),
    )


def _with_new_exponent(fit: Subspace) -> Subspace:
    """A Gauss-Newton step, along the part of the derivative that basis and coordinates cannot take up."""
    weights, level = fit.weights(), fit.level()
    slope = level * np.log(level) / fit.exponent
    design = with_constant(fit.coordinates)
    for _ in range(4):
        slope -= fit.basis @ regress(fit.basis, slope, weights)[0]
        slope -= (design @ regress(design, slope.T, weights.T)[0]).T
    residual = fit.measured() - fit.fitted()
    # Where the data are silent, independent sources add in squares.
    pull = 25.0
    step = -((weights * slope * residual).sum() + pull * (fit.exponent - 2)) / (
        (weights * slope**2).sum() + pull
    )
    exponent = float(np.clip(fit.exponent + np.clip(step, -_EXPONENT_STEP, _EXPONENT_STEP), *EXPONENTS))
    growth = level ** (exponent / fit.exponent - 1) * exponent / fit.exponent
    wander = fit.wander * np.quantile(growth, 0.2, axis=1)
    moved = replace(fit, exponent=exponent, wander=wander)
    return _alternate(_alternate(moved, weights / growth**2), weights / growth**2)


def _missing_pattern(fit: Subspace) -> Floats | None:
    """The leading pattern in the residuals that is neither chance nor as faint as the background."""
    floor = np.minimum(np.quantile(fit.pst, 0.2, axis=1), _MOST_WANDER)
    faint = np.maximum(floor, 0.08) ** fit.exponent
    spread = np.sqrt(fit.variance() + faint[:, None] ** 2)
    residual = np.clip(fit.known * (fit.measured() - fit.fitted()) / spread, -8, 8)
    points, intervals = residual.shape
    strengths, vectors = np.linalg.eigh(residual @ residual.T / intervals)
    # The largest eigenvalue of pure noise (Marchenko and Pastur).
    by_chance = (1 + np.sqrt(points / intervals)) ** 2
    for strength, vector in zip(strengths[::-1], vectors.T[::-1], strict=True):
        if strength < by_chance:
            break
        score = vector @ residual
        if np.quantile(np.abs(score), 0.99) * np.abs(vector).max() > 2:
            loud = np.abs(score) >= np.quantile(np.abs(score), 0.9)
            pattern: Floats = (residual * spread)[:, loud] @ score[loud]
            return pattern
    return None
