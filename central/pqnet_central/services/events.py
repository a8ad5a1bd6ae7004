"""Stored dips, swells and other events."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from sqlalchemy import Connection, Engine

from pqnet_central.analysis.dips import EventTable, summarise_events
from pqnet_central.rules.catalogue import built_in
from pqnet_central.services.access import Access
from pqnet_central.services.event_detail import coincident_events, find_event
from pqnet_central.services.options import WeekLike
from pqnet_central.services.records import Time, chosen_span
from pqnet_central.store.event_notes import store_note
from pqnet_central.store.event_search import (
    EVENT_COLUMNS,
    NO_CAUSE,
    EventQuery,
    ListedEvent,
    count_by_cause,
    list_events,
    load_event,
)
from pqnet_central.store.points import get_point, load_points
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event, EventKind
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

_LONGEST_CAUSE, _LONGEST_NOTE = 60, 2000


@dataclass(frozen=True)
class EventList:
    """Events without their RMS profiles and waveforms, oldest first, and the points that were searched."""

    events: list[ListedEvent]
    points: dict[str, Point]

    def at_points(self) -> list[tuple[Point, ListedEvent]]:
        """Each event after its point, which has the settings of that time."""
        return [(self.points[each.point].at(each.start), each) for each in self.events]

    def columns(self) -> dict[str, list[Any]]:
        """As a table, with the columns of the API's CSV."""
        return {name: [getattr(event, name) for event in self.events] for name in EVENT_COLUMNS}

    def to_dict(self) -> dict[str, Any]:
        """What `pqnet events --json` prints."""
        return json_values({"events": self.events})


def find_events(
    engine: Engine,
    point: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    *,
    week: WeekLike | None = None,
    first_day: WeekLike | None = None,
    kind: EventKind | None = None,
    cause: str | None = None,
) -> EventList:
    """List stored events.

    Parameters
    ----------
    engine : Engine
        The store.
    point : str, optional
        The point's id. Default: all points.
    start, end : str, date or datetime, optional
        Events that start from `start` and before `end`. Without an offset, in each point's time zone.
    week, first_day : str, optional
        Instead: an ISO week (`2026-W02`), or the first of any seven days (`2026-01-05`).
    kind : str, optional
        Only this kind, such as `dip`.
    cause : str, optional
        Only those with this cause; `not given` finds those without one.

    Returns
    -------
    EventList
    """
    if kind is not None and kind not in get_args(EventKind):
        raise InputError(f"kind is {kind!r}; choose from {', '.join(get_args(EventKind))}")
    found: list[ListedEvent] = []
    with engine.connect() as connection:
        listed = load_points(connection) if point is None else [get_point(connection, point)]
        points = {each.id: each for each in listed}
        for zone in sorted({each.timezone for each in listed}):
            span = chosen_span(zone, week=week, first_day=first_day, start=start, end=end)
            in_zone = {each.id for each in listed if each.timezone == zone}
            found += list_events(
                connection, EventQuery(span, in_zone, [kind] if kind else (), _cause(cause or ""))
            )
    return EventList(sorted(found, key=lambda event: (event.start, event.point)), points)


def with_waveforms(engine: Engine, found: EventList) -> Iterator[tuple[Point, Event]]:
    """Those of the events that have a waveform, loaded whole, each with its point."""
    with engine.connect() as connection:
        for point, each in found.at_points():
            if each.has_excerpt and (event := load_event(connection, each.point, each.start, each.kind)):
                yield point, event


def incident_events(connection: Connection, event: Event, access: Access) -> list[tuple[Point, ListedEvent]]:
    """The `coincident_events` at their points, the deepest first."""

    def depth(found: tuple[Point, ListedEvent]) -> float:
        point, each = found
        return np.inf if each.extreme_voltage is None else each.extreme_voltage / point.nominal_voltage

    points = {each.id: each for each in access.points(connection)}
    return sorted(EventList(coincident_events(connection, event, access), points).at_points(), key=depth)


