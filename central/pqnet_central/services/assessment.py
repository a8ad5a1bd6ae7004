"""What `pqnet assess` does: choose the points and the week, and judge each."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.rules.model import RuleSet
from pqnet_central.services.judging import (
    assess,
    judged_series,
    load_disturbances,
    load_site,
    store_if_outdated,
    update_assessment,
)
from pqnet_central.services.options import (
    NO_POINTS,
    Progress,
    WeekLike,
    chosen_week,
    default_week,
    latest_finished,
    no_progress,
)
from pqnet_central.services.rules import find_rules
from pqnet_central.store import assessments
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.weeks import weeks_with_records
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

__all__ = [
    "Verdicts",
    "assess",
    "assess_points",
    "judged_series",
    "load_disturbances",
    "load_site",
    "store_if_outdated",
    "update_assessment",
]

MAX_REVISION = 10**9  # well inside the database's integer


@dataclass(frozen=True)
class Verdicts:
    """One week's assessments, and advice on the choice of the week. Iterate over it for the assessments."""

    week: Week
    assessments: Iterable[Assessment]
    notes: list[str]

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self.assessments)

    def to_json(self) -> str:
        """The JSON of `pqnet assess`, a point a line."""
        return '{"points": [\n' + ",\n".join(result.model_dump_json() for result in self) + "\n]}"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet assess`."""
        return dict(json.loads(self.to_json()))


def assess_points(
    engine: Engine,
    *,
    point: str | Sequence[str] | None = None,
    week: WeekLike | None = None,
    start: WeekLike | None = None,
    rules: str | Path | None = None,
    include_flagged: bool = False,
    minimum_usable: float | None = None,
    revision: int | None = None,
    lazy: bool = False,
    progress: Progress = no_progress,
) -> Verdicts:
    """Judge a week against the limits.

    The result of an ISO week under a point's own rules is stored. With `rules`, `include_flagged` or
    `minimum_usable` nothing is stored.

    Parameters
    ----------
    engine
        The database.
    point
        The id of one point, or of several; by default all.
    week, start
        An ISO week, or the first of any seven days; by default the latest finished week that has records.
    rules
        The name or file of a rule set to try in place of each point's own.
    include_flagged
        Also judge the values that were flagged (IEC 61000-4-30, 4.7).
    minimum_usable
        The share of a week's values that a verdict needs, in percent; by default that of the rules.
    revision
        Return this stored revision of the results, and judge nothing.
    lazy
        Judge each point only when the result is iterated over, which works once. This saves memory in a
        large network. Otherwise `assessments` is a list.
    progress
        Follows the points as they are judged.

    Returns
    -------
    Verdicts
    """
    chosen, changes = chosen_week(week, start), _rule_changes(include_flagged, minimum_usable)
    if revision is not None and (rules or changes):
        raise InputError("--revision shows a stored result, which cannot be combined with other rules")
    names = [point] if isinstance(point, str) else dict.fromkeys(() if point is None else point)
    notes: list[str] = []
    with engine.connect() as connection:
        points = [get_point(connection, name) for name in names] or load_points(connection)
        if not points:
            raise InputError(NO_POINTS)
        if chosen is None:
            chosen, notes = _latest_week(connection, points, every_point=not names)
        if revision is not None:
            return Verdicts(chosen, _stored_revision(connection, points, chosen, revision), notes)
    results = _judge_points(engine, progress(points, description="Judging"), chosen, rules, changes)
    return Verdicts(chosen, results if lazy else list(results), notes)


def _rule_changes(include_flagged: bool, minimum_usable: float | None) -> dict[str, object]:
    changes: dict[str, object] = {"exclude_flagged": False} if include_flagged else {}
    if minimum_usable is None:
        return changes
    if not 1 <= minimum_usable <= 100:
        raise InputError(f"--minimum-usable is a percentage from 1 to 100, not {minimum_usable:g}")
    return changes | {"minimum_usable_percent": minimum_usable}


def _latest_week(connection: Connection, points: list[Point], every_point: bool) -> tuple[Week, list[str]]:
    """With a note if a single point's records fill only a part of that week."""
    names, clock = [None] if every_point else [point.id for point in points], current_clock()
    latest = latest_finished([week for name in names for week in weeks_with_records(connection, name)], clock)
    if latest is None:
        raise InputError("there are no records to judge yet")
    if len(points) == 1 and (whole := default_week(connection, points[0], clock)) and whole < latest:
        advice = f"For seven whole days: --from {whole.first_day}"
        return latest, [f"The records fill only a part of {latest.label}. {advice}"]
    return latest, []


def _stored_revision(
    connection: Connection, points: list[Point], week: Week, revision: int
) -> list[Assessment]:
    if not 1 <= revision <= MAX_REVISION:
        raise InputError(f"--revision is a number from 1 to {MAX_REVISION}, not {revision}")
    found = [assessments.load_assessment(connection, point.id, week.first_day, revision) for point in points]
    if not any(found):
        raise InputError(f"no result of {week.label} has a revision {revision}")
    return [result for result in found if result]


def _judge_points(
    engine: Engine, points: Iterable[Point], week: Week, rules: str | Path | None, changes: dict[str, object]
) -> Iterator[Assessment]:
    with engine.connect() as connection:

        @cache
        def tried(name: str) -> RuleSet:
            return RuleSet.model_validate(find_rules(connection, name).model_dump() | changes)

        for point in points:
            with connection.begin():
                if rules or changes:
                    result = assess(connection, point, week, tried(str(rules or point.rules)))
                else:
                    result = update_assessment(connection, point, week)
            yield result
