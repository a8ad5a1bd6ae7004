"""An item of weekly work, and the clock by which the store tells what is due."""

import os
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from pqnet_schema.errors import InputError

_A_YEAR = 366 * 86_400


@dataclass(frozen=True)
class Work:
    """One week of one point, or of the whole network when `point` is None."""

    monday: date
    point: str | None = None
    period: str = ""
    """Only for reports: the month, quarter or year that begins with this week."""

    def __str__(self) -> str:
        year, number, _ = self.monday.isocalendar()
        return f"{self.point or 'the network'}, {self.period or f'{year}-W{number:02}'}"


@dataclass(frozen=True)
class Clock:
    """The present, and how long to wait for records that are still on their way."""

    now: datetime
    grace: timedelta = timedelta(hours=1)
    refresh: timedelta = timedelta(hours=1)
    """How old the result of a week that is still running may get."""

    @property
    def closed_until(self) -> datetime:
        """Weeks that end at or before this time are closed."""
        return self.now - self.grace


def current_clock() -> Clock:
    return Clock(
        now=datetime.now(UTC),
        grace=duration_setting("PQNET_GRACE", Clock.grace),
        refresh=duration_setting("PQNET_RUNNING_WEEK_REFRESH", Clock.refresh),
    )


def duration_setting(name: str, default: timedelta, least: float = 0) -> timedelta:
    """An environment variable that holds a number of seconds."""
    text = os.environ.get(name, "").strip()
    if not text:
        return default
    try:
        if least <= float(text) <= _A_YEAR:
            return timedelta(seconds=float(text))
    except ValueError:
        pass
    raise InputError(f"{name} is {text!r}; give a number of seconds from {least:g} to {_A_YEAR}")
