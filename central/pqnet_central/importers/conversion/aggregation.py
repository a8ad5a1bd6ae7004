"""Shorter rows into 10-minute clock intervals, each quantity by its own rule (IEC 61000-4-30)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pqnet_central.importers.intervals import DRIFT
from pqnet_central.importers.trend import FloatArray, Mask, Trend
from pqnet_schema.quantities import Aggregation
from pqnet_schema.records import INTERVAL_SECONDS, QUANTITIES, Mark

ENOUGH, WHOLE = 0.8, 0.99  # parts of an interval: to be stored at all, and to be stored without a mark
_POWERS = {Aggregation.MEAN: 1, Aggregation.RMS: 2, Aggregation.CUBIC: 3}


def is_short(trend: Trend) -> Mask:
    return trend.durations < INTERVAL_SECONDS * (1 - 2 * DRIFT)


def aggregate(trend: Trend) -> tuple[Trend, int]:
    """The intervals that the rows cover well enough, and the number that they cover too little of.

    A row that straddles a tick counts on each side for the time it spends there.
    """
    first_ticks = trend.starts // INTERVAL_SECONDS * INTERVAL_SECONDS
    before = np.minimum(trend.ends, first_ticks + INTERVAL_SECONDS) - trend.starts
    straddling = np.flatnonzero(trend.durations - before > 1e-3)
    rows = np.concatenate([np.arange(len(trend)), straddling])
    weights = np.concatenate([before, (trend.durations - before)[straddling]]) / INTERVAL_SECONDS
    ticks = np.concatenate([first_ticks, first_ticks[straddling] + INTERVAL_SECONDS])
    starts, bins = np.unique(ticks, return_inverse=True)

    def anywhere(mask: Mask) -> Mask:
        return np.bincount(bins, mask[rows]) > 0

    values = {}
    incomplete = np.zeros(len(starts), dtype=bool)
    for meaning, column in trend.values.items():
        rule = QUANTITIES[meaning.quantity].aggregation
        if rule != Aggregation.NONE:
            covered = np.bincount(bins, weights * ~np.isnan(column[rows])).astype(np.float64)
            enough = covered >= ENOUGH - 1e-9
            values[meaning] = np.where(enough, _combine(column[rows], bins, weights, covered, rule), np.nan)
            incomplete |= enough & (covered < WHOLE)
    marks = {mark: anywhere(marked) for mark, marked in trend.marks.items()}
    marks |= {Mark.AGGREGATED: np.ones(len(starts), dtype=bool), Mark.INCOMPLETE: incomplete}
    durations = np.full(len(starts), float(INTERVAL_SECONDS))
    intervals = replace(
        trend,
        starts=starts,
        durations=durations,
        values=values,
        flagged=anywhere(trend.flags),
        marks=marks,
        lines=None,
    )
    kept = np.bincount(bins, weights) >= ENOUGH - 1e-9
    return intervals.rows(kept), int(np.count_nonzero(~kept))


def _combine(
    values: FloatArray, bins: NDArray[np.intp], weights: FloatArray, covered: FloatArray, rule: Aggregation
) -> FloatArray:
    if rule in _POWERS:
        total = np.bincount(bins, weights * np.nan_to_num(values) ** _POWERS[rule])
        mean = np.divide(total, covered, out=np.zeros(len(covered)), where=covered > 0)
        combined: FloatArray = mean ** (1 / _POWERS[rule])
        return combined
    extremes = np.full(len(covered), np.nan)
    (np.fmin if rule == Aggregation.MINIMUM else np.fmax).at(extremes, bins, values)
    return extremes
