"""Dates and times as recorders write them, and their place on the UTC axis."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pqnet_schema.errors import InputError

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-]?)([0-9]{1,2})(?:[:h]?([0-5][0-9]))?h?", re.IGNORECASE)
_TIME = re.compile(
    r"([0-9]{1,2}):([0-9]{1,2}):([0-9]{1,2})(?:[.,:]([0-9]+))?\s*([ap]m)?\s*(z|utc|gmt|[+-][0-9:]{2,5})?$",
    re.IGNORECASE,
)
_NAMED_TIME = re.compile(
    r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)(Z)?", re.ASCII
)


def read_offset(text: str) -> timezone | None:
    """A fixed offset from UTC: `+9`, `-5h30`, `+03:00`, `UTC+2`, `Z`."""
    if text.strip().lower() in ("z", "utc", "gmt"):
        return UTC
    match = _OFFSET.fullmatch(text.strip())
    if match is None or int(match[2]) > 14:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def read_zone(name: str) -> tzinfo:
    try:
        return read_offset(name) or ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is no time zone; examples: Europe/Istanbul, UTC, +03:00") from None


def to_utc(moment: datetime, zone: str | None) -> datetime:
    """A time with no zone is read in `zone`, or else as UTC."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    first = moment.replace(tzinfo=read_zone(zone or "UTC"))
    second = first.replace(fold=1)
    if first.utcoffset() != second.utcoffset():
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M:%S} falls in the hour that {zone} repeats or skips when the clocks "
            f"change; give the offset instead: --timezone {first:%z} or --timezone {second:%z}"
        )
    return first.astimezone(UTC)


@dataclass(frozen=True)
class TimeOfDay:
    """The end of a time stamp, and the text before it."""

    date_text: str
    seconds: float
    decimals: int
    zone: timezone | None

    def on(self, day: date) -> datetime:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        return midnight + timedelta(microseconds=int(self.seconds * 1e6 + 1e-4))


def read_time(text: str) -> TimeOfDay | None:
    match = _TIME.search(text.strip())
    if match is None:
        return None
    hour, minute, second = int(match[1]), int(match[2]), float(f"{match[3]}.{match[4] or 0}")
    if match[5]:
        hour = hour % 12 + 12 * (match[5].lower() == "pm")
    if hour > 24 or minute > 59 or second >= 61:
        return None
    return TimeOfDay(
        date_text=text.strip()[: match.start()].strip(" ,;_tT\t"),
        seconds=hour * 3600 + minute * 60 + second,
        decimals=len(match[4] or ""),
        zone=read_offset(match[6]) if match[6] else None,
    )


def read_dates(text: str) -> dict[str, date]:
    """The days that `text` can mean, keyed `day_first` and `month_first`; empty if it is no date."""
    words = re.findall(r"[0-9]+|[a-z]+", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text.lower()))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    named = [str(MONTHS.index(word[:3]) + 1) for word in words if word[:3] in MONTHS]
    numbers = [word for word in words if word.isdigit()]
    if len(named) + len(numbers) != 3 or len(named) > 1:
        return {}
    if named:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        numbers = [str(_full_year(year)), named[0], day]
    if len(numbers[0]) == 4:
        readings = {"day_first": numbers, "month_first": numbers}
    else:
        first, second, year = numbers
        readings = {"day_first": [year, second, first], "month_first": [year, first, second]}
    return {order: found for order, fields in readings.items() if (found := _date(*fields))}


def time_in_name(name: str) -> datetime | None:
    """From a file name such as `feeder_20260105_095900` or `2026-01-05T09-59-00Z`."""
    match = _NAMED_TIME.search(name)
    time = read_time(f"{match[4]}:{match[5]}:{match[6]}{match[7] or ''}") if match else None
    day = _date(match[1], match[2], match[3]) if match else None
    return time.on(day) if time and day else None


def _full_year(text: str) -> int:
    year = int(text[:9])
    return year if year > 99 else year + (1900 if year >= 70 else 2000)


def _date(year: str, month: str, day: str) -> date | None:
    try:
        found = date(_full_year(year), int(month[:9]), int(day[:9]))
    except ValueError:
        return None
    return found if 1900 <= found.year <= 2200 else None
