"""From a meter's own clock to UTC, through the two changes of the clocks each year."""

import re
from collections.abc import Callable
from datetime import tzinfo

import numpy as np

from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.trend import FloatArray, moment
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.zones import time_zone

_ZONE = re.compile(
    r"\b(?:UTC|GMT)(?![a-z])(?:\s*[-+]\s*\d\d?(?::?\d\d)?)?|\b[a-z]+/[a-z_]+(?:/[a-z_]+)?", re.I
)
READ_AS_UTC = "The file states no time zone; its times were read as UTC."
_QUARTER_HOUR = 900  # every change of the clocks falls on one


def stated_zone(text: str) -> str | None:
    """The zone that a heading such as `Time (UTC+2)` names, in its one spelling."""
    if re.search("standard time|daylight|summer", text, re.I):
        return None  # "GMT Standard Time" is British time, summer included
    for found in _ZONE.finditer(text.replace("−", "-").replace("_", " ") if "/" not in text else text):
        try:
            return str(time_zone(found[0].replace(" ", "").upper().replace("GMT", "UTC")))
        except InputError:
            continue
    return None


def choose_zone(reading: ParsedFile, stated: str | None, source: str, options: ImportOptions) -> tzinfo:
    """The file's own zone, else the option, else the point's, else UTC. Says which."""
    point_zone = options.point_zones.get(options.point or source)
    if stated:
        reading.note(f"Times are in {stated}, as the file states.")
    elif options.timezone:
        reading.note(f"The file states no time zone; times are read in {options.timezone}, as given.")
    elif point_zone:
        reading.note(
            f"The file states no time zone; times are read in the point's, {point_zone} "
            "(--timezone sets another)."
        )
    else:
        reading.warn("The file states no time zone; times are read as UTC (--timezone sets another).")
        reading.doubt(DoubtKind.GUESSED_STAMP, READ_AS_UTC)
    zone = stated or options.timezone or point_zone or "UTC"
    reading.zones[source] = zone, not (stated or options.timezone)
    return time_zone(zone)


def to_utc(
    clock: FloatArray, zone: tzinfo, options: ImportOptions, place: Callable[[int], str]
) -> FloatArray:
    """Stamps in file order. That order tells the two passes of autumn's repeated hour apart."""
    quarters, index = np.unique(clock // _QUARTER_HOUR * _QUARTER_HOUR, return_inverse=True)
    first, second = (np.array([_offset(zone, time, fold) for time in quarters])[index] for fold in (0, 1))
    # An interval that ends as the clocks go forward may be stamped with the first skipped instant.
    for row in map(int, np.flatnonzero(first < second)):
        if _offset(zone, clock[row] - 60, 1) != first[row]:
            raise InputError(
                f"{place(row)}: {_text(clock[row])} does not exist in {zone}, where the clocks went forward. "
                f"If the meter kept one time all year, give --timezone {_fixed(first[row])}"
            )
    offsets = first.copy()
    repeated = np.flatnonzero(first > second)
    days = clock[repeated] // (30 * 86400)
    forwards = np.median(np.diff(clock)) >= 0 if len(clock) > 1 else True
    for rows in (repeated[days == day] for day in np.unique(days)):
        rows = rows if forwards else rows[::-1]
        turns = np.flatnonzero(np.diff(clock[rows]) <= 0)
        if len(turns) == 1:
            later = rows[turns[0] + 1 :]
            before = later[0] - (1 if forwards else -1)
            # An interval that ends as the clocks go back may be stamped by the old time.
            offsets[before] = first[later[0]]
        elif options.repeated_hour and not len(turns):
            later = rows if options.repeated_hour == "second" else rows[:0]
        else:
            row = int(rows[0])
            raise InputError(
                f"{place(row)}: {_text(clock[row])} came twice in {zone}, where the clocks went back, "
                "and the rows do not show which is meant. "
                "Give --repeated-hour first or --repeated-hour second; or, if the meter kept one time "
                f"throughout, --timezone {_fixed(first[row])} or {_fixed(second[row])}"
            )
        offsets[later] = second[later]
    utc: FloatArray = clock - offsets
    return utc


def _offset(zone: tzinfo, clock: float, fold: int) -> float:
    offset = moment(clock).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def _text(clock: float) -> str:
    return f"{moment(clock):%Y-%m-%d %H:%M}"


def _fixed(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours}" + (f":{minutes:02}" if minutes else "")
