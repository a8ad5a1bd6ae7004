"""Options that several services share: the week, its default, and progress."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Protocol, TypeVar

from sqlalchemy import Connection

from pqnet_central.store.records import recorded_span
from pqnet_central.store.weeks import weeks_with_records
from pqnet_central.store.work import Clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import CalendarPeriod, Week
from pqnet_schema.zones import time_zone

_T = TypeVar("_T")

WeekLike = Week | date | str
"""A week as an object, as its first day, as the time at which it starts, or as text such as 2026-W02."""
PeriodLike = CalendarPeriod | str | int
"""A month, a quarter or a year as an object, or as text such as 2026-03, 2026-Q1 or 2026."""
Ask = Callable[[str], None]
"""Is told what will go, and raises an error to stop it."""

NO_POINTS = "there are no points; add them with `pqnet network load` or `pqnet import`"


class Progress(Protocol):
    """Yields the items that it is given, and may show how far it has come, as `rich.progress.track` does."""

    def __call__(self, items: Sequence[_T], /, *, description: str) -> Iterable[_T]: ...


def no_progress(items: Sequence[_T], /, *, description: str) -> Iterable[_T]:
    return items


def chosen_week(week: WeekLike | None, start: WeekLike | None) -> Week | None:
    """The week that `week` or `start` names; None if neither is given."""
    if week is not None and start is not None:
        raise InputError("give --week or --from, not both")
    given = start if week is None else week
    if given is None or isinstance(given, Week):
        return given
    if isinstance(given, datetime) and given.time() == time() and given.tzinfo is None:
        given = given.date()
    return Week.parse(str(given))


def chosen_period(period: PeriodLike | None, week: Week | None) -> CalendarPeriod | None:
    if period is not None and week is not None:
        raise InputError("give --period, or --week or --from, not both")
    return (
        period if period is None or isinstance(period, CalendarPeriod) else CalendarPeriod.parse(str(period))
    )


def latest_finished(weeks: Sequence[Week], clock: Clock, zone: str = "UTC") -> Week | None:
    """The latest of `weeks` that has ended; if none has, the latest."""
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
