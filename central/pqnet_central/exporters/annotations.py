"""What an export carries besides the values, so that importing it gives the same verdict."""

import json
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

import numpy as np

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.flagging import DIP, SWELL
from pqnet_schema.doubts import Doubt, Exclusion
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES

EXTREMES = ("u_rms_min", "u_rms_max")


def flag_sources(records: RecordColumns, context: RecordContext, nominal: float) -> list[str]:
    """`derived` if the record's extremes give the flag again, `derived_from_events` if they do not."""
    extremes = records.flat([QUANTITIES[name] for name in EXTREMES]) / nominal
    beyond = np.asarray(((extremes < DIP) | (extremes > SWELL)).any(axis=1))
    sources = (
        context.flag_sources.get(start, "meter") if flagged else ""
        for start, flagged in zip(records.starts, records.flagged, strict=True)
    )
    return [
        "derived_from_events" if source == "derived" and not shown else source
        for source, shown in zip(sources, beyond, strict=True)
    ]


def as_json(items: Iterable[Doubt | Exclusion]) -> str:
    documents = [item.model_dump(mode="json", exclude={"id"}, exclude_defaults=True) for item in items]
    return json.dumps(documents, ensure_ascii=False) if documents else ""


def has_annotations(context: RecordContext | None) -> bool:
    return context is not None and any(vars(context).values())


def annotation_cells(records: RecordColumns, context: RecordContext, nominal: float) -> Iterator[list[str]]:
    """A doubt or an exclusion stands in the first row of each UTC day that it concerns."""
    told: set[tuple[date, Doubt | Exclusion]] = set()
    sources = flag_sources(records, context, nominal)
    for start, seconds, source in zip(records.starts, records.duration.tolist(), sources, strict=True):
        span, day, cells = Span(start, start + timedelta(seconds=seconds)), start.date(), []
        for items in (context.doubts, context.exclusions):
            new = [item for item in items if item.overlaps(span) and (day, item) not in told]
            told.update((day, item) for item in new)
            cells.append(as_json(new))
        yield [source, *cells]
