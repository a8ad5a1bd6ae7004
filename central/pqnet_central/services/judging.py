"""A point's week: load the records, judge them, store the result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache, cached_property, partial
from typing import get_args

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.judging import judge, place_on_grid
from pqnet_central.analysis.compliance.names import harmonic_order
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
from pqnet_central.analysis.settings import changes_within
from pqnet_central.importers.prefetch import prefetched
from pqnet_central.rules.model import Limit, Quantity, RuleSet
from pqnet_central.services.zone_changes import zone_doubts
from pqnet_central.store import assessments, timescale
from pqnet_central.store.columns import columns_by_key, load_columns
from pqnet_central.store.doubts import contexts_by_key, load_context
from pqnet_central.store.events import events_by_key, load_events
from pqnet_central.store.import_zones import assumed_zones
from pqnet_central.store.points import current_id, find_points, point_key, try_hold_ids
from pqnet_central.store.rules import keep_built_in, load_rules
from pqnet_central.store.running_week import forget_running_week, load_running_week
from pqnet_central.store.weeks import expire_week
from pqnet_central.store.work import Clock, current_clock
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_columns import RecordColumns

_Load = Callable[[Span, Sequence[str], int], RecordColumns]

_FINAL = (
    "Retention has deleted records of this week, so this stored result is final: later data do not change it."
)


@dataclass(frozen=True)
class _Subject:
    """A point-week to judge. `load` is another way to its records than reading them all."""

    point: Point
    key: int
    week: Week
    rules: RuleSet
    within: Span | None = None
    load: _Load | None = None

    @cached_property
    def days(self) -> Sequence[Span]:
        return self.week.days(self.point.timezone)

    @cached_property
    def used(self) -> tuple[Span, Sequence[Doubt]]:
        """The span whose data count, and the doubts about settings that changed in the week."""
        within = self.within or ALL_TIME
        span = Span(max(self.days[0].start, within.start), min(self.days[-1].end, within.end))
        return changes_within(self.point, span)


def assess(
    connection: Connection,
    point: Point,
    week: Week,
    rules: RuleSet | None = None,
    clock: Clock | None = None,
    *,
    within: Span | None = None,
) -> Assessment:
    """The stored result if it is up to date, otherwise a fresh one. Stores nothing.

    With `within`, only the week's data inside that span are judged, and the rest counts as missing.
    """
    point = point.in_week(week)
    rules, clock = rules or load_rules(connection, point.rules), clock or current_clock()
    key = point_key(connection, point.id)
    subject = _Subject(point, key, week, rules, within)
    if within or not week.is_iso:
        return _judge_weeks(connection, [subject], clock)[0]
    state = assessments.load_state(connection, point.id, week.first_day)
    if state and state.is_current(rules.digest, clock):
        return _stored(connection, point, week)
    result = _judge_weeks(connection, [subject], clock)[0]
    kept = _outlived_records(connection, state, week, result, clock)
    return kept if kept and kept.rules == rules.name else result


def _outlived_records(
    connection: Connection,
    state: assessments.AssessmentState | None,
    week: Week,
    fresh: Assessment,
    clock: Clock,
) -> Assessment | None:
    """The stored result, if retention has deleted any of the records or spectra that it was made from."""
    if state and state.judged_revision is None:
        return None
    whole = state and (
        state.records <= fresh.basis.records + fresh.basis.other_records
        # Records after a change of the nominal values are there, but not judged.
        or state.records
        <= len(load_columns(connection, fresh.point, Span(fresh.start, fresh.end), ["pst"]).start)
    )
    if whole and (_has_spectra(fresh) or not _past_retention(connection, fresh, clock)):
        return None
    kept = assessments.load_assessment(connection, fresh.point, week.first_day)
    if kept is None or (whole and not _has_spectra(kept)):
        return None
    return kept.model_copy(update={"notes": [*kept.notes, _FINAL]})


def _has_spectra(result: Assessment) -> bool:
    return any(check.used and harmonic_order(check.quantity) for check in result.checks)


def _past_retention(connection: Connection, result: Assessment, clock: Clock) -> bool:
    age = clock.now - result.start
    if age <= timedelta(days=timescale.LONGEST_BACKLOG_DAYS):
        return False
    policy = timescale.describe(connection)
    return bool(policy and policy.keep and age > timedelta(days=policy.keep))


def update_assessment(
    connection: Connection, point: Point, week: Week, clock: Clock | None = None
) -> Assessment:
    """The point's official result, stored if the week begins on a Monday and holds data."""
    return store_if_outdated(connection, point.id, week, clock or current_clock()) or assess(
        connection, point, week, clock=clock
    )


