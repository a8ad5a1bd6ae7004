"""Queries across all points of a week, for the pages."""

from datetime import date

from sqlalchemy import Connection, select

from pqnet_central.analysis.location.results import Source
from pqnet_schema.db.compliance import assessment
from pqnet_schema.db.core import point, point_week
from pqnet_schema.db.location import location


def points_awaiting_verdict(connection: Connection, monday: date) -> set[str]:
    """Those with data that no worker has judged. A running week's result counts, however old."""
    same_week = (assessment.c.point_key == point_week.c.point_key) & (
        assessment.c.monday == point_week.c.monday
    )
    outdated = ~assessment.c.provisional & (assessment.c.data_revision != point_week.c.revision)
    query = select(point.c.id).select_from(point_week.join(point).outerjoin(assessment, same_week))
    return set(connection.scalars(query.where(point_week.c.monday == monday, outdated.is_not(False))))


def load_sources(connection: Connection, first_day: date) -> list[Source]:
    """The week's flicker sources, without the rest of the location, which can be megabytes."""
    query = select(location.c.document["sources"]).where(location.c.first_day == first_day)
    return [Source.model_validate(each) for each in connection.scalar(query) or ()]
