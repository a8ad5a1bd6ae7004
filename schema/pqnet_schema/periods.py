"""Weeks, months, quarters and years, and the UTC spans they cover."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, total_ordering
from itertools import pairwise
from typing import Self

from pqnet_schema.errors import InputError
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.zones import time_zone


@dataclass(frozen=True)
class Span:
    """From `start` up to, but not including, `end`."""

    start: datetime
    end: datetime

    @property
    def intervals(self) -> int:
        """How many 10-minute intervals fit: 1008 in a week, 1002 or 1014 when the clocks change."""
        return round((self.end - self.start).total_seconds() / INTERVAL_SECONDS)

    def holds(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


ALL_TIME = Span(datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))
SEVEN_DAYS = timedelta(days=7)
_THURSDAY = timedelta(days=3)  # after Monday; ISO 8601 gives a week to the year of its Thursday


def _check_year(year: int, text: str) -> None:
    if not ALL_TIME.start.year < year < ALL_TIME.end.year:
        raise InputError(f"{text!r} lies outside the years 1901 to 2199")


@total_ordering
@dataclass(frozen=True)
class Week:
    """Seven calendar days, or the 7 x 24 hours from `start_time` on the first day.

    Which instants they cover depends on a point's time zone, unless `start_time` has an offset. Results
    are stored under `first_day` only if the week `is_iso`.
    """

    first_day: date
    start_time: time | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """An ISO week (`2026-W02`), the first of seven days (`2026-01-05`) or a time (`2026-01-06T10:30`)."""
        bare = text.strip().upper()
        try:
            if iso_week := re.fullmatch(r"(\d{4})-?W(\d{1,2})", bare):
                week = cls(date.fromisocalendar(int(iso_week[1]), int(iso_week[2]), 1))
            elif timed := re.fullmatch(r"([^T ]+)[T ](.+)", bare):
                week = cls(date.fromisoformat(timed[1]), time.fromisoformat(timed[2]))
            else:
                week = cls(date.fromisoformat(bare))
        except ValueError:
            raise InputError(
                f"{text!r} is neither an ISO week (such as 2026-W02) nor a date (such as 2026-01-05) "
                "nor a local time (such as 2026-01-06T10:30)"
            ) from None
        _check_year(week.first_day.year, text)
        return week

    @classmethod
    def containing(cls, moment: datetime, zone: str = "UTC") -> Self:
        """The ISO week in which `moment` falls in that time zone."""
        day = moment.astimezone(time_zone(zone)).date()
        return cls(day - timedelta(days=day.weekday()))

    @classmethod
    def starting(cls, moment: datetime, zone: str = "UTC") -> Self:
        """The 7 x 24 hours from `moment`, under their plainest name in that time zone."""
        local, start = moment.astimezone(time_zone(zone)), moment.astimezone(UTC)
        names = (cls(local.date()), cls(local.date(), local.time().replace(fold=0)))
        span = Span(start, start + SEVEN_DAYS)
        # Only UTC can name the second pass of the hour that repeats in autumn.
        return next((week for week in names if week.span(zone) == span), cls(start.date(), start.timetz()))

    def __lt__(self, other: "Week") -> bool:
        return (self.first_day, self.start_text) < (other.first_day, other.start_text)

    @property
    def is_iso(self) -> bool:
        return self.start_time is None and self.first_day.weekday() == 0

    @property
    def last_day(self) -> date:
        late = self.start_time is not None and self.start_time.replace(tzinfo=None) > time()
        return self.first_day + timedelta(days=6 + late)

    @property
    def start_text(self) -> str:
        """The start as `--from` takes it."""
        if self.start_time is None:
            return self.first_day.isoformat()
        start = datetime.combine(self.first_day, self.start_time)
        return start.isoformat(timespec="seconds" if start.second else "minutes")

    @cached_property
    def label(self) -> str:
        """The text that `parse` reads back."""
        return self.first_day.strftime("%G-W%V") if self.is_iso else self.start_text

    def shifted(self, weeks: int) -> Self:
        return type(self)(self.first_day + timedelta(weeks=weeks), self.start_time)

    def span(self, zone: str = "UTC") -> Span:
        days = self.days(zone)
        return Span(days[0].start, days[-1].end)

    def days(self, zone: str = "UTC") -> list[Span]:
        """The seven local days; or seven times 24 hours, whatever the clocks do."""
        local = time_zone(zone)
        if self.start_time is None:
            days = (self.first_day + timedelta(days=offset) for offset in range(8))
            edges = [datetime.combine(day, time(), local).astimezone(UTC) for day in days]
        else:
            first = datetime.combine(self.first_day, self.start_time, self.start_time.tzinfo or local)
            edges = [first.astimezone(UTC) + timedelta(days=offset) for offset in range(8)]
            if edges[0].astimezone(first.tzinfo).time() != first.time():
                raise InputError(f"there is no {self.start_text} in {zone}: the clocks skip that time")
        return [Span(start, end) for start, end in pairwise(edges)]


@dataclass(frozen=True, order=True)
class CalendarPeriod:
    """A month, a quarter or a year: the ISO weeks whose Thursday lies in it, so each week is in one."""

    year: int
    first_month: int = 1
    months: int = 12

    @classmethod
    def parse(cls, text: str) -> Self:
        """`2026-03`, `2026-Q1` or `2026`."""
        match = re.fullmatch(r"([0-9]{4})(?:-(0?[1-9]|1[0-2])|-?Q([1-4]))?", text.strip(), re.IGNORECASE)
        if not match:
            raise InputError(f"{text!r} is not a month (2026-03), a quarter (2026-Q1) or a year (2026)")
        year = int(match[1])
        _check_year(year, text)
        if match[3]:
            return cls(year, 3 * int(match[3]) - 2, 3)
        return cls(year, int(match[2]), 1) if match[2] else cls(year)

    @classmethod
    def quarter_of(cls, week: Week) -> Self:
        thursday = week.first_day + _THURSDAY
        return cls(thursday.year, thursday.month - (thursday.month - 1) % 3, 3)

    @classmethod
    def holding(cls, week: Week) -> list[Self]:
        """The year, the quarter and the month that an ISO week lies in."""
        thursday = week.first_day + _THURSDAY
        return [cls(thursday.year), cls.quarter_of(week), cls(thursday.year, thursday.month, 1)]

    @property
    def kind(self) -> str:
        return {1: "month", 3: "quarter", 12: "year"}[self.months]

    @property
    def label(self) -> str:
        """The text that `parse` reads back."""
        part = {"month": f"-{self.first_month:02}", "quarter": f"-Q{self.first_month // 3 + 1}", "year": ""}
        return f"{self.year}{part[self.kind]}"

    @cached_property
    def weeks(self) -> list[Week]:
        first = date(self.year, self.first_month, 1)
        years, month = divmod(self.first_month - 1 + self.months, 12)
        days = (date(self.year + years, month + 1, 1) - first).days
        thursdays = range((_THURSDAY.days - first.weekday()) % 7, days, 7)
        return [Week(first + timedelta(days=offset) - _THURSDAY) for offset in thursdays]

    def span(self, zone: str = "UTC") -> Span:
        weeks = self.weeks
        return Span(weeks[0].span(zone).start, weeks[-1].span(zone).end)
