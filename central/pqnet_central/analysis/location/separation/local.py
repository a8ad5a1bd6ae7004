"""Flicker that only one monitor sees: the many small loads on its own low-voltage network.

It is noise to the fit of the sources. A first guess of its size comes from the neighbouring monitors. The fit
then checks the guess (`sifting.py`).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, is_clustered, known_mean, ratio
from pqnet_central.analysis.location.screening import INTERVALS_PER_DAY
from pqnet_central.analysis.location.separation.subspace import Subspace, fit_subspace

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
_PEAK = 2  # times the variation


@dataclass(frozen=True)
class LocalFlicker:
    """How far it raises each row's Pst squared, and the readings (rows x intervals) at which it peaks."""

    variation: Floats
    peaks: Mask

    @property
    def notable(self) -> Mask:
        return self.variation > _NOTABLE**2

    def fit(self, pst: Floats, when: Mask, exponent: float | None) -> Subspace:
        """Of the intervals `when`, without the peaks."""
        return fit_subspace(np.where(self.peaks, np.nan, pst)[:, when], self.variation, exponent)

    def at_least(self, variation: Floats) -> "LocalFlicker":
        return LocalFlicker(np.maximum(self.variation, variation), self.peaks)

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
