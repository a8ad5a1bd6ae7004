"""Between a record's nested lists, where None is "not measured", and arrays, where NaN is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqnet_schema.quantities import PHASES, Quantity
from pqnet_schema.records import QUANTITIES, Record

SINGLE_DIGITS = 7  # the decimal digits of single precision, in which most values are stored
_POWERS_OF_TEN = 10.0 ** np.arange(64)
_PER_PHASE = [name for name, quantity in QUANTITIES.items() if quantity.per_phase]


def nullable(values: ArrayLike) -> Any:
    """A number or nested lists as a record holds them: None in place of NaN and infinity."""
    array = np.asarray(values, dtype=np.float64)
    finite = np.isfinite(array)
    if finite.all():
        return array.tolist()
    objects = array.astype(object)
    objects[~finite] = None
    return objects.tolist()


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


def phase_count(record: Record) -> int:
    """The length of the record's longest per-phase list."""
    fields = record.__dict__
    return max((len(fields[name]) for name in _PER_PHASE if fields[name]), default=1)


def flatten(records: Sequence[Record], quantities: Sequence[Quantity]) -> NDArray[np.float64]:
    """A row for each record, holding the quantities' `columns` side by side."""
    layout = [(q.name, len(q.columns), len(q.elements) if q.per_phase else 0, q.shape) for q in quantities]
    values: list[float | None] = []
    for record in records:
        fields = record.__dict__
        for name, size, width, shape in layout:
            value = fields[name]
            if not shape:
                values.append(value)
            elif width and value:
                for series in _padded(value, PHASES):
                    values += _padded(series, width)
            else:
                values += _padded(value, size)
    return np.array(values, dtype=np.float64).reshape(len(records), sum(size for _, size, _, _ in layout))


def field_value(quantity: Quantity, values: NDArray[np.float64], phases: int) -> Any:
    """What a record holds for one quantity's array of full `shape`; None if it is all NaN."""
    missing = np.isnan(values)
    if missing.all():
        return None
    return nullable(values[:phases] if quantity.per_phase else values)


def _padded(values: list[Any] | None, length: int) -> list[Any]:
    if values is None:
        return [None] * length
    return values if len(values) == length else values + [None] * (length - len(values))
