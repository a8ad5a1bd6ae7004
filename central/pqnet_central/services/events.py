"""Stored dips, swells and other events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from sqlalchemy import Engine

from pqnet_central.services.options import WeekLike
from pqnet_central.services.records import Time, chosen_span
from pqnet_central.store.event_search import EVENT_COLUMNS, ListedEvent, load_event, search_events
from pqnet_central.store.points import get_point, load_points
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event, EventKind
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Point


@dataclass(frozen=True)
class EventList:
    """Events without their RMS profiles and waveforms, oldest first, and the points that were searched."""

    events: list[ListedEvent]
    points: dict[str, Point]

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
            in_span = search_events(connection, span, point_id=point, kind=kind)
            found += [event for event in in_span if event.point in in_zone]
    return EventList(sorted(found, key=lambda event: (event.start, event.point)), points)


def with_waveforms(engine: Engine, found: EventList) -> Iterator[tuple[Point, Event]]:
    """Those of the events that have a waveform, loaded whole, each with its point."""
    with engine.connect() as connection:
        for each in found.events:
            if each.has_excerpt and (event := load_event(connection, each.point, each.start, each.kind)):
                yield found.points[each.point], event
