"""`pqnet survey`: flicker and dips over many points."""

from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.assess import RulesOption
from pqnet.cli.common import (
    DataDir,
    FromOption,
    JsonFlag,
    PeriodOption,
    WeekOption,
    chosen_week,
    err,
    print_json,
    track,
)

app = typer.Typer()


@app.command()
def survey(
    week: WeekOption = None,
    first_day: FromOption = None,
    period: PeriodOption = None,
    campaign: Annotated[str | None, typer.Option(metavar="ID", help="The stays of this campaign.")] = None,
    rules: RulesOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Also write a report: a folder, or one .html, .pdf or .xlsx file."
        ),
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Summarise flicker and dips over many points; by default each over its own measured week."""
    from pqnet.cli.survey_tables import print_survey
    from pqnet.embedded import open_services
    from pqnet_central.services.survey import survey_points

    chosen = chosen_week(week, first_day)
    with open_services(data_dir) as services:
        result = survey_points(
            services.engine,
            week=chosen,
            period=period,
            campaign=campaign,
            rules=rules,
            output=output,
            progress=track,
        )
    for path in result.files:
        err.print(f"Wrote {path}", soft_wrap=True)
    if as_json:
        print_json(result.to_dict())
    else:
        print_survey(result.survey)
