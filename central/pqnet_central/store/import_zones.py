"""Imports whose clock times were read in the zone that their point had then."""

from sqlalchemy import Connection, func, select

from pqnet_central.store.imports import ImportAtPoint, imports_at_points
from pqnet_schema.db import core
from pqnet_schema.db.provenance import import_point, import_run
from pqnet_schema.periods import ALL_TIME, Span

# Version 0.1 did not note the zone. All that it imported is one run without files.
_OF_FIRST_VERSION = select(import_run.c.id).where(func.cardinality(import_run.c.files) == 0)


def other_zones(
    connection: Connection, point_id: str, zone: str, span: Span = ALL_TIME, *, unknown: bool = False
) -> list[ImportAtPoint]:
    """The imports in `span` that were read in another zone than `zone`; with `unknown`, also 0.1's."""
    at = import_point.c
    other = at.timezone != zone
    if unknown:
        other |= at.import_id.in_(_OF_FIRST_VERSION.correlate(None))
    within = (at.starts < span.end, at.ends > span.start)
    found = imports_at_points(connection, core.point.c.id == point_id, ~at.undone, other, *within)
    return [each for each in found if not each.is_empty]
