"""Long-term flicker severity (IEC 61000-4-15), as the meter and the centre both work it out."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

PST_PER_PLT = 12

_Value = TypeVar("_Value", bound=np.generic)


def long_term_severity(pst: NDArray[np.floating], most_missing: int = 0) -> NDArray[np.float64]:
    """Plt of the Pst values along the last axis: their cubic mean. NaN where too many of them are."""
    wide = pst.astype(np.float64, copy=False)
    missing = np.count_nonzero(np.isnan(wide), axis=-1)
    known = np.where(missing > most_missing, np.nan, pst.shape[-1] - missing)
    return np.asarray(np.cbrt(np.nansum(wide * wide * wide, axis=-1) / known))


def two_hour_blocks(values: NDArray[_Value], first_tick: int) -> NDArray[_Value]:
    """Cuts the last axis into the whole blocks of twelve intervals that begin at even UTC hours.

    `first_tick` counts the first value's 10-minute interval from 1970.
    """
    aligned = values[..., -first_tick % PST_PER_PLT :]
    count = aligned.shape[-1] // PST_PER_PLT
    return aligned[..., : count * PST_PER_PLT].reshape(*values.shape[:-1], count, PST_PER_PLT)
