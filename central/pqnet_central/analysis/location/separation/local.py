"""Flicker that only one monitor sees: the many small loads on its own low-voltage network.

It is noise to the fit of the sources. A first guess of its size comes from the neighbouring monitors. The fit
then checks the guess: where it leaves too much over, that monitor has a source of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import nnls
from scipy.special import expit, log_ndtr

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, is_clustered, known_mean, ratio
from pqnet_central.analysis.location.screening import INTERVALS_PER_DAY
from pqnet_central.analysis.location.separation.subspace import Subspace, regress, with_constant

# Flicker at one monitor is a source from these Pst values on, even if no other monitor sees it: as a 95 %
# value (IEC TR 61000-3-7's planning level for medium voltage), while one load is on, and for two hours.
MOST_LOCAL_PST, _MOST_WHILE_ON, _MOST_FOR_HOURS = 0.9, 0.8, 2.0
_TWO_HOURS = 13  # intervals; odd, for a median
_NEIGHBOURS = 4
_QUIET_PART = 0.4  # of the intervals
_LEAST_INTERVALS = 30
_METER_ERRORS = 0.15  # of Pst squared: what three standard errors of two meters can explain
_ON_OVER_OFF = 3  # of Pst, for a load that switches
_NOTABLE = 0.3  # Pst; weaker local flicker is like any background
_CLEAR_EXCESS = 1.7  # a reading over what the neighbours explain, in Pst squared
_REWEIGHTINGS, _LOWER_EDGE = 4, 0.2  # the weight of a reading above the fit
_SIFTING_STEPS = 20
_LEFT_SIGMAS = 3  # the variation that is left between the peaks
_SPREAD_SIGMAS = 5  # standard errors
_STEP = 4  # intervals
_LARGE_STEP = 0.9  # quantile
_LEAST_LEFT = 0.5  # of it stays in any case: where a source is loud, the peaks cannot be told
_MOST_OTHERS = 40  # rows; bounds the work
_PEAK = 2  # times the variation


@dataclass(frozen=True)
class LocalFlicker:
    """How far it raises each row's Pst squared, and the readings (rows x intervals) at which it peaks."""

    variation: Floats
    peaks: Mask

    @property
    def notable(self) -> Mask:
        return self.variation > _NOTABLE**2

    def without(self, rows: Mask) -> "LocalFlicker":
        return LocalFlicker(self.variation * ~rows, self.peaks & ~rows[:, None])


def is_small(pst: Floats, own_transformer: bool) -> bool:
    """Whether flicker that only one monitor sees is too small to name. `pst` is NaN where it is unknown.

    A load that switches on and off is named at any Pst, since it may be far from the monitor. That cannot
    be so behind a transformer with no other bus. There one bad day is not a source either.
    """
    known, filled = np.isfinite(pst), np.nan_to_num(pst)
    if median_filter(filled, _TWO_HOURS).max() > _MOST_FOR_HOURS:
        return False
    if own_transformer and len(pst) > 3 * INTERVALS_PER_DAY:
        worst = uniform_filter1d(filled**4, INTERVALS_PER_DAY, mode="constant").round(9).argmax()
        known &= np.abs(np.arange(len(pst)) - worst) > INTERVALS_PER_DAY / 2
    pst = pst[known]
    if len(pst) == 0:
        return True
    low, usual, high = np.quantile(pst, [0.1, 0.95, 0.97])
    if usual >= MOST_LOCAL_PST or not (high > _ON_OVER_OFF * low and is_clustered(np.log(pst))):
        return bool(usual < MOST_LOCAL_PST)
    return bool(own_transformer and np.quantile(pst[pst > high / 2], 0.7) < _MOST_WHILE_ON)


