"""The precision at which values are stored."""

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.db.core import FREQUENCY_ORIGIN, RANKED, TEN_SECONDS
from pqnet_schema.quantities import Quantity

SINGLE_DIGITS = 7
HALF_DIGITS = 3
_HALF = np.finfo(np.float16)
_POWERS_OF_TEN = 10.0 ** np.arange(64)


def significant(values: NDArray[np.floating], digits: int) -> NDArray[np.float64]:
    """Round to decimal digits, so that a stored 0.72 is again equal to a limit of 0.72."""
    wide = values.astype(np.float64)
    size = np.abs(values)
    magnitude = np.log10(size, out=np.zeros_like(wide), where=size > 0)
    shift = digits - 1 - np.floor(magnitude).astype(np.intp)
    scale = _POWERS_OF_TEN.take(np.abs(shift), mode="clip")
    rounded: NDArray[np.float64] = np.rint(wide * scale) / scale
    if (large := shift < 0).any():
        rounded[large] = np.rint(wide[large] / scale[large]) * scale[large]
    return rounded


def as_half(values: NDArray[np.float64]) -> NDArray[np.float16]:
    """Three digits, which half precision keeps exactly; what is too small for that becomes zero."""
    rounded = significant(np.minimum(values, _HALF.max), HALF_DIGITS)
    return np.where(rounded < 1e-4, 0, rounded).astype(np.float16)


def as_millihertz(hertz: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.rint((hertz - FREQUENCY_ORIGIN) * 1000)


def from_millihertz(millihertz: NDArray[np.float64]) -> NDArray[np.float64]:
    return (millihertz + FREQUENCY_ORIGIN * 1000) / 1000


def as_stored(quantity: Quantity, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """What reading `values` back from the store would give."""
    if quantity in RANKED:
        return significant(as_half(values).astype(np.float32), HALF_DIGITS)
    if quantity is TEN_SECONDS:
        return from_millihertz(as_millihertz(values))
    return significant(values.astype(np.float32), SINGLE_DIGITS)
