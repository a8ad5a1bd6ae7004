"""`pqnet export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from pqnet.cli.common import DataDir, FromOption, WeekOption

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
    from pqnet.embedded import open_services
    from pqnet_central.services.exporting import export_point

    with open_services(data_dir) as services:
        export_point(
            services.engine,
            point,
            output or sys.stdout.buffer,
            week=week,
            first_day=first_day,
            file_format=file_format,
            columns=columns,
        )
