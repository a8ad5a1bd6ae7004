"""Gathering what a report is made from."""

from collections import Counter

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.location.results import Location
from pqnet_central.reports.network.report import NetworkWeek
from pqnet_central.reports.network.verdicts import point_result
from pqnet_central.reports.point.inputs import PointWeek, RecordFacts
from pqnet_central.services.judging import assess, judged_series, load_disturbances
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.network import load_network
from pqnet_central.store.shares import load_shares_at
from pqnet_central.store.work import Clock
from pqnet_schema.network import Point
from pqnet_schema.periods import Week
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import Mark

_MAIN_QUANTITIES = ("u_rms", "pst", "u_thd", "u_unbalance", "frequency")


def _record_facts(columns: RecordColumns) -> RecordFacts:
    starts = columns.start.astype("datetime64[s]").astype(float)
    usable = ~columns.flagged & ~columns.marked(Mark.CURRENT_REVERSED, Mark.CURRENT_WRONG_PHASE)
    shares, weights = columns["flicker_share"][usable], columns["pst"][usable] ** 2
    known = np.isfinite(shares) & (weights > 0)
    return RecordFacts(
        starts=starts,
        ends=starts + columns.duration,
        flagged=columns.flagged,
        values={name: columns[name] for name in _MAIN_QUANTITIES},
        marks=+Counter({mark.value: int(columns.marked(mark).sum()) for mark in Mark}),
        directions=Counter(filter(None, columns.labels["flicker_direction"][usable].tolist())),
        share=float(np.average(shares[known], weights=weights[known])) if known.any() else None,
        share_intervals=int(known.any(axis=1).sum()),
        wiring=next(filter(None, columns.labels["wiring"].tolist()), None),
    )


def load_point_week(
    connection: Connection, point: Point, week: Week, assessment: Assessment, *, name_others: bool = False
) -> PointWeek:
    span, before = week.span(point.timezone), (assessment.revision or 1) - 1
    return PointWeek(
        point=point.in_week(week),
        week=week,
        assessment=assessment,
        series=judged_series(connection, point, week),
        records=_record_facts(load_columns(connection, point.id, span, (*_MAIN_QUANTITIES, "flicker_share"))),
        events=load_events(connection, point.id, span),
        disturbances=load_disturbances(connection, point, week),
        earlier=load_assessment(connection, point.id, week.first_day, before) if before else None,
        suffered=load_shares_at(connection, week.first_day, point.id) if week.is_iso else (),
        name_others=name_others,
    )


def load_network_week(
    connection: Connection, week: Week, location: Location | None, clock: Clock
) -> NetworkWeek:
    """Points whose stored result is out of date are judged now."""
    network = load_network(connection).in_week(week)
    results, unconfirmed = [], 0
    for point in network.points:
        assessment = assess(connection, point, week, clock=clock)
        interrupted = assessment.events.short_interruptions + assessment.events.long_interruptions
        outages = load_events(connection, point.id, week.span(point.timezone)) if interrupted else []
        results.append(point_result(point, assessment, outages))
        unconfirmed += bool(assessment.unconfirmed)
    return NetworkWeek(network, week, results, location, unconfirmed)
