"""A point's records as a table, and the time span that a user's options name."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Engine

from pqnet_central.exporters.annotations import EXTREMES, annotation_cells, has_annotations
from pqnet_central.exporters.record_csv import select_columns
from pqnet_central.services.options import WeekLike, chosen_week
from pqnet_central.store.columns import load_columns
from pqnet_central.store.doubts import load_context
from pqnet_central.store.points import get_point
from pqnet_central.store.signatures import signature_texts
from pqnet_schema.errors import InputError
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.record_columns import ANNOTATION_COLUMNS
from pqnet_schema.records import QUANTITIES, Mark
from pqnet_schema.zones import time_zone

Time = str | date | datetime


def chosen_span(
    zone: str,
    *,
    week: WeekLike | None = None,
    first_day: WeekLike | None = None,
    start: Time | None = None,
    end: Time | None = None,
) -> Span:
    """A week, or from `start` to `end`, or all time. Days and times without an offset are in `zone`."""
    if days := chosen_week(week, first_day):
        if start is not None or end is not None:
            raise InputError("give a week, or start and end, not both")
        return days.span(zone)
    first = ALL_TIME.start if start is None else _instant(start, zone)
    last = ALL_TIME.end if end is None else _instant(end, zone)
    if start is not None and end is not None and last < first:
        raise InputError("end lies before start")
    return Span(first, last)


def given_span(zone: str, start: Time, end: Time) -> Span:
    """Of `--from` and `--to`, in UTC. It is not empty."""
    first, last = (_instant(each, zone) for each in (start, end))
    if not all(ALL_TIME.start.year < each.year < ALL_TIME.end.year for each in (first, last)):
        raise InputError("--from and --to should lie in the years 1901 to 2199")
    span = Span(first.astimezone(UTC), last.astimezone(UTC))
    if span.end <= span.start:
        raise InputError("--to should be later than --from; a date alone means 00:00 on that day")
    return span


def _instant(given: Time, zone: str) -> datetime:
    if isinstance(given, str):
        try:
            given = datetime.fromisoformat(given.strip())
        except ValueError:
            raise InputError(
                f"{given!r} is no time; give one such as 2026-01-05 or 2026-01-05T10:30"
            ) from None
    if not isinstance(given, datetime):
        given = datetime.combine(given, time())
    return given if given.tzinfo else given.replace(tzinfo=time_zone(zone))


def record_table(
    engine: Engine,
    point: str,
    start: Time | None = None,
    end: Time | None = None,
    columns: str | Iterable[str] | None = None,
) -> dict[str, NDArray[Any]]:
    """A point's records, oldest first, as the columns of the record CSV.

    Parameters
    ----------
    engine : Engine
        The store.
    point : str
        The point's id.
    start, end : str, date or datetime, optional
        Records that start from `start` and before `end`. Without an offset, in the point's time zone.
    columns : str or list of str, optional
        Quantities (`pst`), columns (`pst_1`) or patterns (`u_h5_*`). The key columns always come first.

    Returns
    -------
    dict of str to ndarray
        In primary SI units. `start` is datetime64 in UTC. NaN, or empty text, means "not measured".
        Flags' sources, doubts and exclusions come last, if there are any.
    """
    chosen = select_columns(columns)
    wanted = set(chosen)
    names = [name for name, quantity in QUANTITIES.items() if not wanted.isdisjoint(quantity.columns)]
    with engine.connect() as connection:
        stored = get_point(connection, point)
        span = chosen_span(stored.timezone, start=start, end=end)
        context = load_context(connection, point, span)
        loaded = dict.fromkeys([*names, *EXTREMES]) if has_annotations(context) else names
        records = load_columns(connection, point, span, list(loaded))
        signatures = signature_texts(connection, point, records.start) if "signature" in wanted else []
    count = len(records.start)
    marked = {mark: records.marked(mark) for mark in Mark}
    marks = [" ".join(mark for mark in Mark if marked[mark][row]) for row in range(count)]
    table: dict[str, NDArray[Any]] = {
        "point": np.full(count, point),
        "start": records.start,
        "flagged": records.flagged,
        "duration": records.duration,
        "marks": np.array(marks, dtype=str),
        **records.labels,
        "signature": np.array(signatures, dtype=str),
    }
    for name in names:
        headings = QUANTITIES[name].columns
        table.update(zip(headings, records[name].reshape(count, len(headings)).T, strict=True))
    table = {column: table[column] for column in chosen}
    if has_annotations(context):
        cells = np.array(list(annotation_cells(records, context, stored.nominal_voltage)), dtype=object)
        table.update(zip(ANNOTATION_COLUMNS, cells.reshape(count, len(ANNOTATION_COLUMNS)).T, strict=True))
    return table
