"""Array types, and the few operations on them that several modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# For `is_clustered`; tuned.
_LEAST_VALUES = 6
_TRIM = (0.002, 0.998)  # quantiles
_CLUSTERED_BELOW = 2.35


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and 0 where the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    quotient: Floats = np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)
    return quotient


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, without a warning, where nothing is."""
    count = np.isfinite(values).sum(axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan)


def known_quantile(values: Floats, part: float) -> Floats:
    """Each row's nearest-rank quantile of what is not NaN."""
    rank = np.ceil(part * np.isfinite(values).sum(axis=1) - 1e-9).astype(int)
    quantiles: Floats = np.sort(values, axis=1)[np.arange(len(values)), np.maximum(rank - 1, 0)]
    return quantiles


def is_clustered(values: Floats) -> bool:
    """Kurtosis less skewness squared is 1 for two sharp clusters and 3 for a normal distribution."""
    if len(values) < _LEAST_VALUES or np.ptp(values) == 0:
        return False
    trimmed = np.clip(values, *np.quantile(values, _TRIM))
    standard = ratio(trimmed - trimmed.mean(), trimmed.std())
    return bool(np.mean(standard**4) - np.mean(standard**3) ** 2 < _CLUSTERED_BELOW)
