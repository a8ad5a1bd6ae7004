"""Loads records straight into arrays.

PostgreSQL sends each record's values as a few byte strings in its binary format, which numpy reads in place.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from pqnet_central.store.database import driver_cursor
from pqnet_central.store.points import point_key
from pqnet_central.store.precision import HALF_DIGITS, from_millihertz
from pqnet_central.store.record_rows import NULL, POSTGRES_EPOCH
from pqnet_schema.db import core
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.quantities import HIGHEST_ORDER, Quantity
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import LABELS, RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES, Mark

_NO_FREQUENCY = -32768
# Sending a field costs the server more than working it out. So the flag, phases, labels and marks share one.
_LABEL_BITS = 4
_LABEL_SHIFTS = {name: _LABEL_BITS * place for place, name in enumerate(LABELS, start=1)}
_MARK_SHIFT = _LABEL_BITS * (len(LABELS) + 1)
_LABEL_WORDS = {name: np.array(["", *words]) for name, words in LABELS.items()}


@dataclass(frozen=True)
class _Array:
    """An SQL array, and the field of a row that it goes to."""

    name: str
    sql: str
    shape: tuple[int, ...]
    element: str = "f4"
    missing: float = np.nan

    def read(self, sent: Sequence[bytes | None]) -> NDArray[Any]:
        """From what `array_send` gives: a header, and then each element's length and value."""
        cell = np.dtype([("length", ">i4"), ("value", f">{self.element}")])
        layout = np.dtype([("header", f"V{12 + 8 * len(self.shape)}"), ("cells", cell, self.shape)])
        filler = np.array((0, self.missing), cell).tobytes()
        if None in sent:
            empty = filler.join([bytes(layout["header"].itemsize), *[b""] * int(np.prod(self.shape))])
            sent = [each or empty for each in sent]
        data = b"".join(sent)  # type: ignore[arg-type]
        if len(data) < len(sent) * layout.itemsize:
            # A null is four bytes of ones and no value. From the right, since a value may end in ones too.
            data = filler.join(data.rsplit(NULL))
        return np.frombuffer(data, layout).reshape(len(sent))["cells"]["value"]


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


def columns_by_key(
    connection: Connection, key: int, span: Span, names: Iterable[str], highest_order: int
) -> RecordColumns:
    """Like `load_columns` in single precision."""
    layout = RowFormat.of(names, highest_order)
    return layout.columns(layout.fetch(connection, key, span), rounded=False)


@dataclass(frozen=True)
class RowFormat:
    """A query for some quantities, and the layout of the rows that it gives."""

    names: tuple[str, ...]
    head: np.dtype[Any]
    """The fields of a fixed size, which are sent together."""
    of_record: tuple[_Array, ...]
    of_spectrum: tuple[_Array, ...]
    query: bytes

    @staticmethod
    def of(names: Iterable[str], highest_order: int) -> "RowFormat":
        return _plan(tuple(dict.fromkeys(names)), highest_order)

    @cached_property
    def layout(self) -> np.dtype[Any]:
        arrays = (
            (each.name, f"<{each.element}", each.shape) for each in (*self.of_record, *self.of_spectrum)
        )
        return np.dtype([*self.head.newbyteorder("<").descr, *arrays], align=True)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.query).hexdigest()[:16]

    def fetch(self, connection: Connection, key: int, span: Span, limit: int | None = None) -> NDArray[Any]:
        parameters = {"key": key, "start": span.start, "end": span.end, "limit": limit}
        with driver_cursor(connection) as cursor:
            sent = cursor.execute(self.query, parameters, binary=True).fetchall()
        records = [row for row in sent if not row[0]]
        rows = np.zeros(len(records), self.layout)
        if not records:
            return rows
        _, heads, *arrays = zip(*records, strict=True)
        rows[list(self.head.names or ())] = np.frombuffer(b"".join(heads), self.head)
        for array, column in zip(self.of_record, arrays, strict=False):
            rows[array.name] = array.read(column)
        self._add_spectra(rows, [row for row in sent if row[0]])
        return rows

    def _add_spectra(self, rows: NDArray[Any], sent: Sequence[tuple[Any, ...]]) -> None:
        _, heads, *arrays = zip(*sent, strict=True) if sent else [()] * (len(self.of_spectrum) + 2)
        starts = np.frombuffer(b"".join(heads), ">i8")
        for array, column in zip(self.of_spectrum, arrays, strict=False):
            if np.array_equal(starts, rows["start"]):
                rows[array.name] = array.read(column)
            else:
                _, places, chosen = np.intersect1d(rows["start"], starts, True, return_indices=True)
                rows[array.name] = np.nan
                rows[array.name][places] = array.read(column)[chosen]

    def columns(self, rows: NDArray[Any], rounded: bool) -> RecordColumns:
        words, plain = rows["words"].astype(np.int64), rows["plain"]
        values, first = {}, 1
        for quantity in (QUANTITIES[name] for name in self.names):
            if quantity.name in self.layout.fields:  # type: ignore[operator]
                column = rows[quantity.name]
            else:
                column = plain[:, first : first + len(quantity.columns)].reshape(len(rows), *quantity.shape)
                first += len(quantity.columns)
            values[quantity.name] = _decoded(quantity, column, rounded)
        return RecordColumns(
            start=as_datetime64(POSTGRES_EPOCH) + rows["start"].astype("timedelta64[us]"),
            duration=significant(plain[:, 0], SINGLE_DIGITS),
            phases=words >> 1 & 3,
            flagged=words & 1 == 1,
            mark_bits=words >> _MARK_SHIFT,
            labels={
                name: _LABEL_WORDS[name].take(words >> shift & 2**_LABEL_BITS - 1)
                for name, shift in _LABEL_SHIFTS.items()
            },
            values=values,
        )


