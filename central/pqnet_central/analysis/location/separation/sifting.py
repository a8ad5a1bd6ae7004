"""Check the first guess of local flicker against a fit, and sift it out of the readings one by one."""

import numpy as np
from scipy.special import expit, log_ndtr

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.separation.local import LocalFlicker, own_sources
from pqnet_central.analysis.location.separation.subspace import Subspace, regress, with_constant

_LEAST_READINGS = 75
_FEW_PATTERNS, _UNNAMEABLE = 4, 0.27  # the second is a Pst
_EM_STEPS = 20
_MOST_RAISED = 0.6  # of the readings
# The variation that is left: in sigmas of the background, and at least this part of the peaks, since they
# cannot be told where a source is loud.
_LEFT_SIGMAS, _LEAST_LEFT = 3, 0.5
# For `_spreads`: the intervals of a step, the quantile from which it is large, and standard errors.
_STEP, _LARGE_STEP, _SPREAD_SIGMAS = 4, 0.9, 5
_MOST_OTHERS = 40  # rows; bounds the work


class Sifting:
    """Fits the rows' `pst` with their local flicker as noise. `spreads` are rows where that was a source."""

    def __init__(self, pst: Floats, guess: LocalFlicker) -> None:
        self.pst, self.guess, self.spreads = pst, guess, np.zeros(len(pst), bool)

    @property
    def local_pst(self) -> Floats:
        return np.sqrt(self.guess.without(self.spreads).variation)

    def fit(self, when: Mask, channels: Channels, exponent: float | None) -> tuple[Subspace, LocalFlicker]:
        """Of the intervals `when`, and the local flicker that it leaves out."""
        pst, local = self.pst, self.guess
        fit = local.fit(pst, when, exponent)
        least: Floats = np.zeros(len(pst))
        if fit.rank > _FEW_PATTERNS and not channels.modelled.all():
            # Real backgrounds hold many faint patterns. Without impedances none of them can be named, and a
            # source that never rests would be spread over them.
            least = np.where(channels.modelled, 0.0, _UNNAMEABLE**2)
            fit = (local := local.at_least(least)).fit(pst, when, exponent)
        loud = own_sources(fit, pst[:, when], channels.own_transformer)
        self.spreads |= _spreading(fit, self.guess.notable, channels)
        if (loud | self.spreads).any():
            # A row at which a source was found may have local flicker as well, so it is still sifted.
            self.guess = self.guess.without(loud)
            local = self.guess.without(self.spreads).at_least(least)
            fit = local.fit(pst, when, exponent)
        for _ in range(2 * self.guess.notable.any()):
            local, rank = _sifted(self.guess, fit, pst, when, channels.point).at_least(least), fit.rank
            fit = local.fit(pst, when, exponent)
            if fit.rank == rank:
                break
        return fit, local


def _sifted(local: LocalFlicker, fit: Subspace, pst: Floats, when: Mask, point: Indices) -> LocalFlicker:
    """With every reading of `when` that local flicker probably raised as a peak, and the little that is left.

    Local loads often rest, and the readings then show the sources as exactly as those of any other point.
    """
    readings, variation, peaks = fit.readings, local.variation.copy(), local.peaks.copy()
    elsewhere = _Elsewhere(fit, point)
    for row in np.flatnonzero(local.notable).tolist():
        own = pst[row, when] ** readings.exponent
        known = np.isfinite(own)
        if known.sum() >= _LEAST_READINGS:
            seen, covariance = elsewhere.coordinates(row)
            size, error = local.variation[row] ** (readings.exponent / 2), readings.exponent * fit.meter_error
            excess, sigma = _excess(own[known], seen[:, known], covariance[known], error, size)
            peaks[row, np.flatnonzero(when)[known]] = excess > 0
            left = max(_LEFT_SIGMAS * sigma, _LEAST_LEFT * min(np.quantile(excess, 0.95), size))
            variation[row] = min(left ** (2 / readings.exponent), variation[row])
    return LocalFlicker(variation, peaks)


