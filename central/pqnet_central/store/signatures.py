"""Loads flicker signatures, which the arrays of `load_columns` leave out."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, text

from pqnet_central.store.database import driver_cursor
from pqnet_central.store.points import point_key
from pqnet_schema.periods import Span
from pqnet_schema.records import Record
from pqnet_schema.signatures import as_text

_SIGNATURES = """
    SELECT start, signature FROM record
    WHERE point_key = %s AND start BETWEEN %s AND %s AND signature IS NOT NULL ORDER BY start"""
_SIGNED_POINTS = text("""
    SELECT id FROM point WHERE EXISTS (
        SELECT FROM record
        WHERE point_key = key AND start >= :start AND start < :end AND signature IS NOT NULL)""")


def load_signatures(connection: Connection, point_id: str, span: Span) -> dict[datetime, bytes]:
    """By start, for the records from the start of `span` to its end, both included."""
    key = point_key(connection, point_id)
    with driver_cursor(connection) as cursor:
        return dict(cursor.execute(_SIGNATURES, (key, span.start, span.end), binary=True).fetchall())


def signature_texts(connection: Connection, point_id: str, starts: NDArray[np.datetime64]) -> list[str]:
    """For the records with these starts, oldest first; empty where a record has none."""
    moments = [start.replace(tzinfo=UTC) for start in starts.tolist()]
    found = load_signatures(connection, point_id, Span(moments[0], moments[-1])) if moments else {}
    return [as_text(found.get(moment, b"")) for moment in moments]


def with_signatures(connection: Connection, point_id: str, records: list[Record]) -> list[Record]:
    """Fill in the signatures of stored records, given oldest first."""
    if records:
        found = load_signatures(connection, point_id, Span(records[0].start, records[-1].start))
        for record in records:
            if record.start in found:
                record.signature = as_text(found[record.start])
    return records


def points_with_signatures(connection: Connection, span: Span) -> set[str]:
    return set(connection.scalars(_SIGNED_POINTS, {"start": span.start, "end": span.end}))
