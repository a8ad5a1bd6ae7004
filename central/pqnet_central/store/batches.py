"""Stores what an agent sends, by whichever way it came, and says what became of each item."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import TypeVar

from sqlalchemy import Connection

from pqnet_central.store import outcomes
from pqnet_central.store.events import store_events
from pqnet_central.store.points import get_point
from pqnet_central.store.records import store_records
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Record
from pqnet_schema.wire import Envelope, Outcome, Receipt

# A record that an agent closes early, as it shuts down, ends up to ten minutes from now.
FUTURE_TOLERANCE = timedelta(minutes=15)
HIGHEST_VOLTAGE_RATIO = 10
_REASONS_IN_DETAIL = 5

_Item = TypeVar("_Item", Record, Event)
_Store = Callable[[Connection, str, Sequence[_Item]], list[outcomes.Outcome]]
_STORED, _DUPLICATE = Outcome(status="stored"), Outcome(status="duplicate")


def store_batch(
    connection: Connection,
    envelope: Envelope,
    records: Sequence[Record | str],
    events: Sequence[Event | str],
    now: datetime,
) -> Receipt:
    """Text in place of an item is the reason why it could not be read. The caller commits."""
    point = get_point(connection, envelope.point)

    def store(items: Sequence[_Item | str], storing: _Store[_Item]) -> list[Outcome]:
        screened = [item if isinstance(item, str) else _fault(item, point, now) or item for item in items]
        sound = [item for item in screened if not isinstance(item, str)]
        for item in sound:
            item.origin = envelope.origin
        results = iter(storing(connection, point.id, sound) if sound else ())
        return [
            Outcome(status="rejected", reason=item) if isinstance(item, str) else _on_the_wire(next(results))
            for item in screened
        ]

    receipt = Receipt(records=store(records, store_records), events=store(events, store_events))
    receipt.detail = "; ".join(reasons(receipt, "rejected", "conflict")[:_REASONS_IN_DETAIL]) or None
    return receipt


def reasons(receipt: Receipt, *statuses: str) -> list[str]:
    """Why items got one of these statuses, each with its place in the batch."""
    return [
        f"{name}[{index}]: {outcome.reason}"
        for name, listed in (("records", receipt.records), ("events", receipt.events))
        for index, outcome in enumerate(listed)
        if outcome.status in statuses
    ]


def _fault(item: Record | Event, point: Point, now: datetime) -> str | None:
    """What the item's own model cannot know to be impossible."""
    if item.end > now + FUTURE_TOLERANCE:
        field = "start" if item.start > now else "duration"
        return (
            f"{field}: it ends at {item.end:%Y-%m-%dT%H:%M:%SZ}, in the future "
            f"(the centre's clock reads {now:%Y-%m-%dT%H:%M:%SZ})"
        )
    if isinstance(item, Event):
        return None
    if item.start.timestamp() % INTERVAL_SECONDS and Mark.UNALIGNED not in item.marks:
        return f"start: {item.start.isoformat()} is not on a 10-minute tick"
    highest = max(filter(None, item.u_rms or ()), default=0)
    if highest > HIGHEST_VOLTAGE_RATIO * point.nominal_voltage:
        return f"u_rms: {highest:.6g} V is impossible at a point of {point.nominal_voltage:g} V"
    return None


def _on_the_wire(outcome: outcomes.Outcome) -> Outcome:
    if outcome.status == "conflict":
        return Outcome(status="conflict", reason=f"differs from the one stored: {outcome.difference}")
    return _STORED if outcome.status == "stored" else _DUPLICATE