def store_if_outdated(connection: Connection, point_id: str, week: Week, clock: Clock) -> Assessment | None:
    """Judge an ISO week and store the result; None if it has no data or its result is up to date."""
    if not week.is_iso:
        return None
    point_id = current_id(connection, point_id)  # so that no rename comes in between
    assessments.lock_week(connection, point_id, week.first_day)
    return _store_locked(connection, [point_id], week, clock).get(point_id)


def store_outdated(connection: Connection, point_ids: Sequence[str], week: Week, clock: Clock) -> list[str]:
    """`store_if_outdated` for several points, with few statements. Returns the points that it dealt with.

    It leaves out those that it would have to wait for: waiting with several locks in hand could deadlock.
    """
    ours = assessments.try_lock_weeks(connection, try_hold_ids(connection, point_ids), week.first_day)
    _store_locked(connection, ours, week, clock)
    return ours


def _store_locked(
    connection: Connection, point_ids: Sequence[str], week: Week, clock: Clock
) -> dict[str, Assessment]:
    # The revision is read before the settings and data: a change meanwhile leaves the week due again.
    states = assessments.load_states(connection, point_ids, week.first_day)
    rules_named, subjects = cache(partial(load_rules, connection)), []
    for point in (each.in_week(week) for each in find_points(connection, list(states))):
        state, rules = states[point.id], rules_named(point.rules)
        if state.is_current(rules.digest, clock):
            continue
        # A closed week's verdict is official, so it is made from the records themselves.
        running = state.ends > clock.closed_until and state.provisional is not False
        load = partial(load_running_week, connection, state.point_key, week.first_day) if running else None
        if state.provisional and not running:
            forget_running_week(connection, state.point_key, week.first_day)
        subjects.append(_Subject(point, state.point_key, week, rules, load=load))
    if not subjects:
        return {}
    for rules in {subject.rules.digest: subject.rules for subject in subjects}.values():
        keep_built_in(connection, rules)
    results = _judge_weeks(connection, subjects, clock)
    return {each.point: _store(connection, states[each.point], week, each, clock) for each in results}


def _store(
    connection: Connection, state: assessments.AssessmentState, week: Week, result: Assessment, clock: Clock
) -> Assessment:
    if kept := _outlived_records(connection, state, week, result, clock):
        expire_week(connection, week.first_day, result.end, state.point_key)
        return kept
    return assessments.store_assessment(connection, state, week.first_day, result)


def _stored(connection: Connection, point: Point, week: Week) -> Assessment:
    result = assessments.load_assessment(connection, point.id, week.first_day)
    assert result is not None
    return result


