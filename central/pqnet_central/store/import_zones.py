"""Imports whose clock times were read in the zone that their point had then."""

from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, func, select, text

from pqnet_central.store.imports import AT_POINTS, ImportAtPoint
from pqnet_central.store.spans import SPANS, span_parameters
from pqnet_schema.db import core
from pqnet_schema.db.provenance import import_point, import_run
from pqnet_schema.periods import ALL_TIME, Span

# Version 0.1 did not note the zone. All that it imported is one run without files.
_OF_FIRST_VERSION = select(import_run.c.id).where(func.cardinality(import_run.c.files) == 0)
_IN_SPAN = AT_POINTS.where(
    core.point.c.id == bindparam("point"),
    ~import_point.c.undone,
    import_point.c.starts < bindparam("end"),
    import_point.c.ends > bindparam("start"),
)
_IS_OTHER = import_point.c.timezone != bindparam("zone")
_OTHER = _IN_SPAN.where(_IS_OTHER)
_OTHER_OR_UNKNOWN = _IN_SPAN.where(
    _IS_OTHER | import_point.c.import_id.in_(_OF_FIRST_VERSION.correlate(None))
)
_ASSUMED = text(f"""
    SELECT DISTINCT s.key, timezone FROM {SPANS}
    JOIN import_point ON point_key = s.key AND starts < s.until AND ends > s.since AND timezone IS NOT NULL
""")


def assumed_zones(connection: Connection, spans: Mapping[int, Span]) -> dict[int, set[str]]:
    """By the points' keys, every zone that an import in the point's span was read in."""
    zones: dict[int, set[str]] = {key: set() for key in spans}
    for key, zone in connection.execute(_ASSUMED, span_parameters(spans)):
        zones[key].add(zone)
    return zones


def other_zones(
    connection: Connection, point_id: str, zone: str, span: Span = ALL_TIME, *, unknown: bool = False
) -> list[ImportAtPoint]:
    """The imports in `span` that were read in another zone than `zone`; with `unknown`, also 0.1's."""
    chosen = {"point": point_id, "zone": zone, "start": span.start, "end": span.end}
    rows = connection.execute(_OTHER_OR_UNKNOWN if unknown else _OTHER, chosen).mappings()
    return [each for row in rows if not (each := ImportAtPoint(**row)).is_empty]
