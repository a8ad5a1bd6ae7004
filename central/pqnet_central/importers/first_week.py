"""The verdict that follows an import."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from sqlalchemy import Connection

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.jobs.assessment import update_assessment
from pqnet_schema.network import Point
from pqnet_schema.periods import Span, Week
from pqnet_schema.zones import time_zone


@dataclass(frozen=True)
class FirstWeek:
    week: Week
    whole: bool  # whether the import spans all seven days
    assessment: Assessment
    reports: list[Path]
    more_days: bool = False  # whether it spans other seven days too


def first_week(recorded: Span, zone: str) -> tuple[Week, bool]:
    """The first seven local days that the recording spans, and True; or the best covered, and False."""
    first_day = recorded.start.astimezone(time_zone(zone)).date()

    def missing(week: Week) -> timedelta:
        days = week.span(zone)
        return max(recorded.start - days.start, timedelta()) + max(days.end - recorded.end, timedelta())

    week = min((Week(first_day), Week(first_day + timedelta(days=1))), key=missing)
    return week, not missing(week)


def judge_first_week(connection: Connection, point: Point, recorded: Span, report: Path | None) -> FirstWeek:
    week, whole = first_week(recorded, point.timezone)
    assessment = update_assessment(connection, point, week)
    more_days = Week(week.first_day + timedelta(days=1)).span(point.timezone).end <= recorded.end
    if report is None:
        return FirstWeek(week, whole, assessment, [], more_days)
    from pqnet_central.reports.making import write_report  # loads the plotting libraries

    return FirstWeek(
        week, whole, assessment, write_report(connection, week, report, point=point.id), more_days
    )
