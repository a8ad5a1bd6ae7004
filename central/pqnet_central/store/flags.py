"""Keeps the derived flags of imported records in step with the records and the point's nominal voltage.

`record.flagged` is true if anybody flagged the record. `record_flag` lists those that the meter did not flag.
"""

from datetime import UTC, datetime, timedelta
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, func, insert, select, text, update

from pqnet_central.analysis.compliance.derived_flags import FIELDS, derive_flags
from pqnet_central.analysis.compliance.flagging import Mask
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.store.arrays import array_format
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.points import lock_point
from pqnet_central.store.record_rows import POSTGRES_EPOCH
from pqnet_central.store.weeks import note_changes
from pqnet_schema.db import core
from pqnet_schema.db.provenance import record_flag
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.record_columns import as_datetime64

_NEIGHBOURS = timedelta(hours=1)  # a record's flag also depends on the records beside it
_LONGEST_EVENT = timedelta(days=31)
_FLAGS = ("set", "clear", "none", "derived", "unknown")
_OFFER = {
    "start": ("start", "i8"),
    "flag": (f"array_position(ARRAY{list(_FLAGS)}, flag)", "i4"),
    "earlier": ("status = 'earlier'", "u1"),
    "has_voltage": ("has_voltage", "u1"),
    "lowest": ("coalesce(lowest, 'NaN')", "f4"),
    "highest": ("coalesce(highest, 'NaN')", "f4"),
}


def update_derived_flags(connection: Connection, point: Point, span: Span = ALL_TIME) -> set[datetime]:
    """Derive the flags again from what is stored. Returns the starts of the flagged records around `span`."""
    locked, kept = lock_point(connection, point.id), record_flag.c
    offers = _load_offers(connection, locked.key, Span(span.start - _NEIGHBOURS, span.end + _NEIGHBOURS))
    if not len(offers):
        return set()
    read = Span(_moment(offers["start"].min()) - _NEIGHBOURS, _moment(offers["start"].max()) + _NEIGHBOURS)
    records = load_columns(connection, point.id, read, FIELDS, highest_order=1)
    said, extremes = _by_record(offers, records.start)
    events = load_events(connection, point.id, Span(read.start - _LONGEST_EVENT, read.end))
    derived = said["derived"].copy()
    for during, version in point.versions(read):
        within = (records.start >= as_datetime64(during.start)) & (records.start < as_datetime64(during.end))
        derived |= within & derive_flags(
            records,
            version.nominal_voltage,
            ~(said["set"] | said["clear"]),
            extremes,
            [event for event in events if event.origin != "agent"],
        )

    of_point = (kept.point_key == locked.key, kept.start.between(read.start, read.end))
    before = {row.start: row.source for row in connection.execute(select(record_flag).where(*of_point))}
    ours = np.any(list(said.values()), axis=0) & (records.labels["origin"] != "agent")
    now = np.select([said["set"], said["unknown"], derived], ["meter", "unknown", "derived"], "")
    sources, changed = {}, []
    for index in np.flatnonzero(records.flagged | ours & (now != "")):
        start = _moment(records.start[index])
        earlier = sources[start] = before.get(start, "meter") if records.flagged[index] else None
        if ours[index] and earlier != "meter":
            sources[start] = str(now[index]) or None
        if sources[start] != earlier:
            changed.append(start)
    _write(connection, locked.key, {start: sources[start] for start in changed})
    note_changes(connection, locked, other=changed)
    return {start for start, source in sources.items() if source}


def clear_derived_flags(connection: Connection, key: int, span: Span) -> None:
    """Leave only the meter's flags in `span`, before they are derived again from fewer offers."""
    kept = record_flag.c
    query = select(kept.start).where(kept.point_key == key, kept.start >= span.start, kept.start < span.end)
    _write(connection, key, dict.fromkeys(connection.scalars(query)))


def _moment(time: np.datetime64) -> datetime:
    return cast("datetime", time.item()).replace(tzinfo=UTC)


def _load_offers(connection: Connection, key: int, span: Span) -> NDArray[Any]:
    """The rows of `import_record` that count, with the fields of `_OFFER`."""
    arrays = array_format(connection)
    query = f"""
        SELECT {", ".join(f"{arrays.function}(array_agg({sql}))" for sql, _ in _OFFER.values())} FROM (
            SELECT * FROM import_record WHERE point_key = :key AND start BETWEEN :start AND :end
            AND status <> 'conflict' AND flag <> 'agent' ORDER BY start, import_id) offer"""
    sent = connection.execute(text(query), {"key": key, "start": span.start, "end": span.end}).one()
    columns = {name: arrays.read(data, _OFFER[name][1]) for name, data in zip(_OFFER, sent, strict=True)}
    columns["start"] = as_datetime64(POSTGRES_EPOCH) + columns["start"].astype("timedelta64[us]")
    layout = [(name, each.dtype) for name, each in columns.items()]
    return np.asarray(np.rec.fromarrays(list(columns.values()), layout))


def _by_record(offers: NDArray[Any], starts: NDArray[np.datetime64]) -> tuple[dict[str, Mask], Floats]:
    """Of which records each thing was said, and the extremes of the first offer that has any."""
    offers = offers[np.isin(offers["start"], starts)]
    rows, earlier = np.searchsorted(starts, offers["start"]), offers["earlier"] == 1
    # A file that is imported again settles what version 0.1 left open.
    current = ~(earlier & np.isin(rows, rows[~earlier & (offers["has_voltage"] == 1)]))
    offers, rows = offers[current], rows[current]
    said = {
        flag: np.bincount(rows[offers["flag"] == number], minlength=len(starts)) > 0
        for number, flag in enumerate(_FLAGS, start=1)
    }
    extremes, known = np.full((len(starts), 2), np.nan), ~np.isnan(offers["lowest"])
    having, first = np.unique(rows[known], return_index=True)
    volts = np.column_stack([offers[name][known][first] for name in ("lowest", "highest")])
    extremes[having] = significant(volts, SINGLE_DIGITS)
    return said, extremes


def _write(connection: Connection, key: int, sources: dict[datetime, str | None]) -> None:
    if not sources:
        return
    stored, kept = core.record.c, record_flag.c
    for flagged in (True, False):
        if starts := [start for start, source in sources.items() if bool(source) == flagged]:
            chosen = (stored.start.between(min(starts), max(starts)), stored.start == func.any(starts))
            connection.execute(
                update(core.record).where(stored.point_key == key, *chosen).values(flagged=flagged)
            )
    connection.execute(
        delete(record_flag).where(kept.point_key == key, kept.start == func.any(list(sources)))
    )
    rows = [
        {"point_key": key, "start": start, "source": source}
        for start, source in sources.items()
        if source not in (None, "meter")
    ]
    if rows:
        connection.execute(insert(record_flag), rows)
