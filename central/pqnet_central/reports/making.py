"""Reports on demand, from what the store holds now."""

from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import Connection

from pqnet_central.jobs.assessment import assess, update_assessment
from pqnet_central.jobs.location import current_location
from pqnet_central.jobs.protocol import Clock
from pqnet_central.jobs.settings import current_clock
from pqnet_central.reports.document import Document
from pqnet_central.reports.files import report_stem, write_document
from pqnet_central.reports.loading import load_network_week, load_point_week
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.point.report import point_document
from pqnet_central.store.points import get_point
from pqnet_schema.network import Point
from pqnet_schema.periods import Week


def current_point_document(connection: Connection, point: Point, week: Week, clock: Clock) -> Document:
    """Stores nothing."""
    assessment = assess(connection, point, week, clock=clock)
    return point_document(load_point_week(connection, point, week, assessment), clock.now)


def write_report(
    connection: Connection,
    week: Week,
    output: Path,
    *,
    point: str | None = None,
    formats: Sequence[str] | None = None,
) -> list[Path]:
    """Write a point's report, or the network's, first bringing the results that it needs up to date."""
    clock = current_clock()
    if point is None:
        data = load_network_week(connection, week, current_location(connection, week), clock)
        return write_document(network_document(data, clock.now), output, report_stem(None, week), formats)
    known = get_point(connection, point)
    assessment = update_assessment(connection, known, week, clock)
    document = point_document(load_point_week(connection, known, week, assessment), clock.now)
    return write_document(document, output, report_stem(point, week, assessment.revision), formats)
