"""`pqnet assess`: the weekly verdict."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, FromOption, JsonFlag, PeriodOption, WeekOption, chosen_week, err, track

app = typer.Typer()

RulesOption = Annotated[
    str | None,
    typer.Option("--rules", metavar="NAME_OR_FILE", help="Try these rules in place of each point's own."),
]


@app.command()
def assess(
    week: WeekOption = None,
    first_day: FromOption = None,
    period: PeriodOption = None,
    point: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this point; repeatable.")
    ] = None,
    rules: RulesOption = None,
    include_flagged: Annotated[
        bool, typer.Option("--include-flagged", help="Try judging flagged values too.")
    ] = False,
    minimum_usable: Annotated[
        float | None,
        typer.Option(metavar="PERCENT", help="Try another share of values needed for a verdict."),
    ] = None,
    revision: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="Show this stored revision of the result.")
    ] = None,
    every_check: Annotated[
        bool, typer.Option("--all-checks", help="List every check of every point.")
    ] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Judge a week, month, quarter or year against the limits.

    By default: each point's latest recording, whole; for a fixed monitor, the latest finished week.
    The result of an ISO week under a point's own rules is stored. Anything tried is only shown.
    """
    from pqnet.cli.periods import print_periods
    from pqnet.cli.verdicts import print_assessments
    from pqnet.embedded import open_services
    from pqnet_central.services.assessment import assess_points
    from pqnet_central.services.periods import PeriodVerdicts

    chosen = chosen_week(week, first_day)
    with open_services(data_dir) as services:
        verdicts = assess_points(
            services.engine,
            point=point,
            week=chosen,
            period=period,
            rules=rules,
            include_flagged=include_flagged,
            minimum_usable=minimum_usable,
            revision=revision,
            lazy=True,
            progress=track,
        )
        for note in verdicts.notes:
            err.print(note)
        if as_json:
            print(verdicts.to_json())
        elif isinstance(verdicts, PeriodVerdicts):
            print_periods(verdicts.points, every_week=every_check)
        else:
            print_assessments(list(verdicts) if every_check else verdicts, every_check=every_check)
