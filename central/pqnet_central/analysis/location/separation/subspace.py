"""Rank selection: how many independent patterns a week of Pst holds, and their summation exponent.

The model is Pst ** exponent = basis @ coordinates + offset, for points x intervals. It has three errors: the
meters' relative error, a background change common to all points, and each point's own background noise.
Signs are left free here, which makes the fit quick. `factorisation.py` makes the factors non-negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Mask, is_clustered, known_quantile, ratio

MOST_PATTERNS = 50
_MANY_POINTS = 100
_LEAST_PST = 0.003
_METER_ERRORS = (0.01, 0.12)
_USUAL_ERROR, _USUAL_WEIGHT = 0.03, 30  # the prior, and its weight in readings
# With few points a missing pattern looks like meter error, so that is capped at class A's (IEC 61000-4-30).
_CLASS_A_ERROR = 0.05
_BACKGROUNDS = (0.05, 0.35)  # Pst
_USUAL_BACKGROUND = 0.12
# For a check of the background: points beyond the patterns, a part of the intervals, and a relative sigma.
_LEAST_SPARE, _QUIET_PART, _LEAST_VARIATION = 3, 0.1, 0.25
_MEDIAN_STEP = 0.91  # squared, between two independent normal values of variance 1
_COMMON_BACKGROUND_SIGMA = 0.25  # as a part of the background's Pst
_FAINT = 1.6  # times the background: what is no louder than this cannot be told from it
# The part of the intervals in which a pattern must stand out. Beside a known source, only the difference
# between the two is left over, so less is asked of one that lasts, at points without local flicker.
_OFTEN, _OFTEN_IF_LASTING = 0.02, 0.005
_MOST_SWEEPS = 25
_CONVERGED = 0.003  # mean squared change in a sweep, in variances
_MOST_JITTER = 0.1  # relative change of Pst that a varying power angle can explain
# Independent fluctuations add in squares, so another exponent must lower the misfit to this part.
_CLEARLY_BETTER = 0.9
_OTHER_EXPONENTS = (3, 4)
_LEAST_LOUD = 500
_MOST_LEVERAGE = 0.7


@dataclass(frozen=True)
class PoweredPst:
    """A week of Pst raised to one exponent, gaps filled in; `background` is each point's, as a column.

    `local` is how far each point's own flicker rises above that.
    """

    exponent: float
    values: Floats
    known: Mask
    background: Floats
    local: Floats

    @property
    def faint(self) -> Floats:
        return np.maximum(self.background * float(_FAINT**self.exponent), self.local)

    @property
    def common_background(self) -> Floats:
        return self.background * _COMMON_BACKGROUND_SIGMA * self.exponent

    def raised_to(self, exponent: float) -> "PoweredPst":
        values, background, local = (
            x ** (exponent / self.exponent) for x in (self.values, self.background, self.local)
        )
        return PoweredPst(exponent, values, self.known, background, local)

    def project(self, basis: Floats, offset: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each interval's coordinates in `basis`, their covariances, and the common background."""
        prior = np.append(np.zeros(basis.shape[1]), 1)
        terms, covariance = regress(
            np.hstack([basis, self.common_background]), self.values - offset[:, None], weights, prior
        )
        return terms[:-1], covariance[:, :-1, :-1], terms[-1]


@dataclass(frozen=True)
class Subspace:
    """A fit and its errors. `leverage` is how far each reading decides its own fitted value."""

    readings: PoweredPst
    basis: Floats
    offset: Floats
    fitted: Floats
    meter_error: float
    background_sigma: Floats
    leverage: Floats = field(default_factory=lambda: np.zeros(()))

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def residual(self) -> Floats:
        return self.readings.known * (self.readings.values - self.fitted)

    @cached_property
    def level(self) -> Floats:
        """The fitted value, kept near the measured one so that a poor fit cannot give absurd weights."""
        return np.clip(self.fitted, self.readings.values / 4, self.readings.values * 4)

    def louder_than(self, times_background: float) -> Mask:
        readings = self.readings
        return readings.known & (
            self.level > readings.background * float(times_background**readings.exponent)
        )

    @cached_property
    def meter_variance(self) -> Floats:
        return (self.readings.exponent * self.meter_error * self.level) ** 2

    @cached_property
    def weights(self) -> Floats:
        """Inverse variances, lowered for outliers as under Student's t."""
        return self.readings.known / (
            self.meter_variance + self.background_sigma[:, None] ** 2 + self.residual**2 / 9
        )


