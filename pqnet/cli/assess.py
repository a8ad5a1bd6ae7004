"""`pqnet assess`: the weekly verdict."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, chosen_week, err, progress
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine

    from pqnet_central.analysis.compliance.results import Assessment
    from pqnet_schema.network import Point
    from pqnet_schema.periods import Week

app = typer.Typer()

RulesOption = Annotated[
    str | None,
    typer.Option("--rules", metavar="NAME_OR_FILE", help="Try these rules in place of each point's own."),
]


@app.command()
def assess(
    week: WeekOption = None,
    first_day: FromOption = None,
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
    """Judge a week against the limits; by default the latest finished week that has records.

    The result of an ISO week under a point's own rules is stored. Anything tried is only shown.
    """
    from pqnet.cli.verdicts import print_assessments
    from pqnet.embedded import open_services
    from pqnet_central.store.points import get_point, load_points

    chosen, changes = chosen_week(week, first_day), _changes(include_flagged, minimum_usable)
    if revision and (rules or changes):
        raise InputError("--revision shows a stored result, which cannot be combined with other rules")
    with open_services(data_dir) as services:
        with services.engine.connect() as connection:
            named = [get_point(connection, name) for name in dict.fromkeys(point or ())]
            points = named or load_points(connection)
            if not points:
                raise InputError("there are no points; add them with `pqnet network load` or `pqnet import`")
            chosen = chosen or _latest_week(connection, points, every_point=not point)
        if revision:
            results = _stored(services.engine, points, chosen, revision)
        else:
            results = _judged(services.engine, points, chosen, rules, changes)
        if as_json:
            print('{"points": [\n' + ",\n".join(result.model_dump_json() for result in results) + "\n]}")
        else:
            print_assessments(list(results) if every_check else results, every_check=every_check)


def _changes(include_flagged: bool, minimum_usable: float | None) -> dict[str, object]:
    changes: dict[str, object] = {"exclude_flagged": False} if include_flagged else {}
    if minimum_usable is None:
        return changes
    if not 1 <= minimum_usable <= 100:
        raise InputError(f"--minimum-usable is a percentage from 1 to 100, not {minimum_usable:g}")
    return changes | {"minimum_usable_percent": minimum_usable}


def _latest_week(connection: "Connection", points: list["Point"], every_point: bool) -> "Week":
    from pqnet_central.jobs.settings import current_clock
    from pqnet_central.reports.weeks import default_week, latest_finished
    from pqnet_central.store.weeks import weeks_with_records

    names, clock = [None] if every_point else [point.id for point in points], current_clock()
    latest = latest_finished([week for name in names for week in weeks_with_records(connection, name)], clock)
    if latest is None:
        raise InputError("there are no records to judge yet")
    if len(points) == 1 and (whole := default_week(connection, points[0], clock)) and whole < latest:
        err.print(
            f"The records fill only a part of {latest.label}. For seven whole days: --from {whole.first_day}"
        )
    return latest


def _stored(engine: "Engine", points: list["Point"], week: "Week", revision: int) -> Iterable["Assessment"]:
    from pqnet_central.store.assessments import load_assessment

    with engine.connect() as connection:
        found = [load_assessment(connection, point.id, week.first_day, revision) for point in points]
    if not any(found):
        raise InputError(f"no result of {week.label} has a revision {revision}")
    return filter(None, found)


def _judged(
    engine: "Engine", points: list["Point"], week: "Week", rules: str | None, changes: dict[str, object]
) -> Iterable["Assessment"]:
    from functools import cache

    from pqnet_central.jobs import assessment
    from pqnet_central.rules.catalogue import find_rules
    from pqnet_central.rules.model import RuleSet

    with engine.connect() as connection, progress() as bar:

        @cache
        def tried(name: str) -> RuleSet:
            return RuleSet.model_validate(find_rules(connection, name).model_dump() | changes)

        for point in bar.track(points, description="Judging"):
            with connection.begin():
                if rules or changes:
                    result = assessment.assess(connection, point, week, tried(rules or point.rules))
                else:
                    result = assessment.update_assessment(connection, point, week)
            yield result
