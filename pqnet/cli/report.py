"""`pqnet report`: the weekly report of a point or of the network."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pqnet.cli.common import (
    DataDir,
    FromOption,
    JsonFlag,
    PeriodOption,
    WeekOption,
    chosen_week,
    err,
    print_json,
    progress,
    track,
)
from pqnet_schema.errors import InputError

app = typer.Typer()


@app.command()
def report(
    point: Annotated[
        str | None, typer.Option(metavar="ID", help="This point's report, not the network's.")
    ] = None,
    every_point: Annotated[
        bool, typer.Option("--every-point", help="A report of each point, not the network's.")
    ] = False,
    week: WeekOption = None,
    first_day: FromOption = None,
    period: PeriodOption = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder, or one .html, .pdf, .xlsx or .csv file.")
    ] = Path("reports"),
    formats: Annotated[
        list[str] | None, typer.Option("--format", metavar="html,pdf,xlsx,csv", help="Only these formats.")
    ] = None,
    mail: Annotated[
        bool, typer.Option("--mail", help="Also mail it to recipients who have not had it.")
    ] = False,
    language: Annotated[
        str | None, typer.Option(metavar="en|tr", help="English or Turkish (default: PQNET_REPORT_LANGUAGE).")
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Write the report of a week or a period and print its paths; by default for the days of `assess`."""
    from pqnet.embedded import open_services
    from pqnet_central.services.reporting import make_report

    chosen = chosen_week(week, first_day)
    if every_point:
        if point or mail:
            raise InputError("--every-point goes with neither --point nor --mail")
        _of_every_point(
            data_dir, as_json, week=chosen, period=period, output=output, formats=formats, language=language
        )
        return
    with open_services(data_dir) as services:
        result = make_report(
            services.engine,
            point=point,
            week=chosen,
            period=period,
            output=output,
            formats=formats,
            mail=mail,
            language=language,
            progress=track,
            on_written=None if as_json else lambda files: print(*files, sep="\n"),
        )
    for note in result.notes:
        err.print(note)
    if as_json:
        print_json(result.to_dict())


def _of_every_point(data_dir: Path | None, as_json: bool, **options: Any) -> None:
    from pqnet.embedded import open_services
    from pqnet_central.services.point_reports import report_every_point

    with open_services(data_dir) as services, progress() as bar:
        task = bar.add_task("Writing", total=None)
        result = report_every_point(
            services.engine,
            workers=None,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **options,
        )
    for note in result.notes:
        err.print(note)
    if as_json:
        print_json(result.to_dict())
    else:
        print(*(path for files in result.files.values() for path in files), sep="\n")
