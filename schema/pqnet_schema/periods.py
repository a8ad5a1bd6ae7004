"""Weeks of local days, and the UTC spans they cover."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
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


ALL_TIME = Span(datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))


@dataclass(frozen=True, order=True)
class Week:
    """Seven calendar days. Which instants they cover depends on a point's time zone."""

    first_day: date

    @classmethod
    def parse(cls, text: str) -> Self:
        """An ISO week such as `2026-W02`, or the first of any seven days such as `2026-01-05`."""
        iso_week = re.fullmatch(r"(\d{4})-?W(\d{1,2})", text.strip(), re.IGNORECASE)
        try:
            if iso_week:
                day = date.fromisocalendar(int(iso_week[1]), int(iso_week[2]), 1)
            else:
                day = date.fromisoformat(text.strip())
        except ValueError:
            raise InputError(
                f"{text!r} is neither an ISO week (such as 2026-W02) nor a date (such as 2026-01-05)"
            ) from None
        if not ALL_TIME.start.year < day.year < ALL_TIME.end.year:
            raise InputError(f"{text!r} lies outside the years 1901 to 2199")
        return cls(day)

    @classmethod
    def containing(cls, moment: datetime, zone: str = "UTC") -> Self:
        """The ISO week in which `moment` falls in that time zone."""
        day = moment.astimezone(time_zone(zone)).date()
        return cls(day - timedelta(days=day.weekday()))

    @property
    def is_iso(self) -> bool:
        return self.first_day.weekday() == 0

    @property
    def last_day(self) -> date:
        return self.first_day + timedelta(days=6)

    @property
    def label(self) -> str:
        """The text that `parse` reads back."""
        return self.first_day.strftime("%G-W%V") if self.is_iso else self.first_day.isoformat()

    def shifted(self, weeks: int) -> Self:
        return type(self)(self.first_day + timedelta(weeks=weeks))

    def span(self, zone: str = "UTC") -> Span:
        days = self.days(zone)
        return Span(days[0].start, days[-1].end)

    def days(self, zone: str = "UTC") -> list[Span]:
        local = time_zone(zone)
        midnights = [
            datetime.combine(self.first_day + timedelta(days=offset), time(), local).astimezone(UTC)
            for offset in range(8)
        ]
        return [Span(start, end) for start, end in pairwise(midnights)]
