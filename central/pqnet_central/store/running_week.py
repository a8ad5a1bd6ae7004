"""The rows that a running week was last judged on, so that the next hour reads only its new records."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection, text

from pqnet_central.store.columns import RowFormat
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.record_rows import POSTGRES_EPOCH
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns

# Every change but an added record raises `revision` alone.
_STATE = "SELECT revision - appends, records FROM point_week WHERE point_key = %s AND monday = %s"
_KEPT = "SELECT rows FROM running_week WHERE point_key = %s AND monday = %s AND basis = %s ORDER BY first_row"
_KEEP = "INSERT INTO running_week (point_key, monday, first_row, basis, rows) VALUES (%s, %s, %s, %s, %s)"
_FORGET = text("DELETE FROM running_week WHERE point_key = :key AND monday = :monday")


def load_running_week(
    connection: Connection, key: int, monday: date, span: Span, names: Iterable[str], highest_order: int
) -> RecordColumns:
    """Like `load_columns` in single precision. Call it under `lock_week`."""
    layout = RowFormat.of(names, highest_order)
    with driver_cursor(connection) as cursor:
        [(changes, records)] = cursor.execute(_STATE, (key, monday))
        basis = f"{changes} {span.start.timestamp()} {layout.digest}"
        data = b"".join(rows for (rows,) in cursor.execute(_KEPT, (key, monday, basis), binary=True))
    kept = np.frombuffer(data, layout.layout)
    new = kept[:0]
    if len(kept):
        last = POSTGRES_EPOCH + timedelta(microseconds=int(kept["start"][-1]))
        new = layout.fetch(connection, key, Span(last + timedelta(microseconds=1), span.end))
    if not len(kept) or len(kept) + len(new) != records:  # as when a late record has filled a gap
        forget_running_week(connection, key, monday)
        data, kept, new = b"", kept[:0], layout.fetch(connection, key, span)
    if len(new):
        with driver_cursor(connection) as cursor:
            cursor.execute(_KEEP, (key, monday, len(kept), basis, new.tobytes()))
    return layout.columns(np.frombuffer(data + new.tobytes(), layout.layout), rounded=False)


def forget_running_week(connection: Connection, key: int, monday: date) -> None:
    connection.execute(_FORGET, {"key": key, "monday": monday})
