"""An interval whose shorter rows lie in two files becomes one whole record, in whatever order they come.

The rows of an interval that a file covers only in part are kept. When a later file brings more of that
interval, the record is made anew from all of them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from datetime import datetime
from itertools import zip_longest
from typing import Any

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.aggregation import is_short
from pqnet_central.importers.trend import Trend, moment
from pqnet_schema.periods import Span
from pqnet_schema.records import INTERVAL_SECONDS, QUANTITIES, Mark, Record

Document = dict[str, Any]
_Key = tuple[float, frozenset[ColumnKey]]  # an interval's start, and the columns of its rows


@dataclass
class SplitIntervals:
    lent: list[Trend] = field(default_factory=list)  # rows of earlier files, to be imported with these
    grown: set[datetime] = field(default_factory=set)  # intervals that have more rows than before
    to_keep: dict[datetime, list[Document]] = field(default_factory=dict)

    def completed(self, stored: Mapping[datetime, Record], offered: Iterable[Record]) -> list[Record]:
        """The stored records of the grown intervals, with the values that are worked out anew."""
        pairs = ((stored.get(record.start), record) for record in offered if record.start in self.grown)
        return [_overlaid(old, new) for old, new in pairs if old and Mark.AGGREGATED in old.marks]


def short_rows_span(trends: Sequence[Trend]) -> Span | None:
    if not (short := _of_short_rows(trends)):
        return None
    first, last = min(each.starts.min() for each in short), max(each.ends.max() for each in short)
    return Span(moment(_tick(first)), moment(last))


def find_split_intervals(trends: Sequence[Trend], kept: Iterable[Document]) -> SplitIntervals:
    found, short = SplitIntervals(), _of_short_rows(trends)
    earlier: dict[_Key, list[Trend]] = {}
    for document in kept:
        part = _from_document(document)
        earlier.setdefault((document["interval"], frozenset(part.values)), []).append(part)
    edges = {(start, frozenset(each.values)) for each in short for start in _edge_intervals(each)}
    for key in sorted(earlier.keys() | edges, key=lambda each: each[0]):
        start, columns = key
        offered = [
            rows for each in short if each.values.keys() == columns if len(rows := _inside(each, start))
        ]
        old = earlier.get(key, [])
        if not offered or any(_differ(one, other) for one in old for other in offered):
            continue  # a contradiction, which the store will report
        new_starts, old_starts = (
            {time for each in parts for time in each.starts} for parts in (offered, old)
        )
        found.lent += [each.rows(~np.isin(each.starts, list(new_starts))) for each in old]
        if new_starts - old_starts:
            found.to_keep.setdefault(moment(start), []).extend(_document(each, start) for each in offered)
            if old or len(offered) > 1:
                found.grown.add(moment(start))
    found.lent = [each for each in found.lent if len(each)]
    return found


def _of_short_rows(trends: Sequence[Trend]) -> list[Trend]:
    return [each for each in trends if each.labels is None and len(each) and is_short(each).all()]


def _tick(seconds: float) -> float:
    return float(seconds // INTERVAL_SECONDS * INTERVAL_SECONDS)


def _edge_intervals(trend: Trend) -> Iterator[float]:
    for edge in (trend.starts.min(), trend.ends.max()):
        if edge - _tick(edge) > 1e-3:
            yield _tick(edge)


def _inside(trend: Trend, start: float) -> Trend:
    return trend.rows((trend.ends > start + 1e-3) & (trend.starts < start + INTERVAL_SECONDS - 1e-3))


def _differ(one: Trend, other: Trend) -> bool:
    _, mine, theirs = np.intersect1d(one.starts, other.starts, return_indices=True)
    return any(
        (np.abs(values[mine] - other.values[key][theirs]) > 1e-6 * np.abs(values[mine])).any()
        for key, values in one.values.items()
    )


def _document(trend: Trend, interval: float) -> Document:
    return {
        "interval": interval,
        "file": trend.file,
        "origin": trend.origin,
        "starts": trend.starts.tolist(),
        "durations": trend.durations.tolist(),
        "flagged": None if trend.flagged is None else trend.flagged.tolist(),
        "marks": {mark: rows.tolist() for mark, rows in trend.marks.items()},
        "values": [
            [astuple(key), [value if np.isfinite(value) else None for value in column.tolist()]]
            for key, column in trend.values.items()
        ],
    }


def _from_document(document: Document) -> Trend:
    return Trend(
        document["file"],
        np.array(document["starts"], dtype=float),
        np.array(document["durations"], dtype=float),
        {ColumnKey(*key): np.array(column, dtype=float) for key, column in document["values"]},
        None if document["flagged"] is None else np.array(document["flagged"]),
        {Mark(mark): np.array(rows) for mark, rows in document["marks"].items()},
        origin=document["origin"],
    )


def _overlaid(stored: Record, offered: Record) -> Record:
    def overlay(old: Any, new: Any) -> Any:
        if isinstance(old, list) and isinstance(new, list):
            return [overlay(*pair) for pair in zip_longest(old, new)]
        return old if new is None else new

    values = {name: overlay(getattr(stored, name), getattr(offered, name)) for name in QUANTITIES}
    marks = sorted({*stored.marks} - {Mark.INCOMPLETE} | {*offered.marks})
    return stored.model_copy(update=values | {"marks": marks})
