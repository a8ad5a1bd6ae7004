"""The precision at which values are stored."""

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.db.core import FREQUENCY_ORIGIN, RANKED, TEN_SECONDS
from pqnet_schema.quantities import Quantity
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant

HALF_DIGITS = 3
_HALF = np.finfo(np.float16)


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
