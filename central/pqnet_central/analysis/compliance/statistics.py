"""Exact nearest-rank percentiles of many series at once. NaN stands for a value that is not usable."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Counts = NDArray[np.int64]

# Values are stored in single precision, which turns 0.72 into 0.72000003. That must still equal a limit
# of 0.72, also after a division or a cubic mean.
ROUNDING = 3e-7

PST_PER_PLT = 12


def nearest_rank(percentile: float, count: ArrayLike) -> Counts:
    """ceil(percentile / 100 * count), in whole numbers: in floating point 0.95 * 60 is not 57."""
    return -(-round(percentile * 10_000) * np.asarray(count, dtype=np.int64) // 1_000_000)


def allowed_beyond(percentile: float, count: ArrayLike) -> Counts:
    """How many of `count` values may lie beyond a limit that their percentile must keep."""
    return np.asarray(count, dtype=np.int64) - nearest_rank(percentile, count)


def count_usable(values: Floats) -> Counts:
    counts: Counts = np.count_nonzero(~np.isnan(values), axis=-1)
    return counts


def percentiles(values: Floats, percentile: float) -> Floats:
    """The nearest-rank percentile of each row; NaN for a row with no usable value."""
    index = np.maximum(nearest_rank(percentile, count_usable(values)) - 1, 0)
    return np.take_along_axis(np.sort(values, axis=-1), index[..., None], axis=-1)[..., 0]


def above(values: Floats, limit: ArrayLike) -> NDArray[np.bool_]:
    return values > np.asarray(limit) * (1 + ROUNDING)


def below(values: Floats, limit: ArrayLike) -> NDArray[np.bool_]:
    return values < np.asarray(limit) * (1 - ROUNDING)


def long_term_severity(pst: Floats) -> Floats:
    """Plt of each twelve Pst values along the last axis (IEC 61000-4-15); NaN where one is missing."""
    blocks = pst.astype(np.float64).reshape(*pst.shape[:-1], -1, PST_PER_PLT)
    return np.cbrt(np.mean(blocks**3, axis=-1))
