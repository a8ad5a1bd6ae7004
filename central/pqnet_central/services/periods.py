"""The verdicts of a month, a quarter or a year, from the stored weekly results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Engine

from pqnet_central.analysis.periods import JudgedWeek, PeriodResult, sum_up
from pqnet_central.rules.model import RuleSet
from pqnet_central.services.judging import assess, store_if_outdated
from pqnet_central.services.options import Progress, no_progress
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.periods import load_period_results
from pqnet_central.store.weeks import weeks_with_records
from pqnet_central.store.work import Clock
from pqnet_schema.network import Point
from pqnet_schema.periods import CalendarPeriod, Week


@dataclass(frozen=True)
class PeriodVerdicts:
    """Each point's result for a period. Iterate over it for the results."""

    period: CalendarPeriod
    points: Sequence[PeriodResult]
    notes: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[PeriodResult]:
        return iter(self.points)

    def to_json(self) -> str:
        """The JSON of `pqnet assess --period`."""
        return to_json({"period": self.period.label, "points": self.points}).decode()

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet assess --period`."""
        return {"period": self.period.label, "points": [result.to_dict() for result in self]}


def outdated_weeks(connection: Connection, period: CalendarPeriod, clock: Clock) -> dict[str, list[Week]]:
    """By point, the period's weeks whose result is missing or out of date."""
    weeks, found = set(period.weeks), dict[str, list[Week]]()
    for work in due_assessments(connection, clock):
        if work.point and Week(work.monday) in weeks:
            found.setdefault(work.point, []).append(Week(work.monday))
    return found


def update_period(
    engine: Engine,
    points: Iterable[Point],
    period: CalendarPeriod,
    clock: Clock,
    progress: Progress = no_progress,
) -> None:
    """Judge and store only those weeks whose result is missing or out of date."""
    with engine.connect() as connection:
        outdated = outdated_weeks(connection, period, clock)
    due = [(point.id, week) for point in points for week in outdated.get(point.id, ())]
    for point_id, week in progress(due, description="Judging"):
        with engine.begin() as connection:
            store_if_outdated(connection, point_id, week, clock)


def stored_period(connection: Connection, point: Point, period: CalendarPeriod, clock: Clock) -> PeriodResult:
    return sum_up(point, period, load_period_results(connection, point.id, period), clock.closed_until)


def tried_weeks(
    connection: Connection,
    point: Point,
    period: CalendarPeriod,
    rules: RuleSet | Callable[[Point], RuleSet],
    clock: Clock,
) -> dict[Week, JudgedWeek]:
    """The period's weeks that have records, judged by other rules, which may depend on its settings.

    Stores nothing.
    """
    choose = rules if callable(rules) else lambda _: rules
    weeks = set(weeks_with_records(connection, point.id)).intersection(period.weeks)
    return {
        week: JudgedWeek.of(assess(connection, point, week, choose(point.in_week(week)), clock))
        for week in weeks
    }


def assess_period(
    engine: Engine,
    points: Sequence[Point],
    period: CalendarPeriod,
    clock: Clock,
    tried: Callable[[Connection, Point], RuleSet] | None = None,
    progress: Progress = no_progress,
) -> PeriodVerdicts:
    """By each point's own rules, or by those that `tried` gives for it."""
    if tried is None:
        update_period(engine, points, period, clock, progress)
    results = []
    with engine.connect() as connection:
        for point in progress(points, description="Summing up"):
            if tried:
                weeks = tried_weeks(connection, point, period, partial(tried, connection), clock)
                results.append(sum_up(point, period, weeks, clock.closed_until))
            else:
                results.append(stored_period(connection, point, period, clock))
    return PeriodVerdicts(period, results)
