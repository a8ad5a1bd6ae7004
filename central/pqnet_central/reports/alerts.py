"""The words of alerts, and an alert as a letter and as a webhook's document."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from pqnet_central.analysis.alerts import Alert, AlertIncident, AlertKind, ReceivedEvent
from pqnet_central.analysis.compliance.names import VERDICT_WORDS, mid_sentence, quantity_title
from pqnet_central.reports.mail import Letter
from pqnet_central.reports.text import counted, duration, one_line
from pqnet_schema.addresses import address, event_address
from pqnet_schema.periods import Week
from pqnet_schema.zones import time_zone

_MOST_LINES = 20


def _time(moment: datetime, zone: str) -> str:
    return f"{moment.astimezone(time_zone(zone)):%Y-%m-%d %H:%M:%S} ({zone})"


def _cut(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], *([f"And {more:,} more."] if more > 0 else [])]


def _size(event: ReceivedEvent) -> str:
    depth = f" to {event.residual:.0f} %" if event.kind == "dip" and event.residual is not None else ""
    return f"{event.kind}{depth} for {'at least ' * event.truncated}{duration(event.seconds)}"


def _incident_title(incident: AlertIncident) -> str:
    size, others = _size(incident.worst), len(incident.by_point) - 1
    also = f", also seen at {counted(others, 'other point')}" if others else ""
    return f"{size[0].upper()}{size[1:]} at {incident.worst.point}{also}"


def incident_alert(incident: AlertIncident) -> Alert:
    worst, events = incident.worst, incident.by_point
    details = [f"It began at {_time(worst.start, worst.timezone)}."]
    if incident.late:
        details.append(
            f"It reached the centre {duration((worst.received - worst.end).total_seconds())} later."
        )
    if len(events) > 1:
        details += _cut([f"{event.point}: {_size(event)}" for event in events])
    page = event_address(worst.point, worst.kind, worst.start)
    points, simulated = [event.point for event in events], any(event.simulated for event in events)
    return Alert(worst.kind, points, _incident_title(incident), details, page, simulated)


def incidents_digest(incidents: Sequence[AlertIncident]) -> Alert:
    ranked = sorted(incidents, key=lambda incident: incident.worst.rank)
    events, zone = [event for each in ranked for event in each.by_point], ranked[0].worst.timezone
    points = list(dict.fromkeys(event.point for event in events))
    first, last = min(event.start for event in events), max(event.start for event in events)
    interruptions = sum(each.worst.kind == "interruption" for each in ranked)
    counts = {"dip": len(ranked) - interruptions, "interruption": interruptions}
    title = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
    title += f" at {points[0] if len(points) == 1 else counted(len(points), 'point')}"
    title += ", received late" * all(each.late for each in ranked)
    lines = [f"{_time(each.worst.start, each.worst.timezone)}: {_incident_title(each)}" for each in ranked]
    details = [f"From {_time(first, zone)} to {_time(last, zone)}. The worst first:", *_cut(lines)]
    page = address("events", **{"from": first, "to": last + datetime.resolution})
    return Alert("digest", points, title, details, page, any(event.simulated for event in events))


def silent_alert(point: str, last_heard: datetime, zone: str) -> Alert:
    details = [
        f"Its agent was last heard at {_time(last_heard, zone)}.",
        "The link, the monitor or its power may be down. This does not prove an interruption.",
    ]
    return Alert("silent", [point], f"The monitor at {point} is silent", details, address("fleet", q=point))


def heard_again_alert(point: str, silent_since: datetime, now: datetime) -> Alert:
    details = [f"It was silent for about {duration((now - silent_since).total_seconds())}."]
    title = f"The monitor at {point} is heard again"
    return Alert("recovered", [point], title, details, address("fleet", q=point))


def _week_alert(
    kind: AlertKind, point: str, week: Week, title: str, details: list[str], simulated: bool
) -> Alert:
    return Alert(kind, [point], title, details, address("point", id=point, week=week.label), simulated)


def heading_alert(point: str, week: Week, quantity: str | None, simulated: bool) -> Alert:
    details = (
        [f"Furthest beyond its limit so far: {mid_sentence(quantity_title(quantity))}."] if quantity else []
    )
    details.append("The week has not closed, so this is no verdict.")
    title = f"{point} is heading for failure in {week.label}"
    return _week_alert("heading_for_failure", point, week, title, details, simulated)


def heading_ended_alert(point: str, week: Week, verdict: str | None, reason: str, simulated: bool) -> Alert:
    """`verdict` is None while the week still runs."""
    if verdict is None:
        title = f"{point} is no longer heading for failure in {week.label}"
        return _week_alert("recovered", point, week, title, ["The week has not closed yet."], simulated)
    title = f"{point} ended {week.label} with the result: {VERDICT_WORDS[verdict]}"
    kinds: dict[str, AlertKind] = {"pass": "recovered", "fail": "failed"}
    return _week_alert(kinds.get(verdict, "no_verdict"), point, week, title, [reason], simulated)


def new_source_alert(point: str, week: Week, summary: str, confidence: str, simulated: bool) -> Alert:
    title = f"A new flicker source in {week.label}, strongest at {point}"
    details = [summary, f"Confidence in its place: {confidence}."]
    return Alert("new_source", [point], title, details, address("sources", week=week.label), simulated)


def source_gone_alert(point: str, week: Week, simulated: bool) -> Alert:
    title = f"The flicker source that was strongest at {point} is not found in {week.label}"
    return Alert("recovered", [point], title, [], address("sources", week=week.label), simulated)


def digest(alerts: Sequence[Alert], what: str, page: str | None = None) -> Alert:
    """`what` follows their number in the title. By default it links to the page of the first."""
    points = list(dict.fromkeys(point for alert in alerts for point in alert.points))
    details = _cut([alert.title for alert in alerts])
    simulated = any(alert.simulated for alert in alerts)
    return Alert("digest", points, f"{len(alerts):,} {what}", details, page or alerts[0].page, simulated)


TEST_ALERT = Alert("test", [], "A test of pqnet's alerts", ["Nothing has happened in the network."], "")


def _printable(alert: Alert) -> Alert:
    """A line break in a name must not pass for a line of ours."""
    title = "[Simulated data] " * alert.simulated + one_line(alert.title)
    return replace(alert, title=title, details=[one_line(line) for line in alert.details])


def alert_document(alert: Alert, identity: str, raised_at: datetime, centre: str) -> dict[str, Any]:
    """What a webhook gets. `centre` is the address of the pages, without a slash at its end."""
    shown, link = _printable(alert), f"{centre}/{alert.page}"
    return {
        "id": identity,
        "kind": alert.kind,
        "point": alert.points[0] if alert.points else None,
        "points": list(alert.points),
        "title": shown.title,
        "text": "\n".join([shown.title, *shown.details, link]),
        "link": link,
        "simulated": alert.simulated,
        "raised_at": raised_at.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z"),
    }


def alert_letter(document: dict[str, Any], recipient: str) -> Letter:
    identity = hashlib.sha256(f"{document['id']} {recipient}".encode()).hexdigest()[:32]
    return Letter(recipient, document["title"], document["text"], {}, f"pqnet.{identity}")
