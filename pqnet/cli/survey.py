"""`pqnet survey`: flicker and dips over many points."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.assess import RulesOption
from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, chosen_week, err, print_json, progress
from pqnet_schema.errors import InputError

app = typer.Typer()


@app.command()
def survey(
    week: WeekOption = None,
    first_day: FromOption = None,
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
    from pqnet_central.jobs import surveying
    from pqnet_central.rules.catalogue import find_rules

    chosen = chosen_week(week, first_day)
    if chosen and campaign:
        raise InputError("give a week or --campaign, not both")
    with open_services(data_dir) as services, services.engine.connect() as connection, progress() as bar:
        common = find_rules(connection, rules) if rules else None
        track = partial(bar.track, description="Surveying")
        if campaign:
            result = surveying.survey_campaign(connection, campaign, common, track)
        elif chosen:
            result = surveying.survey_week(connection, chosen, common, track)
        else:
            result = surveying.survey_own_weeks(connection, common, track)
    if not result.points:
        raise InputError("there are no points with records to survey")
    if output:
        from pqnet_central.reports.files import write_document
        from pqnet_central.reports.survey import survey_document

        for path in write_document(survey_document(result), output, "survey"):
            err.print(f"Wrote {path}", soft_wrap=True)
    if as_json:
        print_json(result)
    else:
        print_survey(result)
