"""The configuration part of a COMTRADE record (IEEE C37.111, revisions 1991, 1999 and 2013)."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timezone

from pqnet_edge.sources.clock import read_dates, read_offset, read_time
from pqnet_edge.sources.formats.text_table import read_number, split_row
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import MAX_RUNS, AnalogChannel, check_channel_count
from pqnet_schema.errors import InputError

MAX_STATUS_CHANNELS = 16_384
DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
COUNTS_LINE = re.compile(
    r'^[ "]*[0-9]+[ "]*([,;\t])[ "]*([0-9]{1,9}) *A[ "]*(?:\1[ "]*([0-9]{1,9}) *D)?[ ",;\t]*$', re.I | re.M
)


@dataclass(frozen=True)
class Analog:
    channel: AnalogChannel
    gain: float
    offset: float
    largest: float  # the declared upper end of the stored range


@dataclass(frozen=True)
class Config:
    station: str
    revision: int
    analogs: tuple[Analog, ...]
    status_channels: int
    line_frequency: float | None
    rates: tuple[tuple[float, int], ...]  # rate (0 = go by the time stamps) and last sample number
    start: datetime | None
    data_type: str
    stamp_seconds: float  # what one count of a time stamp stands for
    notes: tuple[str, ...]
    trigger: float | None = None  # seconds after the start


class _Lines:
    """The lines that are not empty, split into fields, with errors that name the place."""

    def __init__(self, text: str, name: str, first_line: int, delimiter: str) -> None:
        self._name = name
        self._decimal = "." if delimiter == "," else ","
        self._delimiter = delimiter
        numbered = enumerate(text.split("\n"), first_line)
        self._lines = [(number, line) for number, line in numbered if line.strip(" ,;\t\x1a\x00")][::-1]
        self._number = first_line

    def peek(self, ahead: int = 0) -> list[str]:
        if len(self._lines) <= ahead:
            return []
        return [
            cell.strip() for cell in split_row(self._lines[-1 - ahead][1].rstrip(" ,;\t"), self._delimiter)
        ]

    def take(self, expected: str) -> list[str]:
        if not self._lines:
            raise InputError(f"{self._name} ends after line {self._number}, where {expected} should follow")
        self._number, line = self._lines.pop()
        return [cell.strip() for cell in split_row(line, self._delimiter)]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._name} line {self._number}: {problem}")

    def number(self, cell: str, expected: str, default: float | None = None) -> float:
        value = read_number(cell, "." if "." in cell else self._decimal)
        if value is not None and math.isfinite(value):
            return value
        if default is None:
            raise self.error(f"expected {expected}, found {cell[:40]!r}")
        return default


def parse_config(text: str, name: str, options: RecordingOptions, first_line: int = 1) -> Config:
    counts = COUNTS_LINE.search(text)
    if counts is None:
        raise InputError(f"{name} line {first_line + 1}: expected the channel counts, such as 8,4A,4D")
    before = text[: counts.start()]
    counts_line = first_line + before.count("\n")
    analog_count, status_count = int(counts[2]), int(counts[3] or 0)
    check_channel_count(analog_count, f"{name} line {counts_line}")
    if status_count > MAX_STATUS_CHANNELS:
        raise InputError(
            f"{name} line {counts_line}: {status_count} status channels, and the limit is "
            f"{MAX_STATUS_CHANNELS}"
        )
    station, revision = _identity(before.rstrip("\n ,;\t").rpartition("\n")[2], counts[1])
    lines = _Lines(text[counts.end() :], name, counts_line, counts[1])
    analogs = _analogs(lines, analog_count, revision)
    _skip_status(lines, status_count)
    frequency = _line_frequency(lines)
    rates = _rates(lines)
    stamps = [",".join(lines.take(what)) for what in ("the start time", "the trigger time")]
    data_type = _data_type(lines)
    multiplier = lines.number(lines.take("")[0], "the time multiplier", 1) if lines.peek() else 1
    zone = read_offset(lines.peek()[0]) if lines.peek() and not options.timezone else None
    start, decimals, notes = _start(stamps[0].strip(","), revision, zone, options)
    stamp_seconds = (multiplier if multiplier > 0 else 1) * (1e-9 if decimals == 9 else 1e-6)
    first, triggered = (read_time(stamp.strip(",")) for stamp in stamps)
    trigger = (triggered.seconds - first.seconds) % 86_400 if first and triggered else None
    return Config(
        station,
        revision,
        analogs,
        status_count,
        frequency,
        rates,
        start,
        data_type,
        stamp_seconds,
        notes,
        trigger,
    )


def _identity(line: str, delimiter: str) -> tuple[str, int]:
    """Recorders write any year as the revision; IEC's edition of the 1999 text is dated 2001."""
    cells = [cell.strip() for cell in split_row(line, delimiter)]
    year = int(cells[-1]) if len(cells) > 2 and re.fullmatch("[0-9]{4}", cells[-1]) else 1991
    return cells[0], 1991 if year < 1995 else 1999 if year < 2010 else 2013


