"""Which week to show when the reader names none."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Connection

from pqnet_central.jobs.protocol import Clock
from pqnet_central.store.records import recorded_span
from pqnet_central.store.weeks import weeks_with_records
from pqnet_schema.network import Point
from pqnet_schema.periods import Week
from pqnet_schema.zones import time_zone


def latest_finished(weeks: Sequence[Week], clock: Clock, zone: str = "UTC") -> Week | None:
    """Or else the running one."""
    return max([week for week in weeks if week.span(zone).end <= clock.now] or weeks, default=None)


def default_week(connection: Connection, point: Point | None, clock: Clock) -> Week | None:
    """The latest finished week with records. For a point, a whole one rather than a recording's last days."""
    zone = point.timezone if point else "UTC"
    latest = latest_finished(weeks_with_records(connection, point.id if point else None), clock, zone)
    recorded = recorded_span(connection, point.id) if point else None
    if latest is None or recorded is None:
        return latest
    first_day = recorded.start.astimezone(time_zone(zone)).date()
    choices = [latest, latest.shifted(-1), Week(first_day), Week(first_day + timedelta(days=1))]
    whole = (
        week
        for week in choices
        if recorded.start <= week.span(zone).start and week.span(zone).end <= recorded.end
    )
    return next(whole, latest)
