"""One round of alerts. They are stored in the transaction that marks their causes as told."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.alerts import DIGEST_FROM, LATE, Alert, AlertIncident, group_incidents
from pqnet_central.analysis.dips import COINCIDENCE
from pqnet_central.reports import alerts as wording
from pqnet_central.services.alerts.settings import AlertSettings
from pqnet_central.store import alert_causes as causes
from pqnet_central.store.alert_causes import Condition, WeekSource
from pqnet_central.store.alerts import store_alert
from pqnet_central.store.database import try_lock
from pqnet_schema.periods import Week

STORM_ROUNDS = 15
"""While a storm lasts, it gets one digest in this many of the scheduler's periods."""
_LONGEST_GATHERING = timedelta(seconds=10)
# An agent tries again at least every 5 minutes, and sends a heartbeat every minute.
_RECONNECTING = timedelta(minutes=6)
_DIGESTS = {
    "silent": ("monitors are silent", "fleet?state=silent"),
    "heading_for_failure": ("points are heading for failure", "./"),
    "failed": ("points failed their week", "./"),
    "no_verdict": ("points that were heading for failure got no verdict", "./"),
    "new_source": ("new flicker sources", None),
    "recovered": ("recoveries", "./"),
}


def raise_alerts(engine: Engine, settings: AlertSettings, period: timedelta, *, gather: bool = True) -> int:
    """Put what is new into the outbox, and return the number of alerts.

    `period` is the time between two rounds. With `gather`, a dip that has only just arrived waits for the
    next round, so that the other points' agents can report it too.
    """
    with engine.begin() as connection:
        if not try_lock(connection, "alerts raise"):
            return 0
        now, resumed = causes.note_round(connection, max(_RECONNECTING, 3 * period))
        gathering = min(period / 2, _LONGEST_GATHERING) if gather else timedelta(0)
        # After the centre's own outage, every agent looks silent until it has tried again.
        listening = resumed is None or now - resumed > _RECONNECTING
        lasting = [
            *_silences(connection, now, listening),
            *_weeks(connection, now),
            *_sources(connection, now),
        ]
        alerts = [*_events(connection, settings.residual, now, period, gathering), *_digested(lasting)]
        for alert in alerts:
            store_alert(connection, alert, settings.deliveries, now)
    return len(alerts)


def _digested(alerts: Sequence[Alert]) -> Iterator[Alert]:
    for kind, (what, page) in _DIGESTS.items():
        alike = [alert for alert in alerts if alert.kind == kind]
        yield from [wording.digest(alike, what, page)] if len(alike) >= DIGEST_FROM else alike


def _events(
    connection: Connection, residual: float, now: datetime, period: timedelta, gathering: timedelta
) -> Iterator[Alert]:
    untold = causes.untold_events(connection)
    causes.close_events(connection, [event for event in untold if not event.reaches(residual)], None)
    if not (untold := [event for event in untold if event.reaches(residual)]):
        return
    storm = STORM_ROUNDS * period
    first, last = min(event.start for event in untold), max(event.end for event in untold)
    # From earlier still, for the dip in which an interruption lies.
    told = causes.told_events(connection, first - LATE, last + COINCIDENCE, now - storm)
    incidents = group_incidents([*untold, *told])
    for incident in incidents:
        if not incident.is_news:
            earlier = max(event.told_at for event in incident.events if event.told_at)
            causes.close_events(connection, incident.untold, earlier)
    # A backlog and what happens now are counted apart, so that neither delays the other.
    for late in (False, True):
        if not (news := [each for each in incidents if each.is_news and each.late == late]):
            continue
        events = [event for each in news for event in each.untold]
        waited = now - min(event.received for event in events)
        recent = sum(_was_told(each, now - storm, late) for each in incidents)
        if waited < (storm if recent >= DIGEST_FROM else gathering):
            continue
        points = {event.point for event in events}
        if late and waited < LATE and causes.is_catching_up(connection, points, now - period):
            continue
        causes.close_events(connection, events, now)
        if len(news) > 1 and (late or len(news) + recent >= DIGEST_FROM):
            yield wording.incidents_digest(news)
        else:
            yield from map(wording.incident_alert, news)


def _was_told(incident: AlertIncident, since: datetime, late: bool) -> bool:
    return any(event.told_at and event.told_at > since and event.late == late for event in incident.events)


def _silences(connection: Connection, now: datetime, listening: bool) -> Iterator[Alert]:
    told = {each.point: each for each in causes.open_conditions(connection, "silent")}
    for agent in causes.silent_agents(connection, also=told):
        condition = told.get(agent.point)
        if condition is None and listening:
            facts = {"since": agent.last_heard.isoformat()}
            causes.open_condition(connection, Condition(agent.point, "silent", facts=facts))
            yield wording.silent_alert(agent.point, agent.last_heard, agent.timezone)
        elif condition and agent.state != "silent":
            causes.close_condition(connection, condition)
            if agent.state != "no_agent":  # Revoking its token takes a monitor out of service.
                since = datetime.fromisoformat(condition.facts["since"])
                yield wording.heard_again_alert(agent.point, since, now)


def _weeks(connection: Connection, now: datetime) -> Iterator[Alert]:
    told = causes.open_conditions(connection, "heading_for_failure")
    unseen = {(each.point, each.subject): each for each in told}
    for each in causes.watched_weeks(connection, now):
        week, subject = Week(each.monday), each.monday.isoformat()
        condition = unseen.pop((each.point, subject), None)
        if condition is None:
            causes.open_condition(connection, Condition(each.point, "heading_for_failure", subject))
            yield wording.heading_alert(each.point, week, each.worst_quantity, each.simulated)
        elif not each.heading_for_failure:
            causes.close_condition(connection, condition)
            verdict = None if each.provisional else each.verdict
            yield wording.heading_ended_alert(each.point, week, verdict, each.reason, each.simulated)
    for condition in unseen.values():  # Their weeks' records were removed.
        causes.close_condition(connection, condition)


def _is_same(source: WeekSource, other: WeekSource) -> bool:
    """A source keeps no name from week to week, so one that may be at the same place counts as the same."""
    if source.feeder_point and other.feeder_point:
        return source.feeder_point == other.feeder_point
    return source.loudest_point == other.loudest_point or not set(source.buses).isdisjoint(other.buses)


def _sources(connection: Connection, now: datetime) -> Iterator[Alert]:
    if not (weeks := causes.latest_sources(connection, now)):
        return
    latest, week = weeks[0], Week(weeks[0].monday)
    told = [
        (each, WeekSource(each.point, each.facts["feeder_point"], "", "", each.facts["buses"]))
        for each in causes.open_conditions(connection, "new_source")
    ]
    before = [source for earlier in weeks[1:] for source in earlier.sources]
    for number, source in enumerate(latest.sources):
        if any(_is_same(source, other) for _, other in told):
            continue
        facts = {"feeder_point": source.feeder_point, "buses": source.buses}
        subject = f"{latest.monday} {number} {now.isoformat()}"
        causes.open_condition(connection, Condition(source.loudest_point, "new_source", subject, facts))
        if not any(_is_same(source, other) for other in before):
            yield wording.new_source_alert(
                source.loudest_point, week, source.summary, source.confidence, latest.simulated
            )
    for condition, source in told:
        if any(_is_same(source, other) for other in latest.sources):
            continue
        # A source is not gone just because the monitor that saw it best was.
        if 2 * causes.located_intervals(connection, latest.monday, condition.point) >= week.span().intervals:
            causes.close_condition(connection, condition)
            yield wording.source_gone_alert(condition.point, week, latest.simulated)
