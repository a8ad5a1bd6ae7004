"""CSV and other delimited text, as oscilloscopes and data loggers write it."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from pqnet_edge.sources.clock import TimeOfDay, read_dates, read_time
from pqnet_edge.sources.formats.delimited.layout import DelimitedColumn, DelimitedLayout, find_layout
from pqnet_edge.sources.formats.text_table import Rows, TextTable, decode_head, read_number, split_row
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import AnalogChannel, FloatArray, Recording, Run
from pqnet_edge.sources.setup.names import SECONDS
from pqnet_edge.sources.timeline import SampleTimes
from pqnet_schema.errors import InputError

_TIME_NAME = re.compile(r"time|zeit|temps|tempo|tiempo|zaman|czas|время|时间|second", re.I)
_TIME_SYMBOL = re.compile(r"(t|x|secs?|[mµμun]?s)(\b|_)", re.I)  # elsewhere than first, T and S are phases
_COUNTER_NAME = re.compile(
    r"|x|n|nr?\.?|no\.?|#|index|idx|samples?( ?(no|number)\.?)?|sequence|point|row|unnamed.*", re.I
)
_RATE_KEY = re.compile(r"(sampl\w*|scan)[ _]?(rate|freq\w*)|^(fs|rate)\b", re.I)
_STEP_KEY = re.compile(r"sampl\w*[ _]?(interval|period)|increment|delta_?[xt]|hresolution|^dt\b", re.I)
_QUANTITY = re.compile(r"(?<![\w.])([0-9]+(?:[.,][0-9]*)?(?:e[+-]?[0-9]+)?)\s*([^\s\d]*)", re.I)
_UNIX_SECONDS = (6e8, 5e9)  # 1989 to 2128


def sniff(head: bytes) -> bool:
    text = decode_head(head, "latin-1", "")[0].rstrip("\x1a\x00")
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) <= len(text) // 200


def read(path: Path, options: RecordingOptions) -> Recording:
    layout = find_layout(path, options.encoding)
    numbers = [column for column in layout.columns if column.kind == "number"]
    counter = numbers.pop(0) if len(numbers) > 1 and _is_counter(numbers[0], layout) else None
    clock = _find_clock(layout, numbers, options)
    values = [column for column in numbers if clock is None or column is not clock.column]
    rate = options.rate or (None if clock else _stated_rate(layout))
    if clock is None and rate is None:
        raise InputError(f"{path.name} has no time column and states no sample rate; give --rate")
    indices = [column.index for column in ([*numbers, counter] if counter else numbers)]
    timeline, count = SampleTimes(path.name), 0
    for rows in layout.table.rows(indices):
        if clock is not None and (rate is None or not count):
            seconds = clock.seconds(rows, indices)
            if rate is None:
                timeline.add(seconds, clock.last_digit(rows, indices))
        count += len(rows.lines)
    return Recording(
        path=path,
        format="CSV",
        channels=tuple(
            AnalogChannel(column.name or f"ch{n}", column.unit) for n, column in enumerate(values, 1)
        ),
        runs=(Run(0, rate, count),) if rate else timeline.runs(),
        read=partial(_samples, layout.table, [column.index for column in values], indices[0]),
        start=(clock.start if clock else None) or _stated_start(layout, options),
    )


def _samples(
    table: TextTable, values: list[int], first: int, channels: Sequence[int]
) -> Iterator[FloatArray]:
    """The first column is read too, to tell a row of missing samples from an empty one."""
    for rows in table.rows([first, *(values[channel] for channel in channels)]):
        yield np.ascontiguousarray(rows.numbers[1:])


class _NumberClock:
    """A column of seconds, milliseconds and so on, counted from anywhere or from 1970."""

    def __init__(self, column: DelimitedColumn, first: float) -> None:
        self.column = column
        suffix = re.split(r"[_ /]", column.name)[-1]
        self._unit = SECONDS.get(column.unit.lower()) or SECONDS.get(suffix.lower()) or 1.0
        self._first = first
        self.start = None
        for unit in (1, 1e-3, 1e-6, 1e-9):
            if _UNIX_SECONDS[0] < first * unit < _UNIX_SECONDS[1] and self._unit in (1, unit):
                self._unit, self.start = unit, datetime.fromtimestamp(first * unit, UTC)
                break

    def seconds(self, rows: Rows, indices: list[int]) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.asarray((rows.numbers[indices.index(self.column.index)] - self._first) * self._unit)

    def last_digit(self, rows: Rows, indices: list[int]) -> float:
        """Of times written to a few significant digits, such as -1.03e-01, the largest are the coarsest."""
        times = np.abs(rows.numbers[indices.index(self.column.index)])
        times = times[(times > 1e-30) & (times < 1e30)]
        decades = 10 ** np.floor(np.log10(times) + 1e-12)
        for digits in range(2, 8) if len(times) else ():
            counts = times / decades * 10 ** (digits - 1)
            if np.abs(counts - np.rint(counts)).max() < 1e-6:
                return float(decades.max() / 10 ** (digits - 1) * self._unit)
        return 0.0


class _StampClock:
    """A column of times of day; the date is in the same column, in another, or nowhere."""

    def __init__(
        self,
        column: DelimitedColumn,
        dates: DelimitedColumn | None,
        table: TextTable,
        options: RecordingOptions,
    ) -> None:
        self.column, self._dates, self._table, self._options = column, dates, table, options
        self._days: dict[str, date] = {}
        self._origin: float | None = None
        self._first_day = 0
        self.start: datetime | None = None

    def seconds(self, rows: Rows, indices: list[int]) -> FloatArray:
        return np.array([self._read(*row) for row in zip(rows.lines, rows.line_numbers, strict=True)])

    def last_digit(self, rows: Rows, indices: list[int]) -> float:
        """Stamps have a fixed number of decimals, which the timeline sees for itself."""
        return 0.0

    def _read(self, line: str, number: int) -> float:
        cells = split_row(line, self._table.delimiter) + [""] * self._table.width
        time = read_time(cells[self.column.index])
        if time is None:
            raise self._table.error(number, f"expected a time, found {cells[self.column.index][:40]!r}")
        written = cells[self._dates.index] if self._dates else time.date_text
        if written and written not in self._days:
            self._days[written] = _day(written, self._options, f"{self._table.path.name} line {number}")
        return self._since_first(time, self._days.get(written))

    def _since_first(self, time: TimeOfDay, day: date | None) -> float:
        seconds = time.seconds - (time.zone.utcoffset(None).total_seconds() if time.zone else 0)
        if self._origin is None:
            self._origin, self._first_day = seconds, day.toordinal() if day else 0
            zone = time.zone or (UTC if re.search("utc|gmt", self.column.name, re.I) else None)
            self.start = time.on(day).replace(tzinfo=zone) if day else None
        if day is None:
            return (seconds - self._origin + 60) % 86_400 - 60  # over midnight
        return (day.toordinal() - self._first_day) * 86_400 + seconds - self._origin


def _day(text: str, options: RecordingOptions, place: str) -> date:
    days = read_dates(text)
    if options.date_order in days:
        return days[options.date_order]
    if not days or options.date_order:
        order = (options.date_order or "").replace("_", "-")
        raise InputError(f"{place}: expected a {order + ' ' if order else ''}date, found {text[:40]!r}")
    # Nobody who writes a date with points puts the month first.
    if len(set(days.values())) > 1 and "." not in text:
        raise InputError(
            f"{place}: {text} is {days['day_first']:%d %B} or {days['month_first']:%d %B}; "
            "give --date-order day-first or --date-order month-first"
        )
    return next(iter(days.values()))


def _first_numbers(column: DelimitedColumn, layout: DelimitedLayout) -> FloatArray:
    return np.array(
        [read_number(cell, layout.table.decimal) for cell in column.first_cells], dtype=np.float64
    )


def _is_counter(column: DelimitedColumn, layout: DelimitedLayout) -> bool:
    first = _first_numbers(column, layout)
    counts = bool(np.array_equal(first, first[0] + np.arange(len(first)))) and first[0] % 1 == 0
    return counts and bool(_COUNTER_NAME.fullmatch(column.name)) and column.unit.lower() not in SECONDS


def _find_clock(
    layout: DelimitedLayout, numbers: list[DelimitedColumn], options: RecordingOptions
) -> _NumberClock | _StampClock | None:
    by_kind = {column.kind: column for column in layout.columns[::-1]}
    if "stamp" in by_kind:
        return _StampClock(by_kind["stamp"], by_kind.get("date"), layout.table, options)
    named = [each for each in numbers if _TIME_NAME.search(each.name) or each.unit.lower() in SECONDS]
    named = numbers[:1] if _TIME_SYMBOL.match(numbers[0].name) else named
    column = named[0] if named else numbers[0]
    first = _first_numbers(column, layout)
    if len(numbers) > 1 and (named or _climbs_evenly(first)):
        return _NumberClock(column, float(first[0]))
    return None


def _climbs_evenly(values: FloatArray) -> bool:
    """The flank of a finely sampled sine also climbs, but not along so straight a line."""
    if len(values) < 2 or not (np.abs(values) < 1e30).all():
        return False
    line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return bool(np.abs(values - line).max() < 0.01 * step)


def _settings(layout: DelimitedLayout) -> Iterator[str]:
    """Each cell above the table with what follows it: to its right, or else below it."""
    for row, below in pairwise([*layout.preamble, []]):
        for index, cell in enumerate(row):
            right = " ".join(row[index + 1 : index + 3]).strip()
            has_value = re.search("[0-9]", cell + right)
            yield f"{cell} {right if has_value else ''.join(below[index : index + 1])}".strip("# ")


def _stated_rate(layout: DelimitedLayout) -> float | None:
    for text in _settings(layout):
        key = _RATE_KEY.search(text) or _STEP_KEY.search(text)
        quantity = _QUANTITY.search(text, key.end()) if key else None
        if key is None or quantity is None:
            continue
        value = float(quantity[1].replace(",", "."))
        unit = text[key.end() : quantity.start()].strip(" :=()[]") or quantity[2]
        if key.re is _RATE_KEY:
            value *= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}.get(unit[:1], 1)
        elif value:
            value = 1 / value / SECONDS.get(unit.lower(), 1)
        if 0 < value < math.inf:
            return value
    return None


def _stated_start(layout: DelimitedLayout, options: RecordingOptions) -> datetime | None:
    for row in layout.preamble:
        match = re.match(r"[# ]*start[a-z _]*[:=]?\s*([0-9].*)", " ".join(row).strip(), re.I)
        time = read_time(match[1]) if match else None
        if time and read_dates(time.date_text):
            return time.on(_day(time.date_text, options, layout.table.path.name))
    return None
