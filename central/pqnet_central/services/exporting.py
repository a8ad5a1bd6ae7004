"""Export a point's data as CSV or PQDIF."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import BinaryIO, Literal

from sqlalchemy import Engine

from pqnet_central.exporters.pqdif import write_pqdif
from pqnet_central.exporters.record_csv import csv_blocks, quantities_in, select_columns
from pqnet_central.services.options import WeekLike
from pqnet_central.services.records import chosen_span
from pqnet_central.store.doubts import load_context
from pqnet_central.store.events import load_events
from pqnet_central.store.points import get_point
from pqnet_central.store.records import iter_columns, iter_records, load_records
from pqnet_schema.errors import InputError
from pqnet_schema.files import whole_file


def export_point(
    engine: Engine,
    point: str,
    output: str | PathLike[str] | BinaryIO,
    *,
    week: WeekLike | None = None,
    first_day: WeekLike | None = None,
    file_format: Literal["csv", "pqdif"] | None = None,
    columns: str | Iterable[str] | None = None,
) -> None:
    """Write a point's records as CSV, or its records and events as PQDIF.

    Parameters
    ----------
    engine : Engine
        The store.
    point : str
        The point's id.
    output : path or binary file
        A file at a path appears whole or not at all.
    week, first_day : str, optional
        An ISO week (`2026-W02`), or the first of any seven days (`2026-01-05`). Default: all time.
    file_format : {"csv", "pqdif"}, optional
        Default: PQDIF for a path that ends in `.pqd` or `.pqdif`, else CSV.
    columns : str or list of str, optional
        For CSV: only these quantities (`pst`), columns (`pst_1`) or patterns (`u_h5_*`).
    """
    target = Path(output) if isinstance(output, str | PathLike) else output
    as_pqdif = _is_pqdif(target, file_format)
    if as_pqdif and columns:
        raise InputError("--columns is for CSV; PQDIF holds every quantity that it has an identifier for")
    if as_pqdif and not isinstance(target, Path) and target.isatty():
        raise InputError("PQDIF is binary; give --output FILE.pqd")
    chosen = select_columns(columns)
    with engine.connect() as connection:
        stored = get_point(connection, point)
        span = chosen_span(stored.timezone, week=week, first_day=first_day)
        events = load_events(connection, point, span) if as_pqdif else []
        if as_pqdif and not events and not load_records(connection, point, span, limit=1):
            raise InputError(f"point {point!r} has no records or events to export")
        context = load_context(connection, point, span)
        with _opened(target) as file:
            if as_pqdif:
                records = iter_records(connection, point, span)
                write_pqdif(file, stored, records, events, created=datetime.now(UTC), context=context)
            else:
                pages = iter_columns(connection, point, span, quantities_in(chosen))
                for lines in csv_blocks(point, pages, chosen, context, stored.nominal_voltage):
                    file.writelines(lines)
            file.flush()


def _is_pqdif(target: Path | BinaryIO, file_format: str | None) -> bool:
    if file_format is None:
        return isinstance(target, Path) and target.suffix.lower() in (".pqd", ".pqdif")
    if file_format not in ("csv", "pqdif"):
        raise InputError(f"--format is {file_format!r}; choose from csv, pqdif")
    return file_format == "pqdif"


def _opened(target: Path | BinaryIO) -> AbstractContextManager[BinaryIO]:
    if not isinstance(target, Path):
        return nullcontext(target)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: --output should name a file in a folder that exists")
    return whole_file(target)