class _Elsewhere:
    """A fit as the other points alone see it, since a row would explain itself."""

    def __init__(self, fit: Subspace, point: Indices) -> None:
        coordinates, _, common = fit.readings.project(fit.basis, fit.offset, fit.weights)
        middle = fit.offset + fit.basis @ coordinates.mean(axis=1)
        self.fit, self.point, self.basis = fit, point, fit.basis * coordinates.std(axis=1)
        self.values = fit.readings.values - middle[:, None] - fit.readings.common_background * common

    def coordinates(self, row: int) -> tuple[Floats, Floats]:
        """With their covariances. What no other point shows stays at its mean of 0."""
        others = np.flatnonzero(self.point != self.point[row])
        others = others[np.argsort(-(self.basis @ self.basis[row])[others], kind="stable")[:_MOST_OTHERS]]
        return regress(
            self.basis[others], self.values[others], self.fit.weights[others], np.ones(self.fit.rank)
        )


def _excess(own: Floats, seen: Floats, covariance: Floats, error: float, size: float) -> tuple[Floats, float]:
    """Expectation-maximisation: a reading follows what is `seen`, with noise, and may have an excess.

    `error` is relative, and the excess is exponential, up to about `size`. Also gives the background's sigma.
    """
    design, weights = with_constant(seen), 1 / (size**2 + (error * own) ** 2)
    sigma, mean, part = size / 10, size / 2, 0.4
    for step in range(_EM_STEPS):
        root = np.sqrt(weights)
        terms = np.linalg.lstsq(design * root[:, None], own * root)[0]
        terms[-1] += 0 if step else np.quantile(own - design @ terms, 0.2)
        fitted = design @ terms
        left = own - fitted
        variance = sigma**2 + (error * fitted) ** 2 + (covariance @ terms[:-1]) @ terms[:-1]
        plain = np.log(1 - part) - (left**2 / variance + np.log(2 * np.pi * variance)) / 2
        shifted = (left - variance / mean) / np.sqrt(variance)
        excess = np.log(part / mean) + (variance / mean / 2 - left) / mean + log_ndtr(shifted)
        chance = expit(excess - plain) * (left > 0)
        weights = (1 - chance) / variance
        telling = weights * sigma**2 / variance
        sigma *= np.sqrt((telling @ np.minimum(left**2, 9 * variance)) / (telling @ variance))
        sigma = float(np.clip(sigma, size / 50, size))
        part = float(np.clip(chance.mean(), 0.02, _MOST_RAISED))
        mean = max(float(ratio(chance @ left, chance.sum())), size / 4)
    return left * (chance > 0.5), sigma


def _spreading(fit: Subspace, rows: Mask, channels: Channels) -> Mask:
    """Those `rows` whose flicker is not local after all."""
    if not rows.any():
        return rows
    elsewhere, reach = _Elsewhere(fit, channels.point), channels.local_reach
    found = rows & np.isfinite(reach).any(axis=1)
    for row in np.flatnonzero(found).tolist():
        left = elsewhere.values - elsewhere.basis @ elsewhere.coordinates(row)[0]
        # Loads at two points often keep the same hours, so only points without any are asked.
        found[row] = _spreads(fit, left, row, np.where(rows, np.inf, reach[row]))
    return found


def _spreads(fit: Subspace, left: Floats, row: int, reach: Floats) -> bool:
    """Whether other points follow what is `left` in this row, by more than `reach` allows.

    Steps are compared, since all backgrounds rise by day. One large step, as at a dip, counts for little.
    """
    others = np.flatnonzero(np.isfinite(reach))
    steps, known = left[:, _STEP:] - left[:, :-_STEP], fit.readings.known[[row]] & fit.readings.known[others]
    beyond = steps[others] - np.outer(reach[others] ** fit.readings.exponent, steps[row])
    variance = fit.meter_variance[others] + fit.background_sigma[others, None] ** 2
    errors = np.sqrt(variance[:, _STEP:] + variance[:, :-_STEP])
    lever = steps[row] * (known[:, _STEP:] & known[:, :-_STEP]) / errors
    most = np.quantile(np.abs(lever), _LARGE_STEP, axis=1, keepdims=True)
    products = np.clip(beyond / errors, -2, 2) * np.clip(lever, -most, most)
    sigmas = ratio(products.sum(axis=1), np.linalg.norm(products, axis=1))
    return bool(sigmas.max(initial=0) > _SPREAD_SIGMAS)
