"""Values over any span of time, reduced to what a screen can show without losing a peak."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.trend_quantities import PLT_FROM, TrendQuantity
from pqnet_schema.periods import Span
from pqnet_schema.plt import PST_PER_PLT, long_term_severity
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]

PLT_SECONDS = PST_PER_PLT * INTERVAL_SECONDS
DURATION_PERCENTS = np.linspace(0, 100, 401)
_HOUR, _DAY = 3600, 86400
_STEPS = (600, 1200, 1800, _HOUR, 2 * _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR)
_MOST_STEPS = 1500  # more than a plot has pixels
_SCATTER_CELLS = 250


@dataclass(frozen=True)
class Trend:
    """One quantity at one point. Times are seconds since 1970, and `values` is records x phases.

    `left_out` marks the values that are flagged or excluded.
    """

    starts: Floats
    ends: Floats
    values: Floats
    left_out: Flags

    @classmethod
    def of(cls, records: RecordColumns, values: Floats, left_out: Flags) -> Self:
        starts = records.start.astype(np.int64) / 1e6
        return cls(starts, starts + records.duration, values, left_out)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(each).values() for each in parts), strict=True))
        )

    def rows(self, chosen: Flags) -> Self:
        return self if chosen.all() else type(self)(*(array[chosen] for array in vars(self).values()))

    def touching(self, span: Span) -> Flags:
        return (self.ends > span.start.timestamp()) & (self.starts < span.end.timestamp())

    def during(self, span: Span) -> Self:
        return self.rows(self.touching(span))

    def usable(self) -> Self:
        return self.rows(~self.left_out)

    def phase(self, number: int) -> Self:
        """From 1. A quantity of the whole system stays as it is."""
        return replace(self, values=self.values[:, number - 1 : number]) if self.values.shape[1] > 1 else self


def trend_of(
    records: RecordColumns, left_out: Flags, quantity: TrendQuantity, nominal_voltage: float
) -> Trend:
    values = records[quantity.field]
    if quantity.element is not None:
        values = values[..., quantity.element]
    if quantity.of_fundamental:
        values = values * percent_per_volt(records, nominal_voltage)
    trend = Trend.of(records, values if values.ndim > 1 else values[:, None], left_out)
    return (
        _plt(trend, records["plt"] if quantity.name == "plt" else None)
        if quantity.name in PLT_FROM
        else trend
    )


def percent_per_volt(records: RecordColumns, nominal_voltage: float) -> Floats:
    """Of the fundamental. As in a verdict, the RMS or else the nominal voltage stands in for it."""
    fundamental = records["u_harmonics"][..., 1]
    for stand_in in (records["u_rms"], nominal_voltage):
        fundamental = np.where(np.isnan(fundamental), stand_in, fundamental)
    return 100 / np.where(fundamental > 0, fundamental, np.nan)


def _plt(pst: Trend, recorded: Floats | None) -> Trend:
    """Each record gets the Plt of its two hours; the meter's own only where those have no Pst."""
    blocks, block = np.unique(pst.starts // PLT_SECONDS, return_inverse=True)
    on_grid = (pst.starts % INTERVAL_SECONDS == 0) & (pst.ends - pst.starts == INTERVAL_SECONDS)
    slot = (pst.starts % PLT_SECONDS // INTERVAL_SECONDS).astype(int)
    grid = np.full((len(blocks), pst.values.shape[1], PST_PER_PLT), np.nan, np.float32)
    grid[block[on_grid], :, slot[on_grid]] = pst.values[on_grid]
    values = long_term_severity(grid)[block]
    if recorded is not None:
        values = np.where(np.asarray(np.isnan(grid).all(axis=-1))[block], recorded, values)
    return replace(pst, values=values, left_out=(np.bincount(block, pst.left_out) > 0)[block])


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps that cover a span, in seconds since 1970."""

    start: int
    step: int
    count: int

    @classmethod
    def over(cls, span: Span) -> Self:
        first, last = span.start.timestamp(), span.end.timestamp()
        least = (last - first) / _MOST_STEPS
        step = next((each for each in _STEPS if each >= least), _DAY * math.ceil(least / _DAY))
        start = int(first // step) * step
        return cls(start, step, math.ceil((last - start) / step))

    def _touched(self, starts: Floats, ends: Floats) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """Pairs of an interval's index and a step that it reaches into, in the order of the steps."""
        first = np.clip(np.floor((starts - self.start) / self.step), 0, self.count).astype(int)
        after = np.clip(np.ceil((ends - self.start) / self.step), 0, self.count).astype(int)
        counts = np.maximum(after - first, 0)
        rows = np.repeat(np.arange(len(starts)), counts)
        steps = np.arange(len(rows)) - (np.cumsum(counts) - counts - first)[rows]
        order = np.argsort(steps, kind="stable")
        return rows[order], steps[order]

    def extremes(self, trend: Trend) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each step, steps x phases; NaN where there is none."""
        rows, steps = self._touched(trend.starts, trend.ends)
        low, high = np.full((2, self.count, trend.values.shape[1]), np.nan)
        if len(rows):
            firsts, values = np.flatnonzero(np.diff(steps, prepend=-1)), trend.values[rows]
            low[steps[firsts]] = np.fmin.reduceat(values, firsts)
            high[steps[firsts]] = np.fmax.reduceat(values, firsts)
        return low, high

    def spans(self, starts: Floats, ends: Floats) -> list[list[int]]:
        """The runs of steps that these intervals touch, each as its start and end."""
        touched = np.zeros(self.count + 2, bool)
        touched[self._touched(starts, ends)[1] + 1] = True
        edges = np.flatnonzero(np.diff(touched)).reshape(-1, 2)
        return [[self.start + self.step * step for step in run] for run in edges.tolist()]


def duration_curve(trend: Trend) -> Floats:
    """The value exceeded for each of `DURATION_PERCENTS` of the time, by nearest rank; percents x phases."""
    curve = np.full((len(DURATION_PERCENTS), trend.values.shape[1]), np.nan)
    for phase, values in enumerate(trend.values.T):
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        if len(order):
            elapsed = np.cumsum((trend.ends - trend.starts)[order])
            ranks = np.searchsorted(elapsed, np.round(elapsed[-1] * (1 - DURATION_PERCENTS / 100), 3))
            curve[:, phase] = values[order[np.minimum(ranks, len(order) - 1)]]
    return curve


def day_by_hour(trend: Trend, zone: tzinfo, centre: float = 0) -> tuple[date, Floats]:
    """The first local day, and days x 24 with each hour's value that lies furthest from `centre`."""
    # Clocks change at whole half hours of UTC.
    halves, half = np.unique(trend.starts // 1800, return_inverse=True)
    offsets = [
        (datetime.fromtimestamp(1800 * each, zone).utcoffset() or timedelta()).total_seconds()
        for each in halves.tolist()
    ]
    shift = np.array(offsets)[half]
    local = replace(trend, starts=trend.starts + shift, ends=trend.ends + shift)
    first, after = int(local.starts.min() // _DAY), math.ceil(local.ends.max() / _DAY)
    low, high = TimeGrid(first * _DAY, _HOUR, 24 * (after - first)).extremes(local)
    lowest, highest = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
    furthest = np.choose(centre - lowest > highest - centre, [highest, lowest])
    return date(1970, 1, 1) + timedelta(days=first), furthest.reshape(-1, 24)


def paired(x: Trend, y: Trend) -> tuple[Floats, Floats, float]:
    """Values of the same interval and phase, and their correlation coefficient.

    Of pairs that would share a pixel one is kept, so every outlier stays.
    """
    _, in_x, in_y = np.intersect1d(x.starts, y.starts, assume_unique=True, return_indices=True)
    pairs: Floats = np.array(np.broadcast_arrays(x.values[in_x], y.values[in_y])).reshape(2, -1)
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if not pairs.size:
        return pairs[0], pairs[1], math.nan
    widths = np.ptp(pairs, axis=1, keepdims=True)
    cells = np.rint((pairs - pairs.min(axis=1, keepdims=True)) / np.where(widths, widths, 1) * _SCATTER_CELLS)
    kept = np.unique(cells[0] * (_SCATTER_CELLS + 1) + cells[1], return_index=True)[1]
    return (
        pairs[0, kept],
        pairs[1, kept],
        float(np.asarray(np.corrcoef(pairs))[0, 1]) if widths.all() else math.nan,
    )