def local_flicker(pst: Floats, point: Indices, own_transformer: Mask) -> LocalFlicker:
    """Judged while the other points are quiet. A row has none if a source may cause what is left."""
    known, squares = np.isfinite(pst), pst**2
    centred = np.nan_to_num(np.log(pst) - known_mean(np.log(pst), axis=1)[:, None])
    centred = ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True))
    alike = np.where(point[:, None] == point, -1, centred @ centred.T)
    filled = np.where(known, squares, np.nan_to_num(known_mean(squares, axis=1))[:, None])
    variation, peaks = np.zeros(len(pst)), np.zeros(pst.shape, bool)
    for row in np.flatnonzero(known.sum(axis=1) >= _LEAST_INTERVALS / _QUIET_PART):
        others = np.argsort(-alike[row])[:_NEIGHBOURS]
        own = squares[row, known[row]]
        design = np.vstack([filled[others[alike[row, others] > -1]][:, known[row]], np.ones(len(own))]).T
        shared = _shared(design, own, _REWEIGHTINGS * own_transformer[row])
        quiet = shared <= np.quantile(shared, _QUIET_PART)
        # In louder intervals, a small excess may be an error of the regression.
        excess = (own - (1 + _METER_ERRORS) * shared) * (quiet | (own > _CLEAR_EXCESS * shared))
        alone = np.sqrt(np.maximum(excess, own[quiet].min() / 4))
        quiet |= own_transformer[row] & (own > _CLEAR_EXCESS * shared)
        if is_small(np.where(quiet, alone, np.nan), own_transformer[row]):
            lowest = np.quantile((own - shared)[quiet], 0.3)
            usual = min(np.quantile(excess[quiet], 0.95), MOST_LOCAL_PST**2)
            variation[row] = max(usual - lowest, 0)
            if variation[row] > _NOTABLE**2:
                peaks[row, known[row]] = excess - lowest > _PEAK * variation[row]
    return LocalFlicker(variation, peaks)


def _shared(design: Floats, own: Floats, reweightings: int) -> Floats:
    """The part of `own` that the neighbours explain. The last column of `design` is constant.

    Local flicker only adds, so reweighting moves the fit to the lower edge of the readings. Local loads at
    two monitors then no longer explain each other by keeping the same hours.
    """
    weights = relative = 1 / (own + np.quantile(own, 0.7))
    for _ in range(1 + reweightings):
        terms = nnls(design * weights[:, None], own * weights, maxiter=100)[0]
        excess = (own - design @ terms) * relative
        weights = relative * np.sqrt(
            np.where(excess > 0, _LOWER_EDGE, 1) / (np.abs(excess) + _METER_ERRORS / 3)
        )
    shared: Floats = design[:, :-1] @ terms[:-1]
    return shared


def sifted(local: LocalFlicker, fit: Subspace, pst: Floats, when: Mask, point: Indices) -> LocalFlicker:
    """With every reading of `when` that local flicker probably raised as a peak, and the little that is left.

    Local loads often rest, and the readings then show the sources as exactly as those of any other point.
    """
    readings, variation, peaks = fit.readings, local.variation.copy(), local.peaks.copy()
    elsewhere = _Elsewhere(fit, point)
    for row in np.flatnonzero(local.notable).tolist():
        own = pst[row, when] ** readings.exponent
        known = np.isfinite(own)
        if known.sum() >= _LEAST_INTERVALS / _QUIET_PART:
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
    for step in range(_SIFTING_STEPS):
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
        part = float(np.clip(chance.mean(), 0.02, 1 - _QUIET_PART))
        mean = max(float(ratio(chance @ left, chance.sum())), size / 4)
    return left * (chance > 0.5), sigma


def own_sources(fit: Subspace, pst: Floats, own_transformer: Mask) -> Mask:
    """The rows with local flicker at which the fit of `pst` leaves too much over for that."""
    readings, found = fit.readings, np.zeros(len(pst), bool)
    for row in np.flatnonzero(readings.local[:, 0] > _NOTABLE**readings.exponent):
        error = readings.exponent * fit.meter_error * fit.fitted[row]
        left = np.where(
            error < readings.local[row] / 4, pst[row] ** readings.exponent - fit.fitted[row], np.nan
        )
        if np.isfinite(left).sum() >= _LEAST_INTERVALS:
            raised = np.maximum(left - np.nanquantile(left, 0.25), 0) + readings.background[row]
            found[row] = not is_small(raised ** (1 / readings.exponent), own_transformer[row])
    return found


def spreading(fit: Subspace, rows: Mask, point: Indices, reach: Floats) -> Mask:
    """Those `rows` whose flicker is not local after all; `reach` is `Channels.local_reach`."""
    elsewhere = _Elsewhere(fit, point)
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
