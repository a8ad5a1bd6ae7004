"""What `pqnet assess` does: choose the points and the week, and judge each."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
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
    PeriodLike,
    Progress,
    WeekLike,
    chosen_period,
    chosen_week,
    no_progress,
)
from pqnet_central.services.periods import PeriodVerdicts, assess_period
from pqnet_central.services.rules import find_rules
from pqnet_central.services.stays import (
    ChosenDays,
    common_week,
    days_note,
    default_days,
    spans_a_week,
    with_notes,
)
from pqnet_central.store import assessments
from pqnet_central.store.points import get_point, load_points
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
    """If the points' recordings differ in their days, that of most."""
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
    period: PeriodLike | None = None,
    rules: str | Path | None = None,
    include_flagged: bool = False,
    minimum_usable: float | None = None,
    revision: int | None = None,
    lazy: bool = False,
    progress: Progress = no_progress,
) -> Verdicts | PeriodVerdicts:
    """Judge a week, a month, a quarter or a year against the limits.

    The result of an ISO week under a point's own rules is stored. With `rules`, `include_flagged` or
    `minimum_usable` nothing is stored.

    Parameters
    ----------
    engine
        The database.
    point
        The id of one point, or of several; by default all.
    week, start
        An ISO week, the first of any seven days, or a local time. By default each point's latest recording is
        judged whole, and a fixed monitor's latest finished week.
    period
        A month, a quarter or a year, such as 2026-03, 2026-Q1 or 2026, in place of a week.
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
    Verdicts, or PeriodVerdicts for a period
    """
    chosen, changes = chosen_week(week, start), _rule_changes(include_flagged, minimum_usable)
    if revision is not None and (rules or changes):
        raise InputError("--revision shows a stored result, which cannot be combined with other rules")
    longer = chosen_period(period, chosen)
    if revision is not None and longer:
        raise InputError("--revision shows a week's stored result, so it cannot be combined with --period")
    names = [point] if isinstance(point, str) else dict.fromkeys(() if point is None else point)
    with engine.connect() as connection:
        points = [get_point(connection, name) for name in names] or load_points(connection)
    if not points:
        raise InputError(NO_POINTS)
    tried, clock = _tried_rules(rules, changes), current_clock()
    if longer:
        return assess_period(engine, points, longer, clock, tried, progress)

    def judge(connection: Connection, point: Point, week: Week) -> Assessment:
        if tried:
            return assess(connection, point, week, tried(connection, point.in_week(week)))
        return update_assessment(connection, point, week)

    days = (
        {p.id: ChosenDays(chosen) for p in points} if chosen else default_days(engine, points, clock, judge)
    )
    if not days:
        raise InputError("there are no records to judge yet")
    common = common_week(list(days.values()))
    notes = [] if chosen else [_choice_note(points, days)]
    if revision is not None:
        with engine.connect() as connection:
            return Verdicts(common, _stored_revision(connection, points, common, revision), notes)
    results = _judge_points(engine, progress(points, description="Judging"), days, judge)
    return Verdicts(common, results if lazy else list(results), notes)


def _rule_changes(include_flagged: bool, minimum_usable: float | None) -> dict[str, object]:
    changes: dict[str, object] = {"exclude_flagged": False} if include_flagged else {}
    if minimum_usable is None:
        return changes
    if not 1 <= minimum_usable <= 100:
        raise InputError(f"--minimum-usable is a percentage from 1 to 100, not {minimum_usable:g}")
    return changes | {"minimum_usable_percent": minimum_usable}


def _tried_rules(
    rules: str | Path | None, changes: dict[str, object]
) -> Callable[[Connection, Point], RuleSet] | None:
    """What gives the rules to try at a point; None if each keeps its own."""
    found: dict[str, RuleSet] = {}

    def tried(connection: Connection, point: Point) -> RuleSet:
        if (name := str(rules or point.rules)) not in found:
            found[name] = RuleSet.model_validate(find_rules(connection, name).model_dump() | changes)
        return found[name]

    return tried if rules or changes else None


def _choice_note(points: list[Point], days: dict[str, ChosenDays]) -> str:
    if len({each.week for each in days.values()}) > 1:
        return "The points were recorded on different days, and each is judged over its own."
    chosen, zone = days[points[0].id], points[0].timezone
    if chosen.recording and not chosen.notes and not chosen.week.is_iso and spans_a_week(chosen.recording):
        partial_week = Week.containing(chosen.recording.end, zone).label
        taken = f"For seven whole days: --from {chosen.week.label}, which is taken here."
        return f"The records fill only a part of {partial_week}. {taken}"
    return days_note(chosen.week)


def _stored_revision(
    connection: Connection, points: list[Point], week: Week, revision: int
) -> list[Assessment]:
    if not 1 <= revision <= MAX_REVISION:
        raise InputError(f"--revision is a number from 1 to {MAX_REVISION}, not {revision}")
    if not week.is_iso:
        raise InputError(f"only ISO weeks have stored revisions, and {week.label} is none")
    found = [assessments.load_assessment(connection, point.id, week.first_day, revision) for point in points]
    if not any(found):
        raise InputError(f"no result of {week.label} has a revision {revision}")
    return [result for result in found if result]


def _judge_points(
    engine: Engine,
    points: Iterable[Point],
    days: dict[str, ChosenDays],
    judge: Callable[[Connection, Point, Week], Assessment],
) -> Iterator[Assessment]:
    with engine.connect() as connection:
        for point in points:
            with connection.begin():
                result = judge(connection, point, days[point.id].week)
            yield with_notes(result, days[point.id].notes)