class EventSearch:
    """The events of some points, for a page at a time. A `week` is cut in each point's time zone."""

    def __init__(
        self, connection: Connection, points: Sequence[Point], wanted: EventQuery, week: Week | None = None
    ) -> None:
        by_zone = {zone: week.span(zone) for zone in {each.timezone for each in points}} if week else None
        self._connection, self._points = connection, {each.id: each for each in points}
        self._wanted = replace(wanted, points=list(self._points), by_zone=by_zone)

    def causes(self) -> dict[str, int]:
        """How many have each cause, whichever cause is asked for."""
        return count_by_cause(self._connection, replace(self._wanted, cause=""))

    def latest(self, rows: slice) -> list[ListedEvent]:
        return list_events(
            self._connection, self._wanted, latest_first=True, limit=rows.stop - rows.start, offset=rows.start
        )

    def latest_at_points(self, rows: slice) -> list[tuple[Point, ListedEvent]]:
        return EventList(self.latest(rows), self._points).at_points()

    def dips_by_cause(self) -> "dict[str, DipsOfCause]":
        wanted = replace(self._wanted, kinds=("dip", "interruption"))
        return dips_by_cause(list_events(self._connection, wanted), self._points)


@dataclass(frozen=True)
class DipsOfCause:
    dips: int
    table: EventTable


def dips_by_cause(events: Sequence[ListedEvent], points: Mapping[str, Point]) -> dict[str, DipsOfCause]:
    """EN 50160's dip table for each cause, the commonest first. As in a verdict, a dip that is part of an
    interruption is not counted."""
    dips: dict[str, dict[tuple[str, float], list[Event]]] = defaultdict(lambda: defaultdict(list))
    interruptions: dict[str, list[Event]] = defaultdict(list)
    for point, event in EventList(list(events), dict(points)).at_points():
        if event.kind == "dip":
            dips[event.cause or NO_CAUSE][event.point, point.nominal_voltage].append(event)
        elif event.kind == "interruption":
            interruptions[event.point].append(event)
    grouped = {}
    for cause, by_point in dips.items():
        summaries = [
            summarise_events([*found, *interruptions[name]], nominal, built_in("en50160"))
            for (name, nominal), found in by_point.items()
        ]
        tables = [each.dip_table for each in summaries if each.dip_table]
        sums = {
            "counts": np.sum([each.counts for each in tables], axis=0).tolist(),
            "outside": sum(each.outside for each in tables),
        }
        if count := sum(each.dips for each in summaries):
            grouped[cause] = DipsOfCause(count, tables[0].model_copy(update=sums))
    return dict(sorted(grouped.items(), key=lambda item: (-item[1].dips, item[0])))


def annotate_event(
    engine: Engine,
    point: str,
    start: Time,
    *,
    kind: EventKind | None = None,
    cause: str | None = None,
    note: str | None = None,
    incident: bool = False,
) -> EventList:
    """Give an event a cause, a note or both. What was measured does not change.

    Parameters
    ----------
    engine : Engine
        The store.
    point : str
        The point's id.
    start : str or datetime
        When the event began, as exactly as needed to tell it from others. Without an offset, in the point's
        time zone.
    kind : str, optional
        Needed where events of several kinds start together.
    cause, note : str, optional
        The cause is a word or two to group by, and is kept in lower case. Empty text removes either, and
        None leaves it as it is.
    incident : bool
        Also set them on every event that starts within two seconds of this one, at any point.

    Returns
    -------
    EventList
        The events that were changed.
    """
    texts = {}
    if cause is not None:
        texts["cause"] = _checked("cause", "" if _cause(cause) == NO_CAUSE else _cause(cause), _LONGEST_CAUSE)
    if note is not None:
        texts["note"] = _checked("note", note.strip(), _LONGEST_NOTE)
    if not texts:
        raise InputError("give a cause, a note or both")
    with engine.begin() as connection:
        site = get_point(connection, point)
        event = find_event(connection, site, chosen_span(site.timezone, start=start).start, kind or "")
        events = coincident_events(connection, event) if incident else [event]
        for each in events:
            store_note(connection, each.point, each.start, each.kind, texts)
        points = {each.point: get_point(connection, each.point) for each in events}
    return EventList([each.model_copy(update=texts) for each in events], points)


def _cause(text: str) -> str:
    """One spelling, so that `Lightning ` and `lightning` are one group."""
    return " ".join(text.replace("İ", "i").lower().split())


def _checked(name: str, text: str, longest: int) -> str | None:
    if len(text) > longest:
        raise InputError(f"the {name} has {len(text):,} characters; the most is {longest:,}")
    if any(unicodedata.category(each) in ("Cc", "Cs") and each not in "\r\n\t" for each in text):
        raise InputError(f"the {name} contains a control character")
    return text or None
