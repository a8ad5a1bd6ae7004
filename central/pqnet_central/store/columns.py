"""Loads records straight into arrays.

The query replaces every NULL, so all rows of the binary COPY have one size and numpy reads them in place.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from pqnet_central.store.database import driver_cursor
from pqnet_central.store.points import point_key
from pqnet_central.store.precision import HALF_DIGITS, from_millihertz
from pqnet_central.store.record_rows import COPY_HEADER, COPY_TRAILER, POSTGRES_EPOCH
from pqnet_schema.db import core
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.quantities import HIGHEST_ORDER, Quantity
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import LABELS, RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES, Mark

_NO_FREQUENCY = -32768
# Sending a field costs the server more than working it out. So the flag, phases and labels share one.
_LABEL_BITS = 4
_LABEL_SHIFTS = {name: _LABEL_BITS * place for place, name in enumerate(LABELS, start=1)}


@dataclass(frozen=True)
class _Selection:
    """SQL expressions, and the layout of their values in a COPY row."""

    name: str
    sql: str
    layout: np.dtype[Any]


def load_columns(
    connection: Connection,
    point_id: str,
    span: Span = ALL_TIME,
    names: Iterable[str] = QUANTITIES,
    *,
    limit: int | None = None,
    rounded: bool = True,
    highest_order: int = HIGHEST_ORDER,
) -> RecordColumns:
    """The named quantities of the records that start in `span`, oldest first.

    Two ways to go faster: spectra cut off after `highest_order`, and values left in single precision
    rather than `rounded` to the decimals that were stored.
    """
    layout = RowFormat.of(names, highest_order)
    return layout.columns(layout.fetch(connection, point_key(connection, point_id), span, limit), rounded)


@dataclass(frozen=True)
class RowFormat:
    """A query for some quantities, and the layout of the rows that it gives."""

    names: tuple[str, ...]
    query: bytes
    layout: np.dtype[Any]

    @staticmethod
    def of(names: Iterable[str], highest_order: int) -> "RowFormat":
        return _plan(tuple(dict.fromkeys(names)), highest_order)

    @property
    def size(self) -> int:
        return self.layout.itemsize

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.query).hexdigest()[:16]

    def fetch(self, connection: Connection, key: int, span: Span, limit: int | None = None) -> bytes:
        parameters = {"key": key, "start": span.start, "end": span.end, "limit": limit}
        with driver_cursor(connection) as cursor, cursor.copy(self.query, parameters) as copy:
            return b"".join(copy)[len(COPY_HEADER) : -len(COPY_TRAILER)]

    def columns(self, data: bytes, rounded: bool) -> RecordColumns:
        rows = np.frombuffer(data, dtype=self.layout)
        words = rows["words"]["value"].astype(np.int64)
        return RecordColumns(
            start=as_datetime64(POSTGRES_EPOCH) + rows["start"]["value"].astype("timedelta64[us]"),
            duration=significant(rows["duration"]["value"], SINGLE_DIGITS),
            phases=words >> 1 & 3,
            flagged=words & 1 == 1,
            mark_bits=rows["marks"]["value"].astype(np.int64),
            labels={
                name: np.array(["", *LABELS[name]])[words >> shift & 2**_LABEL_BITS - 1]
                for name, shift in _LABEL_SHIFTS.items()
            },
            values={name: _decoded(QUANTITIES[name], rows[name], rounded) for name in self.names},
        )


@cache
def _plan(names: tuple[str, ...], highest_order: int) -> RowFormat:
    selections = [*_descriptions(), *(_selection(QUANTITIES[name], highest_order) for name in names)]
    in_span = "point_key = %(key)s AND start >= %(start)s AND start < %(end)s"
    source = f"(SELECT * FROM record WHERE {in_span} ORDER BY start LIMIT %(limit)s) record"
    if any(QUANTITIES[name] in core.SPECTRA for name in names):
        # Every spectrum has its record, so this is a left join. But a full one is never planned as a nested
        # loop, which on a table without fresh statistics takes ten times as long.
        spectra = f"SELECT * FROM spectrum WHERE {in_span} ORDER BY start LIMIT %(limit)s"
        source += f" FULL JOIN ({spectra}) spectrum USING (start)"
    query = (
        f"COPY (SELECT {', '.join(selection.sql for selection in selections)} FROM {source} "
        "ORDER BY start LIMIT %(limit)s) TO STDOUT (FORMAT binary)"
    )
    layout = np.dtype([("field_count", ">i2"), *((each.name, each.layout) for each in selections)])
    return RowFormat(names, query.encode(), layout)


def _field(dtype: Any) -> np.dtype[Any]:
    return np.dtype([("length", ">i4"), ("value", dtype)])


def _position(choices: Iterable[str], value: str) -> str:
    """From 1, and 0 for none."""
    cases = " ".join(f"WHEN '{choice}' THEN {number}" for number, choice in enumerate(choices, start=1))
    return f"CASE {value} {cases} ELSE 0 END"


def _descriptions() -> list[_Selection]:
    bits = f"SELECT bit_or(1 << {_position(Mark, 'mark')} >> 1) FROM unnest(marks) mark"
    labels = " + ".join(
        f"{2**shift}::bigint * {_position(LABELS[name], name)}" for name, shift in _LABEL_SHIFTS.items()
    )
    return [
        _Selection("start", "start", _field(">i8")),
        _Selection("duration", "duration", _field(">f4")),
        _Selection("words", f"flagged::int + 2 * phases + {labels}", _field(">i8")),
        _Selection("marks", f"CASE WHEN marks IS NULL THEN 0 ELSE coalesce(({bits}), 0) END", _field(">i4")),
    ]


def _selection(quantity: Quantity, highest_order: int) -> _Selection:
    if quantity in core.SPECTRA:
        shape = (quantity.shape[0], min(quantity.shape[1], highest_order + 1))
        return _array(
            quantity.name, f"[:][:{shape[1]}]" * (shape != quantity.shape), shape, "'NaN'::real", ">f4"
        )
    if quantity is core.TEN_SECONDS:
        return _array(quantity.name, "", quantity.shape, f"'{_NO_FREQUENCY}'::smallint", ">i2")
    if quantity in core.RANKED:
        nothing = np.full(quantity.shape, np.nan, dtype=">f2").tobytes().hex()
        sql = f"coalesce({quantity.name}, decode('{nothing}', 'hex'))"
        return _Selection(quantity.name, sql, _field((">f2", quantity.shape)))
    sql = ", ".join(f"coalesce({column}, 'NaN')" for column in quantity.columns)
    return _Selection(quantity.name, sql, np.dtype((_field(">f4"), quantity.shape)))


def _array(name: str, cut: str, shape: tuple[int, ...], filler: str, element: str) -> _Selection:
    sql = f"coalesce(array_replace({name}{cut}, NULL, {filler}), array_fill({filler}, ARRAY{list(shape)}))"
    layout = np.dtype([("header", f"V{16 + 8 * len(shape)}"), ("cells", _field(element), shape)])
    return _Selection(name, sql, layout)


def _decoded(quantity: Quantity, column: NDArray[Any], rounded: bool) -> NDArray[Any]:
    if quantity is core.TEN_SECONDS:
        millihertz: NDArray[Any] = column["cells"]["value"].astype(np.float64 if rounded else np.float32)
        millihertz[millihertz == _NO_FREQUENCY] = np.nan
        return from_millihertz(millihertz)
    values = (column["cells"] if quantity in core.SPECTRA else column)["value"].astype(np.float32)
    if quantity in core.RANKED:
        return significant(values, HALF_DIGITS)
    return significant(values, SINGLE_DIGITS) if rounded else values
