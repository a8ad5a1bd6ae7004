"""Dates and times of day in the spellings that meters and spreadsheets use."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.tables.numbers import BadCellError

DateOrder = Literal["dmy", "mdy", "ymd"]

DAY = 86400
FIRST_YEAR, LAST_YEAR = 1970, 2100
_LONGEST_STEP = 2 * 3600  # between two rows of a running recording; that of Plt
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAY = 25569
_MONTH_NAMES = (
    "jan sty ene oca gen", "feb lut fév fev şub", "mar mär mrz", "apr kwi avr abr nis", "may mai maj mag máj",
    "jun cze juin giu haz", "jul lip juil lug tem", "aug sie aoû ago ağu", "sep wrz set eyl",
    "oct okt paź ott out eki", "nov lis kas", "dec dez gru déc dic ara",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Hours ahead of UTC, for the letters that have one meaning only.
_ZONE_LETTERS = {
    name: hours * 3600.0
    for hours, names in {
        -8: "pst", -7: "pdt mst", -6: "mdt", -5: "est", -4: "edt", -3: "brt art", 0: "wet wez",
        1: "cet mez met hnec seč west wesz bst wat", 2: "cest mesz mest haec selč eet oez sast",
        3: "eest oesz trt msk", 8: "awst hkt sgt", 9: "jst kst", 10: "aest",
        11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
_LETTERS_AFTER = re.compile(r"(?<=[\dm])\s+\(?(?!utc|gmt|[ap]\.?m)([a-zč]{2,3}[tzcčk])\)?$")
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MERIDIEM = r"[ap]\.?\s?m\b\.?"
_CLOCK = re.compile(
    rf"""(?P<date>.*?)(?:(?<=\d)t|[\s,_]|^)
    (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,:](?P<fraction>\d+))?
    (?:\s*(?P<meridiem>{_MERIDIEM})(?:[.,]?(?P<late_fraction>\d+))?)?
    \s*(?P<zone>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?""",
    re.VERBOSE,
)
_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+](?:0\d|1[0-3]):[0-5]\d)?")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\s)(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_COUNT = re.compile(r"\d+(?:[.,]\d+)?")


@dataclass(frozen=True)
class WrittenTimes:
    """Stamps as written, before any zone is applied."""

    clock: NDArray[np.float64]  # seconds since 1970 on the file's own clock
    offsets: NDArray[np.float64]  # seconds ahead of UTC; NaN where a stamp does not say
    unclear_zone: str | None = (
        None  # letters after the time, such as CST or IST, that stand for several zones
    )


def read_times(cells: Sequence[str], order: DateOrder | None = None) -> WrittenTimes:
    """Read a column of stamps. Each is a date with a time, a spreadsheet's day number, or Unix time."""
    if iso := _read_iso(cells):
        return iso
    letters = [
        _LETTERS_AFTER.search(cell.lower()) if ":" in cell else None for cell in map(str.rstrip, cells)
    ]
    bare = (cell[: found.start()] if found else cell for cell, found in zip(cells, letters, strict=True))
    parts = [_split(position, cell) for position, cell in enumerate(bare)]
    first_use: dict[str, int] = {}
    for position, (day, _, _) in enumerate(parts):
        first_use.setdefault(day, position)

    def clock(midnights: dict[str, float]) -> NDArray[np.float64]:
        return np.array([midnights[day] + seconds for day, seconds, _ in parts], dtype=np.float64)

    offsets = np.array([offset for _, _, offset in parts], dtype=np.float64)
    named = np.array([_ZONE_LETTERS.get(found[1], np.nan) if found else np.nan for found in letters])
    unclear = next((found[1].upper() for found in letters if found and found[1] not in _ZONE_LETTERS), None)
    return WrittenTimes(
        clock(_read_dates(first_use, order, clock)), np.where(np.isnan(offsets), named, offsets), unclear
    )


def _read_iso(cells: Sequence[str]) -> WrittenTimes | None:
    """The fast path, for long logs in ISO 8601."""
    if not all(map(_ISO.fullmatch, cells)):
        return None
    try:
        moments = list(map(datetime.fromisoformat, cells))
    except ValueError:
        return None
    offsets = np.array(
        [np.nan if (gap := each.utcoffset()) is None else gap.total_seconds() for each in moments]
    )
    instants = np.array([(each if each.tzinfo else each.replace(tzinfo=UTC)).timestamp() for each in moments])
    return WrittenTimes(instants + np.nan_to_num(offsets), offsets)


def _split(position: int, cell: str) -> tuple[str, float, float]:
    """The date still as text, the seconds into that day, and the offset from UTC."""
    text = cell.strip().lstrip("'").lower()[:80].replace("\u202f", " ")
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), text)
        text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)
    if ":" not in text:
        if _COUNT.fullmatch(text) and (counted := _from_count(float(text.replace(",", ".")))):
            return counted
        if not text or _COUNT.fullmatch(text):
            raise _not_a_time(position, cell)
        day, _, fraction = text.rpartition(" ")
        if _COUNT.fullmatch(fraction) and (share := float(fraction.replace(",", "."))) < 1:
            return day, round(share * DAY, 3), np.nan  # a spreadsheet's time of day, unformatted
        return text, 0.0, np.nan  # spreadsheets drop the time at midnight
    found = _CLOCK.fullmatch(text)
    if not found or not found["date"]:
        raise _not_a_time(position, cell)
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
    if found["meridiem"] and hour <= 12:
        hour = hour % 12 + (12 if found["meridiem"][0] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    offset = int(found["zone_hour"] or 0) * 3600 + int(found["zone_minute"] or 0) * 60
    if minute > 59 or second > 60 or seconds > DAY or offset > 14 * 3600:
        raise _not_a_time(position, cell)
    fraction = found["fraction"] or found["late_fraction"] or "0"
    signed = -offset if found["sign"] == "-" else offset
    return (
        found["date"],
        seconds + float(f"0.{fraction}"),
        signed if found["zone"] or found["sign"] else np.nan,
    )


def _from_count(count: float) -> tuple[str, float, float] | None:
    if 30_000 < count < 70_000:
        return "1970-01-01", round((count - _SPREADSHEET_EPOCH_DAY) * DAY, 3), np.nan
    unix = next((count / unit for unit in (1, 1e3, 1e6, 1e9) if 5e8 < count / unit < 4e9), None)
    return None if unix is None else ("1970-01-01", unix, 0.0)


def _not_a_time(position: int, cell: str) -> BadCellError:
    return BadCellError(
        position, f"expected a date and time such as 2026-01-05 14:30, found {cell.strip()[:40]!r}"
    )


def _read_dates(
    first_use: dict[str, int],
    order: DateOrder | None,
    clock: Callable[[dict[str, float]], NDArray[np.float64]],
) -> dict[str, float]:
    """Midnight of each date. One order of day, month and year must hold for the whole file."""
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy", "ymd"]
    readings = {each: {text: _read_date(text, each) for text in first_use} for each in orders}
    complete = {
        each: {text: float((day - _EPOCH).days * DAY) for text, day in days.items() if day}
        for each, days in readings.items()
        if all(days.values())
    }
    if not complete:
        nearest = max(readings.values(), key=lambda days: sum(day is not None for day in days.values()))
        text = next(text for text, day in nearest.items() if day is None)
        raise BadCellError(
            first_use[text], f"expected a date from {FIRST_YEAR} to {LAST_YEAR}, found {text!r}"
        )
    candidates = _usual_readings(complete)
    if len(candidates) > 1:
        # Rows that run on through midnight show which date is the next day.
        joined = {each: _midnights_crossed(clock(midnights)) for each, midnights in candidates.items()}
        candidates = {each: candidates[each] for each in joined if joined[each] == max(joined.values())}
    best = min(candidates, key=lambda each: _extent(candidates[each]))
    for other, midnights in candidates.items():
        text = next((text for text in first_use if midnights[text] != candidates[best][text]), "")
        if text:
            raise BadCellError(
                first_use[text],
                f"{text!r} may be {readings[best][text]:%d %B %Y} or {readings[other][text]:%d %B %Y}; "
                f"give --date-order {best} or --date-order {other}",
            )
    return candidates[best]


def _midnights_crossed(clock: NDArray[np.float64]) -> int:
    ordered = np.unique(clock)
    return int(np.count_nonzero((np.diff(ordered // DAY) > 0) & (np.diff(ordered) <= _LONGEST_STEP)))


def _usual_readings(readings: dict[DateOrder, dict[str, float]]) -> dict[DateOrder, dict[str, float]]:
    """Rule out month first with dots (01.31.2026), and a two-digit year first unless it fits better."""
    usual = dict(readings)
    if "dmy" in usual and all("." in text for text in usual["dmy"]):
        usual.pop("mdy", None)
    if "ymd" in usual and any(
        _extent(usual[each]) <= _extent(usual["ymd"]) for each in usual if each != "ymd"
    ):
        del usual["ymd"]
    return usual


def _extent(midnights: dict[str, float]) -> float:
    return max(midnights.values(), default=0) - min(midnights.values(), default=0)


def _read_date(text: str, order: DateOrder) -> date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:at|de)\b", "", _WEEKDAY.sub("", text))
    fields = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text.strip()))
    if len(fields) == 1 and re.fullmatch(r"[3-6][0-9]{4}", fields[0]):
        return date.fromordinal(_EPOCH.toordinal() + int(fields[0]) - _SPREADSHEET_EPOCH_DAY)
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not fields[1].isdigit() and order == "mdy":
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        read = date(
            century + int(year), _MONTHS.get(month[:4]) or _MONTHS.get(month[:3]) or int(month), int(day)
        )
    except (ValueError, OverflowError):
        return None
    return read if FIRST_YEAR <= read.year <= LAST_YEAR else None
