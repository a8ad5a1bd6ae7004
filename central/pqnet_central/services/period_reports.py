"""Which quarterly reports are due, and what a period's report is made from."""

import hashlib
from collections.abc import Mapping
from datetime import date

from sqlalchemy import Connection

from pqnet_central.analysis.periods import PeriodResult
from pqnet_central.services.periods import stored_period
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.periods import closed_results
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.reports import period_bases
from pqnet_central.store.work import Clock, Work
from pqnet_schema.periods import CalendarPeriod, Week

_LAST_ZONE = "UTC-12"  # Once a quarter has ended there, it has ended at every point.


def period_work(period: CalendarPeriod, point_id: str | None = None) -> Work:
    return Work(period.weeks[0].first_day, point_id, period.label)


def period_results(
    connection: Connection, period: CalendarPeriod, point_id: str | None, clock: Clock
) -> list[PeriodResult]:
    """Of one point, or of all. A point with no records is listed too: its weeks have no verdict."""
    points = load_points(connection) if point_id is None else [get_point(connection, point_id)]
    return [stored_period(connection, point, period, clock) for point in points]


def period_basis(connection: Connection, period: CalendarPeriod) -> str:
    """A text that changes with any result of the period."""
    return _basis(period, closed_results(connection))


def _basis(period: CalendarPeriod, closed: Mapping[date, object]) -> str:
    return hashlib.sha256(repr([closed.get(week.first_day) for week in period.weeks]).encode()).hexdigest()


def due_quarters(connection: Connection, clock: Clock) -> list[Work]:
    """Closed quarters, judged in most of their weeks, whose network report is missing or may be out of date.

    Each is named by its first Monday.
    """
    closed, issued = closed_results(connection), period_bases(connection)
    quarters = [
        quarter
        for quarter in sorted({CalendarPeriod.quarter_of(Week(monday)) for monday in closed}, reverse=True)
        if (found := [closed[week.first_day] for week in quarter.weeks if week.first_day in closed])
        and all(found)
        and 2 * len(found) > len(quarter.weeks)
        and quarter.span(_LAST_ZONE).end <= clock.closed_until
        and (quarter.label, _basis(quarter, closed)) not in issued
    ]
    due = due_assessments(connection, clock) if quarters else []
    unsettled = {CalendarPeriod.quarter_of(Week(monday)) for monday in {work.monday for work in due}}
    return [Work(quarter.weeks[0].first_day) for quarter in quarters if quarter not in unsettled]
