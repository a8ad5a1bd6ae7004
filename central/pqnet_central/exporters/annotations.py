"""What an export carries besides the values, so that importing it gives the same verdict."""

import json
from collections.abc import Iterable, Iterator
from datetime import date

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.flagging import DIP, SWELL
from pqnet_schema.doubts import Doubt, Exclusion
from pqnet_schema.periods import Span
from pqnet_schema.records import Record


def flag_source(record: Record, context: RecordContext, nominal: float) -> str:
    """`derived` if the record's extremes give the flag again, `derived_from_events` if they do not."""
    source = context.flag_sources.get(record.start, "meter") if record.flagged else ""
    extremes = [volts for volts in (record.u_rms_min or []) + (record.u_rms_max or []) if volts is not None]
    if source == "derived" and all(DIP <= volts / nominal <= SWELL for volts in extremes):
        return "derived_from_events"
    return source


def as_json(items: Iterable[Doubt | Exclusion]) -> str:
    documents = [item.model_dump(mode="json", exclude={"id"}, exclude_defaults=True) for item in items]
    return json.dumps(documents, ensure_ascii=False) if documents else ""


def annotation_cells(
    records: Iterable[Record], context: RecordContext, nominal: float
) -> Iterator[list[str]]:
    """A doubt or an exclusion stands in the first row of each UTC day that it concerns."""
    told: set[tuple[date, Doubt | Exclusion]] = set()
    for record in records:
        span, day, cells = Span(record.start, record.end), record.start.date(), []
        for items in (context.doubts, context.exclusions):
            new = [item for item in items if item.overlaps(span) and (day, item) not in told]
            told.update((day, item) for item in new)
            cells.append(as_json(new))
        yield [flag_source(record, context, nominal), *cells]
