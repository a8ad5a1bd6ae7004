"""Flicker that only one monitor sees: the many small loads on its own low-voltage network."""

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, is_clustered, known_mean, ratio

# Flicker above this Pst at one monitor is a source even if no other sees it. It is the planning level for
# medium voltage of IEC TR 61000-3-7.
MOST_LOCAL_PST = 0.9
_NEIGHBOURS = 4
_QUIET_PART = 0.4  # of the intervals
_LEAST_INTERVALS = 30
_METER_ERRORS = 0.15  # of Pst squared: what three standard errors of two meters can explain
_ON_OVER_OFF = 3  # of Pst, for a load that switches


def is_small(pst: Floats, own_transformer: bool) -> bool:
    """Whether flicker that only one monitor sees is too small to name.

    A load that switches on and off is named at a lower Pst, since it may be far from the monitor. That cannot
    be so behind a transformer with no other bus.
    """
    low, usual, high = np.quantile(pst, [0.1, 0.95, 0.97])
    switches = high > _ON_OVER_OFF * low and is_clustered(np.log(pst))
    return bool(usual < MOST_LOCAL_PST and (own_transformer or not switches))


def local_variation(pst: Floats, point: Indices, own_transformer: Mask) -> Floats:
    """For each row, how far Pst squared rises while the other points are quiet; 0 if a source may do it."""
    known, squares = np.isfinite(pst), pst**2
    centred = np.nan_to_num(np.log(pst) - known_mean(np.log(pst), axis=1)[:, None])
    centred = ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True))
    alike = np.where(point[:, None] == point, -1, centred @ centred.T)
    filled = np.where(known, squares, np.nan_to_num(known_mean(squares, axis=1))[:, None])
    variation = np.zeros(len(pst))
    for row in np.flatnonzero(known.sum(axis=1) >= _LEAST_INTERVALS / _QUIET_PART):
        others = np.argsort(-alike[row])[:_NEIGHBOURS]
        own = squares[row, known[row]]
        design = np.vstack([filled[others[alike[row, others] > -1]][:, known[row]], np.ones(len(own))]).T
        weights = 1 / (own + np.quantile(own, 0.7))
        terms = nnls(design * weights[:, None], own * weights, maxiter=100)[0]
        shared = design[:, :-1] @ terms[:-1]
        quiet = shared <= np.quantile(shared, _QUIET_PART)
        rest = (own - shared)[quiet]
        alone = np.sqrt(np.maximum(rest - _METER_ERRORS * shared[quiet], own[quiet].min() / 4))
        rare_and_loud = np.quantile(alone, 0.985) > 2 * MOST_LOCAL_PST
        if is_small(alone, own_transformer[row]) and not rare_and_loud:
            variation[row] = max(np.quantile(alone, 0.95) ** 2 - np.quantile(rest, 0.3), 0)
    return variation
