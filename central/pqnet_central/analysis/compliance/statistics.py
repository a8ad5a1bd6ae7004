"""Exact nearest-rank percentiles of many series at once. NaN stands for a value that is not usable."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqnet_schema import plt
from pqnet_schema.plt import PST_PER_PLT

Floats = NDArray[np.floating]
Counts = NDArray[np.int64]
Count = TypeVar("Count", int, Counts)

# Values are stored to seven digits. One that equals its limit must still do so after a division or a cubic
# mean: 13.8 V is 6 % of 230 V.
ROUNDING = 1e-6


def nearest_rank(percentile: float, count: Count) -> Count:
    """ceil(percentile / 100 * count), in whole numbers so that no rounding can move it."""
    return -(-round(percentile * 10_000) * count // 1_000_000)


def allowed_beyond(percentile: float, count: Count) -> Count:
    """How many of `count` values may lie beyond a limit that their percentile must keep."""
    return count - nearest_rank(percentile, count)


def count_true(mask: NDArray[np.bool_]) -> Counts:
    """Along the last axis. Eight at a time, since numpy sums booleans slowly."""
    return np.asarray(np.bitwise_count(np.packbits(mask, axis=-1)).sum(axis=-1, dtype=np.int64))


def count_usable(values: Floats) -> Counts:
    return np.asarray(values.shape[-1] - count_true(np.isnan(values)))


def percentiles(values: Floats, percentile: float) -> Floats:
    """The nearest-rank percentile of each row; NaN for a row with no usable value."""
    if percentile == 100:
        return np.asarray(np.fmax.reduce(values, axis=-1))
    index = np.maximum(nearest_rank(percentile, count_usable(values)) - 1, 0)
    # One rank is found quicker than all are sorted. NaN goes last either way.
    one_rank = index.size and index.min() == index.max()
    ranked = np.partition(values, index.max(), axis=-1) if one_rank else np.sort(values, axis=-1)
    return np.take_along_axis(ranked, index[..., None], axis=-1)[..., 0]


def above(values: Floats, limit: ArrayLike) -> NDArray[np.bool_]:
    return np.asarray(values > (np.asarray(limit) * (1 + ROUNDING)).astype(values.dtype))


def below(values: Floats, limit: ArrayLike) -> NDArray[np.bool_]:
    return np.asarray(values < (np.asarray(limit) * (1 - ROUNDING)).astype(values.dtype))


def long_term_severity(pst: Floats) -> Floats:
    """Plt of each twelve Pst values along the last axis; NaN where one is missing."""
    return plt.long_term_severity(pst.reshape(*pst.shape[:-1], -1, PST_PER_PLT))