def _analogs(lines: _Lines, count: int, revision: int) -> tuple[Analog, ...]:
    # Many files of a later revision keep the short lines of 1991; a mixture means damage.
    needed = 13 if any(len(lines.peek(ahead)) >= 13 for ahead in range(count)) else 10
    analogs = []
    for number in range(1, count + 1):
        cells = lines.take(f"analog channel {number} of {count}")
        if len(cells) < needed:
            raise lines.error(
                f"channel {number} declares {len(cells)} fields, COMTRADE {revision} needs {needed}"
            )
        analogs.append(_analog(lines, _rejoin_name(cells), number))
    return tuple(analogs)


def _rejoin_name(cells: list[str]) -> list[str]:
    """A comma in a channel's name pushes the closing P or S to the right."""
    last = max((at for at, cell in enumerate(cells) if cell.upper() in ("P", "S")), default=0)
    extra = max(last - 12, 0)
    return [cells[0], ",".join(cells[1 : 2 + extra]), *cells[2 + extra :], "", "", ""]


def _analog(lines: _Lines, cells: list[str], number: int) -> Analog:
    primary, secondary = (lines.number(cell, "a transformer rating", 0) for cell in cells[10:12])
    rated = primary > 0 and secondary > 0
    unit, is_secondary = cells[4], rated and cells[12].upper().startswith("S")
    # V/kV gives the units of the secondary and the primary side, and so of the two ratings.
    if sides := re.fullmatch(r"(\w) ?/ ?([kк]\1)", unit, re.I):
        unit, primary = sides[1 if is_secondary else 2], 1000 * primary
    channel = AnalogChannel(
        name=cells[1] or f"ch{number}",
        phase=cells[2],
        circuit=cells[3],
        unit=unit,
        ratio=primary / secondary if is_secondary else 1.0,
        rated_primary=primary if rated and primary != secondary else None,
        skew=lines.number(cells[7], "the skew", 0) * 1e-6,
    )
    gain = lines.number(cells[5], f"the multiplier of channel {number}")
    offset = lines.number(cells[6] or "0", f"the offset of channel {number}")
    return Analog(channel, gain, offset, lines.number(cells[9], "the largest value", 0))


def _skip_status(lines: _Lines, count: int) -> None:
    for number in range(1, count + 1):
        cells = lines.take(f"status channel {number} of {count}")
        if len(cells) < 2:
            raise lines.error(f"expected status channel {number} of {count}, found {cells[0][:40]!r}")


def _line_frequency(lines: _Lines) -> float | None:
    if len(lines.peek(1)) == 2 and len(lines.peek()) == 1 and lines.peek()[0] in set("0123456789"):
        return None  # the line was left empty, and this is already the number of rates
    cells = lines.take("the line frequency")
    if any(cells[1:]):
        raise lines.error("expected the line frequency; there are more channels than the counts declare")
    return lines.number(cells[0].lower().removesuffix("hz"), "the line frequency") or None


def _rates(lines: _Lines) -> tuple[tuple[float, int], ...]:
    """Go by the lines that are there, since their declared number is often 0, wrong or absent."""
    if len(lines.peek()) == 1:
        lines.number(lines.take("the number of sample rates")[0], "the number of sample rates")
    rates = []
    while len(lines.peek()) == 2 and ":" not in lines.peek()[1]:
        cells = lines.take("a sample rate")
        rate, last = lines.number(cells[0], "a sample rate"), lines.number(cells[1], "a sample number")
        if not (rate == 0 or 1e-6 < rate < 1e12) or not 0 <= last < 1e15:
            raise lines.error(f"a rate of {rate:g} S/s up to sample {last:g} is impossible")
        rates.append((rate, int(last)))
        if len(rates) > MAX_RUNS:
            raise lines.error(f"more sample rates than the limit of {MAX_RUNS}")
    return tuple(rates) or ((0.0, 0),)


def _data_type(lines: _Lines) -> str:
    written = lines.take("the data type")[0]
    data_type = written.upper().replace(" ", "").removesuffix("16")
    if data_type not in DATA_TYPES:
        raise lines.error(f"expected the data type ({', '.join(DATA_TYPES)}), found {written[:40]!r}")
    return data_type


def _start(
    text: str, revision: int, zone: timezone | None, options: RecordingOptions
) -> tuple[datetime | None, int, tuple[str, ...]]:
    """The start, the decimals it is written with, and what is to be said about it."""
    time = read_time(text)
    days = read_dates(time.date_text) if time else {}
    if time is None or not days:
        return None, 6, (f"The start time {text[:40]!r} is not a date and time, and was ignored.",)
    standard = "month_first" if revision == 1991 else "day_first"
    order = options.date_order or standard
    notes: tuple[str, ...] = ()
    if order not in days:
        order = next(iter(days))
        notes = (f"The date {time.date_text} can only be read {order.replace('_', ' ')}.",)
    elif len(set(days.values())) > 1 and not options.date_order:
        notes = (
            f"The date {time.date_text} is read {order.replace('_', ' ')}, as COMTRADE {revision} "
            "prescribes (--date-order).",
        )
    return time.on(days[order]).replace(tzinfo=time.zone or zone), time.decimals, notes
