"""Loads records straight into arrays.

PostgreSQL sends a page of records as one row of a few arrays, which numpy reads in place.
"""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from pqnet_central.store.arrays import ArrayFormat, array_format
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.points import point_key
from pqnet_central.store.precision import HALF_DIGITS, from_millihertz
from pqnet_central.store.record_rows import POSTGRES_EPOCH
from pqnet_schema.db import core
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.quantities import HIGHEST_ORDER, Quantity
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import LABELS, RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES, Mark

_PAGE = 2048  # records
_NO_FREQUENCY = -32768
# The flag, phases, labels and marks share one number.
_LABEL_BITS = 4
_LABEL_SHIFTS = {name: _LABEL_BITS * place for place, name in enumerate(LABELS, start=1)}
_MARK_SHIFT = _LABEL_BITS * (len(LABELS) + 1)
_LABEL_WORDS = {name: np.array(["", *words]) for name, words in LABELS.items()}


@dataclass(frozen=True)
class _Field:
    """An SQL value, and the field of a row that it goes to. One that can be null is named as its column."""

    name: str
    sql: str
    element: str
    shape: tuple[int, ...] = ()
    missing: float = np.nan
    nullable: bool = True

    @property
    def is_bytes(self) -> bool:
        """PostgreSQL has no type of half precision."""
        return self.element == "f2"

    def aggregates(self, send: str) -> str:
        """The values of all rows that have one, and the starts of the others."""
        if not self.nullable:
            return f"{send}(array_agg({self.sql})), NULL::bytea"
        values = f"{send}(array_agg({self.sql}) FILTER (WHERE {self.name} IS NOT NULL))"
        lacking = f"{send}(array_agg(start) FILTER (WHERE {self.name} IS NULL))"
        return f"string_agg({self.sql}, ''), {lacking}" if self.is_bytes else f"{values}, {lacking}"

    def fill(self, rows: NDArray[Any], starts: NDArray[Any], data: bytes | None, arrays: ArrayFormat) -> None:
        """`data` is of the records that begin at `starts`."""
        if self.is_bytes:
            values = np.frombuffer(data or b"", ">f2")
        else:
            values = arrays.read(data, self.element, self.missing)
        values = values.reshape(len(starts), *self.shape)
        if np.array_equal(starts, rows["start"]):
            rows[self.name] = values
            return
        rows[self.name] = self.missing
        if len(starts):
            _, places, chosen = np.intersect1d(rows["start"], starts, True, return_indices=True)
            rows[self.name][places] = values[chosen]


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


@dataclass(frozen=True, eq=False)
class RowFormat:
    """A query for some quantities, and the layout of the rows that it gives."""

    names: tuple[str, ...]
    of_record: tuple[_Field, ...]
    of_spectrum: tuple[_Field, ...]

    @staticmethod
    def of(names: Iterable[str], highest_order: int) -> "RowFormat":
        return _plan(tuple(dict.fromkeys(names)), highest_order)

    @cached_property
    def layout(self) -> np.dtype[Any]:
        fields = ((each.name, f"<{each.element}", each.shape) for each in self.of_record + self.of_spectrum)
        return np.dtype([("start", "<i8"), *fields], align=True)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(_query(self, "")).hexdigest()[:16]

    def fetch(self, connection: Connection, key: int, span: Span, limit: int | None = None) -> NDArray[Any]:
        pages, start, left = [], span.start, math.inf if limit is None else limit
        while True:
            pages.append(self._page(connection, key, Span(start, span.end), int(min(left, _PAGE))))
            if len(pages[-1]) < _PAGE or not (left := left - _PAGE):
                return np.concatenate(pages, dtype=self.layout) if len(pages) > 1 else pages[0]
            start = POSTGRES_EPOCH + timedelta(microseconds=int(pages[-1]["start"][-1]) + 1)

    def _page(self, connection: Connection, key: int, span: Span, limit: int) -> NDArray[Any]:
        parameters = {"key": key, "start": span.start, "end": span.end, "limit": limit}
        arrays = array_format(connection)
        with driver_cursor(connection) as cursor:
            [answer] = cursor.execute(_query(self, arrays.function), parameters, binary=True).fetchall()
        starts, sent = arrays.read(answer[0], "i8"), iter(answer)
        rows = np.zeros(len(starts), self.layout)
        rows["start"] = starts
        for fields in filter(None, (self.of_record, self.of_spectrum)):
            starts = arrays.read(next(sent), "i8")
            for field, data, lacking in zip(fields, sent, sent, strict=False):
                having = np.setdiff1d(starts, arrays.read(lacking, "i8"), True) if lacking else starts
                field.fill(rows, having, data, arrays)
        return rows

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
    plain = ["duration", *(column for each in quantities if each in core.PLAIN for column in each.columns)]
    of_record = [
        _Field("words", _words(), "i8", missing=0, nullable=False),
        _Field("plain", f"ARRAY[{', '.join(plain)}]", "f4", (len(plain),), nullable=False),
        *(_Field(each.name, each.name, "f2", each.shape) for each in quantities if each in core.RANKED),
    ]
    if (tens := core.TEN_SECONDS) in quantities:
        of_record.append(_Field(tens.name, tens.name, "i2", tens.shape, _NO_FREQUENCY))
    of_spectrum = [_spectrum(each, highest_order) for each in quantities if each in core.SPECTRA]
    return RowFormat(names, tuple(of_record), tuple(of_spectrum))


@cache
def _query(layout: RowFormat, send: str) -> bytes:
    """One statement sees both tables at one moment. A join would copy every row twice more."""
    tables = [
        f"(SELECT {send}(array_agg(start)), {', '.join(each.aggregates(send) for each in fields)} "
        f"FROM (SELECT * FROM {table} WHERE point_key = %(key)s AND start >= %(start)s AND start < %(end)s "
        f"ORDER BY start LIMIT %(limit)s) chosen) {table}"
        for table, fields in (("record", layout.of_record), ("spectrum", layout.of_spectrum))
        if fields
    ]
    return f"SELECT * FROM {', '.join(tables)}".encode()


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


def _spectrum(quantity: Quantity, highest_order: int) -> _Field:
    shape = (quantity.shape[0], min(quantity.shape[1], highest_order + 1))
    cut = f"[:][:{shape[1]}]" * (shape != quantity.shape)
    return _Field(quantity.name, quantity.name + cut, "f4", shape)


def _decoded(quantity: Quantity, column: NDArray[Any], rounded: bool) -> NDArray[Any]:
    if quantity is core.TEN_SECONDS:
        millihertz: NDArray[Any] = column.astype(np.float64 if rounded else np.float32)
        millihertz[millihertz == _NO_FREQUENCY] = np.nan
        return from_millihertz(millihertz)
    values = column.astype(np.float32)
    if quantity in core.RANKED:
        return significant(values, HALF_DIGITS)
    return significant(values, SINGLE_DIGITS) if rounded else values
