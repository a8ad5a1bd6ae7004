"""The 10-second frequencies of each interval, from rows that are no longer than that."""

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.aggregation import ENOUGH
from pqnet_central.importers.trend import Trend
from pqnet_schema.records import INTERVAL_SECONDS

FREQUENCY = ColumnKey("frequency")
STEP = 10  # seconds (IEC 61000-4-30)
_PER_INTERVAL = INTERVAL_SECONDS // STEP
_LOWEST, _HIGHEST = 20, 80  # Hz: what a record can hold


def ten_second_values(trend: Trend) -> Trend | None:
    """A row counts for the 10 seconds of the clock that hold its middle. Shorter rows are averaged."""
    hertz = trend.values.get(FREQUENCY)
    if hertz is None:
        return None
    rows = (trend.durations <= STEP * 1.02) & (hertz >= _LOWEST) & (hertz <= _HIGHEST)
    if not rows.any():
        return None
    seconds = trend.durations[rows]
    steps, bins = np.unique(
        ((trend.starts[rows] + seconds / 2) // STEP).astype(np.int64), return_inverse=True
    )
    covered = np.bincount(bins, seconds)
    means = np.where(
        covered >= ENOUGH * STEP - 1e-6, np.bincount(bins, seconds * hertz[rows]) / covered, np.nan
    )
    ticks, intervals = np.unique(steps // _PER_INTERVAL, return_inverse=True)
    table = np.full((_PER_INTERVAL, len(ticks)), np.nan)
    table[steps % _PER_INTERVAL, intervals] = means
    values = {ColumnKey("frequency_10s", element=index): row for index, row in enumerate(table)}
    return Trend(
        trend.file,
        (ticks * INTERVAL_SECONDS).astype(np.float64),
        np.full(len(ticks), float(INTERVAL_SECONDS)),
        values,
    )