def _judge_weeks(connection: Connection, subjects: Sequence[_Subject], clock: Clock) -> list[Assessment]:
    """Each of another point. All but the records is read at once: a statement costs more than its rows."""
    spans = {subject.key: subject.used[0] for subject in subjects}
    buses = assessments.load_buses(connection, [each.point.bus for each in subjects if each.point.bus])
    events, contexts = events_by_key(connection, spans), contexts_by_key(connection, spans)
    zones = assumed_zones(connection, spans)

    def load(subject: _Subject) -> tuple[Site, RecordColumns, Sequence[Event], RecordContext]:
        point, key, (used, changed) = subject.point, subject.key, subject.used
        site = Site.of(point, buses[point.bus] if point.bus else None)
        records = _load_records(connection, key, used, site.limits(subject.rules), subject.load)
        misread = zone_doubts(connection, point, used) if zones[key] - {point.timezone} else []
        doubts = [*contexts[key].doubts, *changed, *misread, *_event_doubts(events[key], point)]
        return site, records, events[key], replace(contexts[key], doubts=doubts)

    if len(subjects) == 1:
        return [_judged(subjects[0], *load(subjects[0]), clock)]
    # The server reads the next point while we judge one. Until the end, only `load` uses the connection.
    with closing(prefetched(load, subjects)) as loaded:
        return [_judged(subject, *inputs, clock) for subject, inputs in zip(subjects, loaded, strict=True)]


def _judged(
    subject: _Subject,
    site: Site,
    records: RecordColumns,
    events: Sequence[Event],
    context: RecordContext,
    clock: Clock,
) -> Assessment:
    point, rules, days = subject.point, subject.rules, subject.days
    values = place_on_grid(records, site, subject.week.first_day, days, events, context.exclusions)
    result = judge(
        point, records, values, summarise_events(events, point.nominal_voltage, rules), rules, context
    )
    provisional = days[-1].end > clock.closed_until
    return result.model_copy(update={"provisional": provisional, "assessed_at": clock.now})


def _event_doubts(events: Sequence[Event], point: Point) -> Iterator[Doubt]:
    """The recordings behind imported events are not stored, so those cannot be searched again."""
    references = {
        each.reference_voltage for each in events if each.origin == "import" and each.kind != "interruption"
    }
    for volts in sorted(filter(None, references - {point.nominal_voltage})):
        text = (
            f"Dips and swells were found against {volts:g} V, not the point's {point.nominal_voltage:g} V. "
            "Their counts may be wrong."
        )
        yield Doubt(kind=DoubtKind.ASSUMED_NOMINAL, text=text)


def _load_records(
    connection: Connection, key: int, span: Span, limits: Sequence[Limit], load: _Load | None
) -> RecordColumns:
    """Spectra are most of the cost, so they are cut after the highest order judged unless THD needs more."""
    names, order = sorted(fields_to_judge(limits)), highest_order_judged(limits)
    stored = partial(columns_by_key, connection, key)
    records = (load or stored)(span, names, order)
    return stored(span, names, HIGHEST_ORDER) if needs_whole_spectrum(records) else records


def load_site(connection: Connection, point: Point) -> Site:
    if point.bus is None:
        return Site.of(point)
    return Site.of(point, assessments.load_bus(connection, point.bus))


def judged_series(connection: Connection, point: Point, week: Week) -> dict[str, WeekSeries]:
    """What was measured of each quantity that limits can be set on, by the name that its checks carry."""
    quantities: Sequence[str] = [name for name in get_args(Quantity) if name != "signalling"]
    point, span = point.in_week(week), week.span(point.timezone)
    values = place_on_grid(
        load_columns(connection, point.id, span, sorted(fields_of(quantities))),
        load_site(connection, point),
        week.first_day,
        week.days(point.timezone),
        load_events(connection, point.id, span),
        load_context(connection, point.id, span).exclusions,
    )
    thd_order = max(limit.highest_order for limit in load_rules(connection, point.rules).limit)
    found: dict[str, WeekSeries] = {}
    for quantity in quantities:
        series = values.series(quantity, thd_order)
        if quantity.endswith("_harmonics"):
            found |= {f"{quantity[0]}_h{order}": series.pick(order) for order in range(2, HIGHEST_ORDER + 1)}
        else:
            found[quantity] = series
    return {name: series for name, series in found.items() if not np.isnan(series.values).all()}


def load_disturbances(connection: Connection, point: Point, week: Week) -> list[Disturbance]:
    events = load_events(connection, point.id, week.span(point.timezone))
    return disturbances(events, point.in_week(week).nominal_voltage)
