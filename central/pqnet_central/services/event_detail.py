"""All that is known of one event: its traces, what people noted, and the same incident at other points."""

import csv
import io
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from pqnet_central.analysis.dips import COINCIDENCE
from pqnet_central.analysis.location.results import Incident
from pqnet_central.analysis.phasors import trace_samples
from pqnet_central.services.access import WHOLE_NETWORK, Access
from pqnet_central.services.browsing import NotFoundError, zipped
from pqnet_central.store.event_search import EventQuery, ListedEvent, list_events, load_event
from pqnet_central.store.locations import load_location
from pqnet_schema.comtrade_writer import event_files
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span, Week

_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class EventDetail:
    """`point` has the settings of that time, `event` the traces, and `listed` the cause and the note."""

    point: Point
    event: Event
    listed: ListedEvent

    def comtrade(self) -> tuple[str, bytes]:
        """The waveforms as a ZIP file with its name."""
        point = self.point
        files = event_files(
            self.event,
            station=point.id,
            nominal_frequency=point.nominal_frequency,
            line_to_line=point.wiring == "line",
        )
        if not files:
            raise NotFoundError("no waveform is stored for this event")
        return next(iter(files)).removesuffix(".cfg") + ".zip", zipped(files)

    def profile_csv(self) -> tuple[str, bytes]:
        """The RMS profile as a CSV file with its name."""
        trace = self.event.profile
        if trace is None or not any(trace.voltage):
            raise NotFoundError("no RMS profile is stored for this event")
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        channels = (("u_rms", trace.voltage), ("i_rms", trace.current))
        writer.writerow(
            ["seconds", *(f"{name}_{n + 1}" for name, rows in channels for n in range(len(rows)))]
        )
        for index, row in enumerate(trace_samples(trace).T.tolist()):
            writer.writerow(
                [round(trace.offset + index / trace.rate, 6), *(v if v == v else "" for v in row)]
            )
        return f"{self.event.kind}-{self.event.start:%Y%m%dT%H%M%S}Z.csv", text.getvalue().encode()


def find_event(
    connection: Connection, point: Point, start: datetime, kind: str = "", access: Access = WHOLE_NETWORK
) -> ListedEvent:
    """The event that starts at `start`, which may be cut short to the millisecond, second or minute."""
    if not ALL_TIME.holds(Span(start, start)):
        raise InputError("times must lie in the years 1900 to 2199")
    precisions = [_TICK, timedelta(milliseconds=1), timedelta(seconds=1), timedelta(minutes=1)]
    within = timedelta(seconds=start.second, microseconds=start.microsecond)
    for precision in (each for each in precisions if not within % each):
        wanted = EventQuery(
            Span(start, start + precision), [point.id], [kind] if kind else (), notes=not access.limited
        )
        found = list_events(connection, wanted, limit=10)
        if len(found) > 1:
            choices = ", ".join(f"{each.kind} at {each.start.isoformat()}" for each in found)
            raise InputError(f"several events start then; give the kind or the exact time: {choices}")
        if found:
            return found[0]
    raise NotFoundError(f"no {kind or 'event'} that starts at {start.isoformat()} is stored for {point.id}")


def event_detail(
    connection: Connection, point: Point, start: datetime, kind: str = "", access: Access = WHOLE_NETWORK
) -> EventDetail:
    listed = find_event(connection, point, start, kind, access)
    event = load_event(connection, point.id, listed.start, listed.kind) or listed
    return EventDetail(point.at(event.start), event, listed)


def coincident_events(
    connection: Connection, event: Event, access: Access = WHOLE_NETWORK
) -> list[ListedEvent]:
    """The events that start within two seconds of this one, at any point; it is among them."""
    span = Span(event.start - COINCIDENCE, event.start + COINCIDENCE + _TICK)
    return list_events(connection, EventQuery(span, access.only, notes=not access.limited))


def located_incident(
    connection: Connection, event: ListedEvent, access: Access = WHOLE_NETWORK
) -> Incident | None:
    """The event's incident, with its likely origin, if its week's sources have been located."""
    if access.limited:
        return None
    # The week is cut in the network's time zone, so near midnight it may be a neighbour of the UTC week.
    for week in {Week.containing(event.start + timedelta(hours=hours)) for hours in (-12, 14)}:
        location = load_location(connection, week.first_day)
        for incident in location.incidents if location else ():
            if any((each.point, each.start) == (event.point, event.start) for each in incident.points):
                return incident
    return None
