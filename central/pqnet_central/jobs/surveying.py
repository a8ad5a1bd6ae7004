"""The survey: choose each point's week, judge its flicker, and sum up."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, text

from pqnet_central.analysis.compliance.checks import run_checks
from pqnet_central.analysis.compliance.judging import place_on_grid
from pqnet_central.analysis.compliance.series import fields_of
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.dips import disturbances, sarfi, shows_short_events
from pqnet_central.analysis.survey import UNSTATED, Survey, SurveyPoint, flicker_outcome, survey
from pqnet_central.rules.catalogue import load_rules
from pqnet_central.rules.model import RuleSet
from pqnet_central.store.campaigns import Stay, load_campaign
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.network import load_network
from pqnet_central.store.points import load_points
from pqnet_schema.network import Bus, Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import INTERVAL_SECONDS

SEVEN_DAYS = timedelta(days=7)
# 230 V to earth is 398 V between lines, in a system known as 400 V.
_NAMED_LEVELS = {0.381: 0.38, 0.398: 0.4, 0.416: 0.415}
_INTERVALS_A_DAY = 86_400 / INTERVAL_SECONDS

# The choice looks only at where records exist, never at their values, so it cannot favour an outcome.
_FULLEST_WEEK = text("""
SELECT count(*) OVER (ORDER BY start RANGE BETWEEN CURRENT ROW AND interval '167:55:00' FOLLOWING) AS records,
       start
FROM record
WHERE point_key = (SELECT key FROM point WHERE id = :point)
  AND start >= :start AND start <= CAST(:end AS timestamptz) - interval '10 minutes'
ORDER BY records DESC, start DESC
LIMIT 1
""")


@dataclass(frozen=True)
class _Visit:
    """The week by which a point is surveyed, and the part of it whose records may be used."""

    point: Point
    week: Span
    usable: Span
    device: str | None = None


Track = Callable[[Sequence[_Visit]], Iterable[_Visit]]


def survey_week(
    connection: Connection, week: Week, rules: RuleSet | None = None, track: Track = iter
) -> Survey:
    """Every point over the same seven local days; by `rules`, or else each by its own."""
    visits = [_Visit(p, week.span(p.timezone), week.span(p.timezone)) for p in load_points(connection)]
    return _survey(connection, f"{week.first_day} to {week.last_day}", track(visits), rules)


def survey_own_weeks(connection: Connection, rules: RuleSet | None = None, track: Track = iter) -> Survey:
    """Every point that has records, over its own best covered seven days."""
    fullest = [_fullest(connection, point, ALL_TIME) for point in load_points(connection)]
    visits = [visit for records, visit in fullest if records]
    return _survey(connection, "Each point's own measured week", track(visits), rules)


def survey_campaign(
    connection: Connection, campaign_id: str, rules: RuleSet | None = None, track: Track = iter
) -> Survey:
    """Every point of a campaign, over the best covered seven days of its stays."""
    campaign, points = load_campaign(connection, campaign_id), {p.id: p for p in load_points(connection)}
    stays: dict[str, list[Stay]] = {}
    for stay in campaign.stays:
        stays.setdefault(stay.point, []).append(stay)
    visits = [
        max(
            (_fullest(connection, points[point_id], stay.span, stay.device) for stay in reversed(at_point)),
            key=lambda found: found[0],
        )[1]
        for point_id, at_point in sorted(stays.items())
    ]
    return _survey(connection, campaign.title or campaign.id, track(visits), rules)


def _fullest(
    connection: Connection, point: Point, within: Span, device: str | None = None
) -> tuple[int, _Visit]:
    """The seven days with the most records, the latest of equals, and how many they have."""
    found = connection.execute(_FULLEST_WEEK, {"point": point.id, "start": within.start, "end": within.end})
    records, first = found.first() or (0, within.start)
    start = datetime.fromtimestamp(first.timestamp() // INTERVAL_SECONDS * INTERVAL_SECONDS, UTC)
    week = Span(start, start + SEVEN_DAYS)
    return records, _Visit(
        point, week, Span(max(week.start, within.start), min(week.end, within.end)), device
    )


def _survey(connection: Connection, title: str, visits: Iterable[_Visit], rules: RuleSet | None) -> Survey:
    buses = {bus.id: bus for bus in load_network(connection).buses}
    points = [
        _surveyed(connection, v, buses.get(v.point.bus or ""), rules or load_rules(connection, v.point.rules))
        for v in visits
    ]
    return survey(title, points)


def _surveyed(connection: Connection, visit: _Visit, bus: Bus | None, rules: RuleSet) -> SurveyPoint:
    point, site = visit.point, Site.of(visit.point, bus)
    # A record that the monitor's removal cut through belongs to no site.
    whole = Span(visit.usable.start, visit.usable.end - timedelta(seconds=INTERVAL_SECONDS - 1))
    records = load_columns(connection, point.id, whole, sorted(fields_of(["plt"])))
    values = place_on_grid(records, site, visit.week.start.date(), [visit.week])
    limits = [limit for limit in site.limits(rules) if limit.quantity == "plt"]
    plt, outcome = flicker_outcome(run_checks(values, limits, rules))
    events = disturbances(load_events(connection, point.id, visit.usable), point.nominal_voltage)
    origins = set(records.labels["origin"].tolist())
    reports_events = shows_short_events(origins == {"import"}, events)
    return SurveyPoint(
        point=point.id,
        station=(bus.substation or bus.id) if bus else point.id,
        bus=point.bus,
        is_feeder=bool(point.feeder or point.branch),
        kv=_NAMED_LEVELS.get(site.kv, site.kv),
        load_type=(point.load_type or UNSTATED).lower(),
        short_circuit_mva=bus.short_circuit_mva if bus else None,
        device=visit.device,
        start=visit.week.start,
        end=visit.week.end,
        rules=rules.name,
        coverage=float(values.present.mean()),
        simulated="simulation" in origins,
        plt=plt,
        outcome=outcome,
        sarfi=sarfi(events),
        monitored_days=int(values.present.sum()) / _INTERVALS_A_DAY if reports_events else 0,
        disturbances=events,
    )
