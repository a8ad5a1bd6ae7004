"""The weekly verdict: load the records, judge them, store the result."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.judging import judge, place_on_grid
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.compliance.series import (
    WeekSeries,
    fields_of,
    fields_to_judge,
    highest_order_judged,
    needs_whole_spectrum,
)
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.dips import Disturbance, disturbances, summarise_events
from pqnet_central.rules.model import Limit, Quantity, RuleSet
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
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.points import get_point, load_points
from pqnet_central.store.rules import keep_built_in, load_rules
from pqnet_central.store.weeks import weeks_with_records
from pqnet_central.store.work import Clock, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Span, Week
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_columns import RecordColumns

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


def assess(
    connection: Connection, point: Point, week: Week, rules: RuleSet | None = None, clock: Clock | None = None
) -> Assessment:
    """The stored result if it is up to date, otherwise a fresh one. Stores nothing."""
    rules, clock = rules or load_rules(connection, point.rules), clock or current_clock()
    state = assessments.load_state(connection, point.id, week.first_day)
    if state and state.is_current(rules.digest, clock):
        return _stored(connection, point, week)
    if state is None:
        # A result without data behind it: retention has deleted the week's records.
        kept = assessments.load_assessment(connection, point.id, week.first_day)
        if kept and kept.rules == rules.name:
            return kept
    return _judge_week(connection, point, week, rules, clock)


def update_assessment(
    connection: Connection, point: Point, week: Week, clock: Clock | None = None
) -> Assessment:
    """The point's official result, stored if the week begins on a Monday and holds data."""
    return store_if_outdated(connection, point.id, week, clock or current_clock()) or assess(
        connection, point, week, clock=clock
    )


def store_if_outdated(connection: Connection, point_id: str, week: Week, clock: Clock) -> Assessment | None:
    """Judge an ISO week and store the result; None if it has no data or its result is up to date."""
    assessments.lock_week(connection, point_id, week.first_day)
    # The revision is read before the settings and data: a change meanwhile leaves the week due again.
    state = assessments.load_state(connection, point_id, week.first_day)
    if state is None:
        return None
    point = get_point(connection, point_id)
    rules = load_rules(connection, point.rules)
    if state.is_current(rules.digest, clock):
        return None
    result = _judge_week(connection, point, week, rules, clock)
    keep_built_in(connection, rules)
    return assessments.store_assessment(connection, state, week.first_day, result)


def _stored(connection: Connection, point: Point, week: Week) -> Assessment:
    result = assessments.load_assessment(connection, point.id, week.first_day)
    assert result is not None
    return result


def _judge_week(connection: Connection, point: Point, week: Week, rules: RuleSet, clock: Clock) -> Assessment:
    site, span = load_site(connection, point), week.span(point.timezone)
    records = _load_records(connection, point, span, site.limits(rules))
    events = summarise_events(load_events(connection, point.id, span), point.nominal_voltage, rules)
    values = place_on_grid(records, site, week.first_day, week.days(point.timezone))
    result = judge(point, records, values, events, rules)
    return result.model_copy(update={"provisional": span.end > clock.closed_until, "assessed_at": clock.now})


def _load_records(connection: Connection, point: Point, span: Span, limits: Sequence[Limit]) -> RecordColumns:
    """Spectra are most of the cost, so they are cut after the highest order judged unless THD needs more."""
    load = partial(load_columns, connection, point.id, span, sorted(fields_to_judge(limits)), rounded=False)
    records = load(highest_order=highest_order_judged(limits))
    return load() if needs_whole_spectrum(records) else records


def load_site(connection: Connection, point: Point) -> Site:
    if point.bus is None:
        return Site.of(point)
    return Site.of(point, assessments.load_bus(connection, point.bus))


def judged_series(connection: Connection, point: Point, week: Week) -> dict[str, WeekSeries]:
    """What was measured of each quantity that limits can be set on, by the name that its checks carry."""
    quantities: Sequence[str] = [name for name in get_args(Quantity) if name != "signalling"]
    records = load_columns(connection, point.id, week.span(point.timezone), sorted(fields_of(quantities)))
    values = place_on_grid(records, load_site(connection, point), week.first_day, week.days(point.timezone))
    found: dict[str, WeekSeries] = {}
    for quantity in quantities:
        series = values.series(quantity)
        if quantity.endswith("_harmonics"):
            found |= {f"{quantity[0]}_h{order}": series.pick(order) for order in range(2, HIGHEST_ORDER + 1)}
        else:
            found[quantity] = series
    return {name: series for name, series in found.items() if not np.isnan(series.values).all()}


def load_disturbances(connection: Connection, point: Point, week: Week) -> list[Disturbance]:
    return disturbances(load_events(connection, point.id, week.span(point.timezone)), point.nominal_voltage)
