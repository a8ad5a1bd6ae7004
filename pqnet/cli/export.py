"""`pqnet export`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import typer

from pqnet.cli.common import DataDir, FromOption, WeekOption, chosen_week
from pqnet_schema.errors import InputError

app = typer.Typer()


@app.command()
def export(
    point: Annotated[str, typer.Option(metavar="ID", help="The point whose records to write.")],
    week: WeekOption = None,
    first_day: FromOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this file (default: standard output).")
    ] = None,
    file_format: Annotated[
        Literal["csv", "pqdif"] | None,
        typer.Option("--format", help="Default: PQDIF for an --output that ends in .pqd, else CSV."),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="pst,u_h5_*", help="CSV: only these quantities or columns, after the key columns."
        ),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Export a point's records as CSV, or its records and events as PQDIF."""
    from datetime import UTC, datetime

    from pqnet.embedded import open_services
    from pqnet_central.exporters.pqdif import write_pqdif
    from pqnet_central.exporters.record_csv import ALL_COLUMNS, csv_lines, select_columns
    from pqnet_central.store.events import load_events
    from pqnet_central.store.points import get_point
    from pqnet_central.store.records import iter_records, load_records
    from pqnet_schema.periods import ALL_TIME

    as_pqdif = (
        file_format == "pqdif"
        if file_format
        else bool(output and output.suffix.lower() in (".pqd", ".pqdif"))
    )
    if as_pqdif and columns:
        raise InputError("--columns is for CSV; PQDIF holds every quantity that it has an identifier for")
    if as_pqdif and output is None and sys.stdout.isatty():
        raise InputError("PQDIF is binary; give --output FILE.pqd")
    chosen = select_columns(columns.split(",")) if columns else ALL_COLUMNS
    days = chosen_week(week, first_day)
    with open_services(data_dir) as services, services.engine.connect() as connection:
        stored = get_point(connection, point)
        span = days.span(stored.timezone) if days else ALL_TIME
        events = load_events(connection, point, span) if as_pqdif else []
        if as_pqdif and not events and not load_records(connection, point, span, limit=1):
            raise InputError(f"point {point!r} has no records or events to export")
        records = iter_records(connection, point, span)
        with _destination(output) as file:
            if as_pqdif:
                write_pqdif(file, stored, records, events, created=datetime.now(UTC))
            else:
                file.writelines(line.encode() for line in csv_lines(point, records, chosen))


@contextmanager
def _destination(path: Path | None) -> Iterator[BinaryIO]:
    from pqnet_central.exporters.output import whole_file

    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: --output should name a file in a folder that exists")
    with whole_file(path) as file:
        yield file
