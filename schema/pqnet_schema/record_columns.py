"""Many records of one point as arrays: the form that analysis works on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.quantities import Quantity
from pqnet_schema.record_arrays import field_value, flatten, phase_count
from pqnet_schema.records import (
    QUANTITIES,
    Direction,
    FlickerRole,
    ImpedanceRefusal,
    ImpedanceSource,
    Mark,
    Origin,
    Record,
    Wiring,
)

LABELS: dict[str, tuple[str, ...]] = {
    "origin": get_args(Origin),
    "wiring": get_args(Wiring),
    "flicker_direction": get_args(Direction),
    "impedance_source": get_args(ImpedanceSource),
    "flicker_role": get_args(FlickerRole),
    "impedance_refusal": get_args(ImpedanceRefusal),
}
"""The record's text fields and the values each can take."""

_MARK_BITS = {mark: 1 << position for position, mark in enumerate(Mark)}

# The columns of the record CSV, in their order.
KEY_COLUMNS = ("point", "start", "flagged", "duration", "marks", "origin", "wiring")
WORD_COLUMNS = ("flicker_direction", "impedance_source", "flicker_role", "impedance_refusal")
VALUE_COLUMNS = tuple(column for quantity in QUANTITIES.values() for column in quantity.columns)
ALL_COLUMNS = (*KEY_COLUMNS, *WORD_COLUMNS, *VALUE_COLUMNS, "signature")
# An export has these too, if there is anything to put in them.
ANNOTATION_COLUMNS = ("flag_source", "doubts", "exclusions")
FLAG_SOURCES = ("meter", "derived", "derived_from_events", "unknown")
OWN_OBSERVATION = "pqnet's own channels"  # in PQDIF


def as_datetime64(moment: datetime) -> np.datetime64:
    return np.datetime64(moment.astimezone(UTC).replace(tzinfo=None), "us")


@dataclass(frozen=True)
class RecordColumns:
    """The first axis of every array runs over the records.

    `columns["pst"]` is records x 3 and `columns["u_harmonics"]` records x 3 x 51, with NaN for what was not
    measured. `start` is UTC. A label that a record lacks is the empty string.
    """

    start: NDArray[np.datetime64]
    duration: NDArray[np.float64]
    phases: NDArray[np.int64]
    flagged: NDArray[np.bool_]
    mark_bits: NDArray[np.int64]
    labels: Mapping[str, NDArray[np.str_]]
    values: Mapping[str, NDArray[np.float64]]
    signatures: Sequence[str | None] | None = None
    """None if they were not loaded."""

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, quantity: str) -> NDArray[np.float64]:
        return self.values[quantity]

    def marked(self, *marks: Mark) -> NDArray[np.bool_]:
        """Which records carry any of these marks."""
        return np.asarray(self.mark_bits & _bits(marks) != 0)

    def marks(self, row: int) -> list[Mark]:
        bits = int(self.mark_bits[row])
        return [mark for mark, bit in _MARK_BITS.items() if bits & bit] if bits else []

    @property
    def starts(self) -> list[datetime]:
        return [start.replace(tzinfo=UTC) for start in self.start.tolist()]

    def flat(self, quantities: Sequence[Quantity]) -> NDArray[np.float64]:
        """A row for each record, holding the quantities' `columns` side by side; NaN for those not loaded."""
        shapes = [(len(self), len(quantity.columns)) for quantity in quantities]
        return np.hstack(
            [
                self[each.name].reshape(shape) if each.name in self.values else np.full(shape, np.nan)
                for each, shape in zip(quantities, shapes, strict=True)
            ]
        )

    @classmethod
    def from_records(cls, records: Sequence[Record], names: Iterable[str] = QUANTITIES) -> Self:
        quantities = [QUANTITIES[name] for name in names]
        ends = np.cumsum([len(quantity.columns) for quantity in quantities], dtype=int)
        parts = np.split(flatten(records, quantities), ends, axis=1)
        return cls(
            start=np.array([as_datetime64(record.start) for record in records], dtype="datetime64[us]"),
            duration=np.array([record.duration for record in records], dtype=np.float64),
            phases=np.array([phase_count(record) for record in records], dtype=np.int64),
            flagged=np.array([record.flagged for record in records], dtype=np.bool_),
            mark_bits=np.array([_bits(record.marks) for record in records], dtype=np.int64),
            labels={
                name: np.array([getattr(record, name) or "" for record in records], dtype=np.str_)
                for name in LABELS
            },
            values={
                each.name: part.reshape(len(records), *each.shape)
                for each, part in zip(quantities, parts, strict=False)
            },
            signatures=[record.signature for record in records],
        )

    def to_records(self) -> list[Record]:
        measured = [name for name, values in self.values.items() if not np.isnan(values).all()]
        return [self._record(row, measured) for row in range(len(self))]

    def _record(self, row: int, measured: list[str]) -> Record:
        phases = int(self.phases[row])
        fields: dict[str, Any] = {name: str(labels[row]) or None for name, labels in self.labels.items()}
        fields |= {name: field_value(QUANTITIES[name], self.values[name][row], phases) for name in measured}
        return Record(
            start=self.start[row].item().replace(tzinfo=UTC),
            duration=float(self.duration[row]),
            flagged=bool(self.flagged[row]),
            marks=self.marks(row),
            signature=self.signatures[row] if self.signatures else None,
            **fields,
        )


def _bits(marks: Iterable[Mark]) -> int:
    return sum(_MARK_BITS[mark] for mark in set(marks))