@cache
def _plan(names: tuple[str, ...], highest_order: int) -> RowFormat:
    quantities = [QUANTITIES[name] for name in names]
    ranked = [each for each in quantities if each in core.RANKED]
    head = np.dtype([("start", ">i8"), ("words", ">i8"), *((q.name, ">f2", q.shape) for q in ranked)])
    head_sql = " || ".join(["timestamptz_send(start)", f"int8send({_words()})", *map(_ranks, ranked)])
    plain = ["duration", *(column for each in quantities if each in core.PLAIN for column in each.columns)]
    of_record = [_Array("plain", f"ARRAY[{', '.join(plain)}]", (len(plain),))]
    if (tens := core.TEN_SECONDS) in quantities:
        of_record.append(_Array(tens.name, tens.name, tens.shape, "i2", _NO_FREQUENCY))
    of_spectrum = [_spectrum(each, highest_order) for each in quantities if each in core.SPECTRA]

    def select(table: str, head: str, arrays: list[_Array]) -> str:
        sent = [f"array_send({each.sql})" for each in arrays]
        sent += ["NULL::bytea"] * (max(len(of_record), len(of_spectrum)) - len(sent))
        return (
            f"(SELECT {table == 'spectrum'}, {head}, {', '.join(sent)} FROM {table} "
            "WHERE point_key = %(key)s AND start >= %(start)s AND start < %(end)s "
            "ORDER BY start LIMIT %(limit)s)"
        )

    # One statement sees both tables at one moment. A join would copy every row twice more.
    query = select("record", head_sql, of_record)
    if of_spectrum:
        query += f" UNION ALL {select('spectrum', 'timestamptz_send(start)', of_spectrum)}"
    return RowFormat(names, head, tuple(of_record), tuple(of_spectrum), query.encode())


def _position(choices: Iterable[str], value: str) -> str:
    """From 1, and 0 for none."""
    cases = " ".join(f"WHEN '{choice}' THEN {number}" for number, choice in enumerate(choices, start=1))
    return f"CASE {value} {cases} ELSE 0 END"


def _words() -> str:
    bits = f"SELECT bit_or(1 << {_position(Mark, 'mark')} >> 1) FROM unnest(marks) mark"
    parts = {shift: (name, _position(LABELS[name], name)) for name, shift in _LABEL_SHIFTS.items()}
    parts[_MARK_SHIFT] = ("marks", f"coalesce(({bits}), 0)")
    return "flagged::int + 2 * phases + " + " + ".join(
        f"CASE WHEN {name} IS NULL THEN 0 ELSE {2**shift}::bigint * {number} END"
        for shift, (name, number) in parts.items()
    )


def _ranks(quantity: Quantity) -> str:
    nothing = np.full(quantity.shape, np.nan, dtype=">f2").tobytes().hex()
    return f"coalesce({quantity.name}, decode('{nothing}', 'hex'))"


def _spectrum(quantity: Quantity, highest_order: int) -> _Array:
    shape = (quantity.shape[0], min(quantity.shape[1], highest_order + 1))
    return _Array(quantity.name, quantity.name + f"[:][:{shape[1]}]" * (shape != quantity.shape), shape)


def _decoded(quantity: Quantity, column: NDArray[Any], rounded: bool) -> NDArray[Any]:
    if quantity is core.TEN_SECONDS:
        millihertz: NDArray[Any] = column.astype(np.float64 if rounded else np.float32)
        millihertz[millihertz == _NO_FREQUENCY] = np.nan
        return from_millihertz(millihertz)
    values = column.astype(np.float32)
    if quantity in core.RANKED:
        return significant(values, HALF_DIGITS)
    return significant(values, SINGLE_DIGITS) if rounded else values
