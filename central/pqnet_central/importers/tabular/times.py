"""The time columns of a table, as UTC."""

import re
from datetime import timedelta, timezone

import numpy as np

from pqnet_central.importers.local_time import choose_zone, stated_zone, to_utc
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.row_shapes import is_in_order
from pqnet_central.importers.tabular.columns import TableColumns
from pqnet_central.importers.tabular.dates import DAY, WrittenTimes, read_times
from pqnet_central.importers.trend import FloatArray, moment
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.tables.numbers import BadCellError
from pqnet_schema.tables.sheets import SheetTable

_CLOCK = re.compile(r"(?<![\d:+-])\d\d?:\d\d.*")
_MINUTES_AND_TENTHS = re.compile(r"[0-5]\d:[0-5]\d[.,]\d")
_ZONE_TITLE = re.compile(r"\W*(?:time ?zone|time|czas|zeitzone)\b", re.IGNORECASE)


def written_times(columns: TableColumns, times: tuple[int, ...], options: ImportOptions) -> WrittenTimes:
    cells = columns.texts[times[0]]
    _refuse_lost_hours(columns, times[-1])
    dates = cells
    if len(times) == 2:
        cells = [_joined(*pair) for pair in zip(dates, columns.texts[times[1]], strict=True)]
    try:
        written = read_times(cells, options.date_order)
        if len(times) == 2 and len({found[0] for cell in dates if (found := _CLOCK.search(cell))}) > 2:
            _refuse_two_clocks(columns, times, read_times(dates, options.date_order), written)
    except BadCellError as error:
        raise InputError(f"{columns.place(error.position)}: {error}") from None
    if (
        len(np.unique(written.clock)) < len(cells) / 2
        and not any(":" in cell for cell in cells)
        and not np.any(written.clock % DAY)
    ):
        raise InputError(f"{columns.place(0)}: expected a time of day with the date, found {cells[0][:40]!r}")
    return written


def _refuse_two_clocks(
    columns: TableColumns, times: tuple[int, ...], whole: WrittenTimes, joined: WrittenTimes
) -> None:
    """Beside whole stamps, a column `Time` may count the time since the start."""
    if (apart := np.abs(whole.clock - joined.clock) >= 60).any():
        date, time = (columns.table.header[index] for index in times)
        raise InputError(
            f"{columns.place(int(apart.argmax()))}: {date!r} and {time!r} give different times of day; "
            "name the right one in a mapping (--write-mapping FILE begins one)"
        )


def _refuse_lost_hours(columns: TableColumns, index: int) -> None:
    """Excel shows a time that has milliseconds as mm:ss.0, and saves what it shows."""
    cells = columns.texts[index]
    if all(map(_MINUTES_AND_TENTHS.fullmatch, cells)):
        raise InputError(
            f"{columns.place(0)}: the time {cells[0]!r} has lost its hour, as when Excel saves such times as "
            "CSV. Import the meter's own file; or open that again and save it as XLSX"
        )


def _joined(date: str, time: str) -> str:
    """Workbooks give a date a time of 00:00, and a time of day some date."""
    clock = _CLOCK.search(time)
    return f"{_CLOCK.sub('', date).rstrip('T ')} {clock[0] if clock else time or '?'}"


def zone_of_table(table: SheetTable, times: tuple[int, ...]) -> str | None:
    """The zone in a time column's heading, or in a title row such as `Time: (UTC+2)`."""
    titles = (" ".join(cells) for _, cells in table.titles)
    texts = [*(table.header[index] for index in times), *filter(_ZONE_TITLE.match, titles)]
    return next(filter(None, map(stated_zone, texts)), None)


def zone_of_stamps(written: WrittenTimes) -> str | None:
    """The one offset that all stamps carry."""
    offset = written.offsets[0]
    return str(timezone(timedelta(seconds=offset))) if np.all(written.offsets == offset) else None


def in_known_pass(
    written: WrittenTimes, rows: np.ndarray, zone: str | None, options: ImportOptions, reading: ParsedFile
) -> np.ndarray:
    """These rows, without those of autumn's repeated hour if only their lost order could tell its passes."""
    local = rows[np.isnan(written.offsets[rows])]
    if not local.size or is_in_order(written.clock[local]):
        return rows
    chosen = choose_zone(reading, zone, "", options)
    times = (moment(each).replace(tzinfo=chosen) for each in written.clock[local].tolist())
    unclear = local[[time.timestamp() < time.replace(fold=1).timestamp() for time in times]]
    if len(unclear) in (0, len(rows)):
        return rows
    text = (
        f"The rows are not in order of time, so the {len(unclear):,} in the hour that came twice on "
        f"{moment(written.clock[unclear[0]]):%Y-%m-%d} cannot be placed, and are set aside."
    )
    reading.caution(DoubtKind.SKIPPED_VALUES, text)
    return np.setdiff1d(rows, unclear)


def utc_stamps(
    columns: TableColumns,
    written: WrittenTimes,
    rows: np.ndarray,
    zone: str | None,
    source: str,
    options: ImportOptions,
    reading: ParsedFile,
) -> FloatArray:
    """The stamps of some rows. One that carries its own offset needs no zone."""
    stamps: FloatArray = written.clock[rows] - written.offsets[rows]
    local = rows[np.isnan(stamps)]
    if local.size:
        chosen = choose_zone(reading, zone, source, options)
        stamps[np.isnan(stamps)] = to_utc(
            written.clock[local], chosen, options, lambda i: columns.place(local[i])
        )
    return stamps