def fit_subspace(pst: Floats, local: Floats | None = None, exponent: float | None = None) -> Subspace:
    """The simplest good fit to a week of Pst (NaN where missing); by default with an exponent of 2, 3 or 4.

    `local` is the `variation` of `local.LocalFlicker`.
    """
    local = np.zeros(len(pst)) if local is None else local
    if exponent is None and len(pst) > _MANY_POINTS:
        # The exponent shows at the loud points alone, and trying it on all would triple the work.
        loudest = np.argsort(-known_quantile(pst, 0.95))[: _MANY_POINTS // 2]
        some = pst[loudest]
        exponent = fit_subspace(some[:, np.isfinite(some).any(axis=0)], local[loudest]).readings.exponent
    best = _select_rank(_readings(pst, local, exponent or 2))
    if best.rank and (quieter := _with_quieter_background(best)):
        best = _select_rank(quieter)
    for other in () if exponent else _OTHER_EXPONENTS:
        # Only sources that overlap can show the exponent.
        if 2 <= best.rank < len(pst) and abs(other - best.readings.exponent) <= 1:
            # A wrong exponent is compensated by spurious patterns, so compare at the lower rank.
            trial = _select_rank(best.readings.raised_to(other), most=best.rank)
            rival = best if trial.rank == best.rank else _select_rank(best.readings, most=trial.rank)
            as_close = trial.meter_error < 1.2 * best.meter_error
            if trial.rank >= 2 and as_close and _fits_clearly_better(trial, rival):
                best = trial
    return best


def with_one_less(fit: Subspace) -> Subspace:
    """Without the pattern that was found last, which is the weakest."""
    return _alternating_least_squares(replace(fit, basis=fit.basis[:, :-1]), _first_weights(fit.readings))


def regress(
    design: Floats, target: Floats, weights: Floats, prior: Floats | None = None
) -> tuple[Floats, Floats]:
    """Weighted least squares for every column of `target`: coefficients (terms x columns), covariances.

    `prior` holds the inverse variances of coefficients that are expected near 0.
    """
    terms = design.shape[1]
    gram = (weights.T @ _products(design)).reshape(weights.shape[1], terms, terms)
    diagonal = np.einsum("tkk->tk", gram)
    # A trace of a ridge keeps columns with too few readings solvable; their covariance is then huge.
    diagonal += 1e-9 * diagonal + 1e-12 * diagonal.mean(axis=0) + (1e-30 if prior is None else prior + 1e-30)
    covariance = np.asarray(np.linalg.inv(gram), dtype=float)
    return np.einsum("tkl,tl->kt", covariance, (weights * target).T @ design), covariance


def with_constant(coordinates: Floats) -> Floats:
    """The design matrix (intervals x terms) for fitting a basis and an offset to given coordinates."""
    return np.vstack([coordinates, np.ones(coordinates.shape[1])]).T


def _products(design: Floats) -> Floats:
    return (design[:, :, None] * design[:, None, :]).reshape(len(design), design.shape[1] ** 2)


def _readings(pst: Floats, local: Floats, exponent: float) -> PoweredPst:
    known = np.isfinite(pst)
    lowest, low = (known_quantile(pst, part)[:, None] for part in (0.02, 0.15))
    # Where sources seldom all rest, the low readings are theirs: look lower, and at the quieter points.
    baseline = np.nan_to_num(np.minimum(low, 1.3 * lowest), nan=_BACKGROUNDS[1])
    baseline = np.minimum(baseline, 1.7 * np.quantile(baseline, 0.25))
    filled = np.maximum(np.where(known, pst, baseline), _LEAST_PST)
    background = np.clip(baseline, *_BACKGROUNDS) ** exponent
    return PoweredPst(exponent, filled**exponent, known, background, local[:, None] ** (exponent / 2))


def _with_quieter_background(fit: Subspace) -> PoweredPst | None:
    """The readings with a lower background, if it varies too little to be as high as the lowest readings.

    Those are then of a source that never rests, and would hide every weaker one.
    """
    readings, total = fit.readings, fit.level.sum(axis=0)
    if len(fit.level) - fit.rank < _LEAST_SPARE:
        return None
    # Steps and their median, since a source that is missing from the fit also leaves something over.
    quiet = (total <= np.quantile(total, _QUIET_PART))[1:] & readings.known[:, 1:] & readings.known[:, :-1]
    if not quiet.any():
        return None
    noise = np.median(np.diff(fit.residual)[quiet] ** 2) / _MEDIAN_STEP - np.median(
        fit.meter_variance[:, 1:][quiet]
    )
    most = max(np.sqrt(max(noise, 0)) / _LEAST_VARIATION, _USUAL_BACKGROUND**readings.exponent)
    if np.median(readings.background) < 1.5 * most:
        return None
    return replace(readings, background=np.minimum(readings.background, most))


def _select_rank(readings: PoweredPst, most: int = MOST_PATTERNS) -> Subspace:
    """Add patterns until what is left over is noise."""
    pst = readings.values
    baseline = known_quantile(readings.values, 0.15)
    fitted = np.broadcast_to(baseline[:, None], pst.shape)
    background_sigma = np.maximum(readings.background, readings.local)[:, 0] / 2
    fit = Subspace(readings, np.zeros((len(pst), 0)), baseline, fitted, _USUAL_ERROR, background_sigma)
    fit = _alternating_least_squares(fit, fit.weights, sweeps=3)
    # With many points each pattern is well determined: add several at a time, and converge at the end.
    many = len(pst) > _MANY_POINTS
    most, sweeps = min(most, len(pst)), 5 if many else _MOST_SWEEPS
    while patterns := list(islice(_missing_patterns(fit), min(1 + many * fit.rank // 5, most - fit.rank))):
        basis = np.column_stack([fit.basis, *(each / np.abs(each).max() for each in patterns)])
        fit = _alternating_least_squares(replace(fit, basis=basis), _first_weights(readings), sweeps)
    return _alternating_least_squares(fit, fit.weights) if many else fit


def _first_weights(readings: PoweredPst) -> Floats:
    return readings.known / ((0.1 * readings.values) ** 2 + readings.background**2 + readings.local**2)


def _alternating_least_squares(fit: Subspace, weights: Floats, sweeps: int = _MOST_SWEEPS) -> Subspace:
    readings = fit.readings
    for sweep in range(sweeps):
        before = fit.fitted
        coordinates, covariance, common_background = readings.project(fit.basis, fit.offset, weights)
        leverage = weights * (_products(fit.basis) @ covariance.reshape(len(covariance), -1).T)
        design = with_constant(coordinates)
        # Keep the common background orthogonal to the coordinates, or the fit has no unique solution.
        lifted = readings.common_background * (
            common_background - design @ np.linalg.lstsq(design, common_background)[0]
        )
        terms = regress(design, (readings.values - lifted).T, weights.T)[0].T
        fit = replace(fit, basis=terms[:, :-1], offset=terms[:, -1], fitted=terms @ design.T + lifted)
        fit = _with_new_errors(replace(fit, leverage=np.clip(leverage, 0, 1)))
        weights = fit.weights
        if sweep >= 3 and np.mean(weights * (fit.fitted - before) ** 2) < _CONVERGED:
            break
    return fit


def _with_new_errors(fit: Subspace) -> Subspace:
    """One step of restricted maximum likelihood for the meter error and each point's background sigma."""
    readings, variance = fit.readings, fit.meter_variance + fit.background_sigma[:, None] ** 2
    # The small constant leaves the errors as they are where the fit has no freedom left to show them.
    freedom = readings.known * (1 - fit.leverage) + 0.01
    squares = np.minimum(fit.residual**2 / variance, 9) + 0.01
    of_meter = fit.meter_variance / variance
    background_sigma = fit.background_sigma * np.sqrt(
        ratio(((1 - of_meter) * squares).sum(axis=1), ((1 - of_meter) * freedom).sum(axis=1))
    )
    # Near the background, its daily variation would look like meter error.
    telling = np.square(np.square(of_meter)) * fit.louder_than(3)
    meter_error = np.sqrt(
        (fit.meter_error**2 * (telling * squares).sum() + _USUAL_WEIGHT * _USUAL_ERROR**2)
        / ((telling * freedom).sum() + _USUAL_WEIGHT)
    )
    most = _METER_ERRORS[1] if len(background_sigma) - fit.rank > 5 else _CLASS_A_ERROR
    return replace(
        fit,
        meter_error=float(np.clip(meter_error, _METER_ERRORS[0], most)),
        # The patterns absorb correlated background noise, so its sigma needs a lower bound.
        background_sigma=np.clip(
            background_sigma,
            np.maximum(0.1 * readings.exponent * readings.background, 0.3 * readings.local)[:, 0],
            readings.faint[:, 0],
        ),
    )


def _missing_patterns(fit: Subspace) -> Iterator[Floats]:
    """The leading patterns in the residuals that are neither chance nor as faint as the background."""
    readings = fit.readings
    variance = fit.meter_variance * min(1, _CLASS_A_ERROR / fit.meter_error) ** 2 + readings.faint**2
    spread = np.sqrt(variance)
    residual = np.clip(fit.residual / spread, -8, 8)
    points, intervals = residual.shape
    strengths, vectors = np.linalg.eigh(residual @ residual.T / intervals)
    # The largest eigenvalue of pure noise (Marchenko and Pastur).
    by_chance = (1 + np.sqrt(points / intervals)) ** 2 * (fit.meter_variance / variance).mean(axis=1)
    without_local = readings.local[:, 0] < readings.faint[:, 0]
    for strength, vector in zip(strengths[:-6:-1], vectors.T[:-6:-1], strict=True):
        score = vector @ residual
        # Meter errors average out over the points that show a pattern; backgrounds may not.
        above = (np.abs(np.outer(vector, score)) * spread > 2 * readings.faint) & (np.abs(score) > 2.2)
        stands_out = above.any(axis=0).mean() > _OFTEN
        if fit.rank and _lasts(score):
            stands_out |= above[without_local].any(axis=0).mean() > _OFTEN_IF_LASTING
        if stands_out and strength > 1.1 * vector**2 @ by_chance and not _is_jitter(fit, vector, score):
            loud = np.abs(score) >= np.quantile(np.abs(score), 0.9)
            yield (residual * spread)[:, loud] @ score[loud]


def _is_jitter(fit: Subspace, vector: Floats, score: Floats) -> bool:
    """Whether a residual is only a known source's pattern varying with its power angle.

    A second source has a duty cycle: its score is autocorrelated, or clusters into on and off.
    """
    row = np.abs(vector).argmax()
    relative = np.abs(fit.residual[row]) / (fit.readings.exponent * fit.level[row])
    loud = fit.level[row] > 2 * fit.readings.faint[row]
    if loud.sum() < 12 or np.mean((relative > _MOST_JITTER) & loud) > 0.03:
        return False
    return not (_lasts(score) or is_clustered(score[loud]))


def _lasts(score: Floats) -> bool:
    """Whether each interval is like the one before. Meter error is not."""
    return bool(score[1:] @ score[:-1] > 0.2 * score @ score)


def _fits_clearly_better(trial: Subspace, rival: Subspace) -> bool:
    """Judged on the loud readings alone: near the background, its variation outweighs the exponent."""
    # A reading that nothing else can check is fitted well by any exponent.
    loud = rival.louder_than(4) & (np.maximum(trial.leverage, rival.leverage) < _MOST_LEVERAGE)
    loud &= rival.level > 4**rival.readings.exponent * rival.readings.local

    def misfit(fit: Subspace) -> float:
        relative = np.log(fit.readings.values[loud] / fit.level[loud]) / fit.readings.exponent
        return float(np.log1p((relative / rival.meter_error) ** 2 / (1 - fit.leverage[loud]) / 9).sum())

    return loud.sum() > _LEAST_LOUD and misfit(trial) < _CLEARLY_BETTER * misfit(rival)
