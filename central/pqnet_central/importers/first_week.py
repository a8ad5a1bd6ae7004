"""Which seven days of a recording are judged after its import."""

from datetime import timedelta

from pqnet_schema.periods import Span, Week
from pqnet_schema.zones import time_zone


def first_week(recorded: Span, zone: str) -> tuple[Week, bool]:
    """The first seven local days that the recording spans, and True; or the best covered, and False."""
    first_day = recorded.start.astimezone(time_zone(zone)).date()

    def missing(week: Week) -> timedelta:
        days = week.span(zone)
        return max(recorded.start - days.start, timedelta()) + max(days.end - recorded.end, timedelta())

    week = min((Week(first_day), Week(first_day + timedelta(days=1))), key=missing)
    return week, not missing(week)
