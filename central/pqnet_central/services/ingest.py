"""Store what agents send, through the API or in a spool export, and say what became of each item."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection, Engine

from pqnet_central.store.database import commit_to_disk
from pqnet_central.store.events import store_events
from pqnet_central.store.fleet import store_heartbeat
from pqnet_central.store.outcomes import StoreOutcome
from pqnet_central.store.points import current_id, get_point, point_key
from pqnet_central.store.records import store_records
from pqnet_central.store.removal import keep_agent_offers
from pqnet_central.store.tokens import Bearer, get_token, may_write
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Record
from pqnet_schema.spool_export import read_export
from pqnet_schema.wire import Batch, Envelope, Outcome, Receipt

# A record that an agent closes early, as it shuts down, ends up to ten minutes from now.
FUTURE_TOLERANCE = timedelta(minutes=15)
HIGHEST_VOLTAGE_RATIO = 10
_REASONS_IN_DETAIL = 5

_Item = TypeVar("_Item", Record, Event)
_Store = Callable[[Connection, str, Sequence[_Item]], list[StoreOutcome]]
_STORED, _DUPLICATE = Outcome(status="stored"), Outcome(status="duplicate")


class ForbiddenPointError(InputError):
    """The token may not write to this point."""


def receive_batch(
    engine: Engine,
    bearer: Bearer,
    envelope: Envelope,
    records: Sequence[Record | str],
    events: Sequence[Event | str],
    received: datetime,
) -> Receipt:
    """Store an agent's batch. Returns after the commit, so nothing is acknowledged that a crash could undo.

    Parameters
    ----------
    engine : Engine
        The store.
    bearer : Bearer
        Whose token came with the batch.
    envelope : Envelope
        The batch's point, origin and heartbeat.
    records, events : sequence
        Text in place of an item is the reason why it could not be read.
    received : datetime
        When the batch arrived, by the centre's clock.

    Raises
    ------
    ForbiddenPointError
        If the point is unknown, or not one of the token's.
    """
    with engine.begin() as connection:
        point_id = current_id(connection, envelope.point)
        if not may_write(connection, bearer, point_id):
            raise _forbidden(envelope.point, get_token(connection, bearer.token_id).points)
        commit_to_disk(connection)
        receipt = store_batch(connection, envelope, records, events, received)
        answers = zip((*records, *events), (*receipt.records, *receipt.events), strict=True)
        met = [item for item, answer in answers if answer.status in ("duplicate", "conflict")]
        keep_agent_offers(connection, point_id, [item for item in met if not isinstance(item, str)])
        if envelope.heartbeat is not None:
            key = point_key(connection, point_id)
            receipt.clock_offset = store_heartbeat(connection, key, envelope.heartbeat, received)
    return receipt


def _forbidden(point: str, its_points: list[str]) -> ForbiddenPointError:
    """One answer for both cases, so that an agent's token cannot be used to learn which points exist."""
    own = ", ".join(map(repr, its_points[:5])) + (", ..." if len(its_points) > 5 else "")
    return ForbiddenPointError(
        f"unknown point {point!r}, or one that this token may not write to; the token is for {own}"
    )


def store_batch(
    connection: Connection,
    envelope: Envelope,
    records: Sequence[Record | str],
    events: Sequence[Event | str],
    now: datetime,
) -> Receipt:
    """Text in place of an item is the reason why it could not be read. The caller commits."""
    point = get_point(connection, current_id(connection, envelope.point))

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
        name = "start" if item.start > now else "duration"
        return (
            f"{name}: it ends at {item.end:%Y-%m-%dT%H:%M:%SZ}, in the future "
            f"(the centre's clock reads {now:%Y-%m-%dT%H:%M:%SZ})"
        )
    if isinstance(item, Event):
        return None
    if item.start.timestamp() % INTERVAL_SECONDS and Mark.UNALIGNED not in item.marks:
        return f"start: {item.start.isoformat()} is not on a 10-minute tick"
    highest = max(filter(None, item.u_rms or ()), default=0)
    nominal = point.at(item.start).nominal_voltage
    if highest > HIGHEST_VOLTAGE_RATIO * nominal:
        return f"u_rms: {highest:.6g} V is impossible at a point of {nominal:g} V"
    return None


def _on_the_wire(outcome: StoreOutcome) -> Outcome:
    if outcome.status == "conflict":
        return Outcome(status="conflict", reason=f"differs from the one stored: {outcome.difference}")
    return _STORED if outcome.status == "stored" else _DUPLICATE


@dataclass
class PointImport:
    """`first` and `last` are starts of records; the counters go by `stored`, `duplicate` and `conflict`."""

    point: str
    first: datetime | None = None
    last: datetime | None = None
    records: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)


def import_spool(
    connection: Connection, path: Path, on_stored: Callable[[str, Batch, Receipt], None] | None = None
) -> list[PointImport]:
    """Store all of it, by the rules of the API. After an InputError the caller must roll back.

    `on_stored` is told each batch, with the id that its point has now.
    """
    imports: dict[str, PointImport] = {}
    for number, batch in enumerate(read_export(path), start=1):
        point_id = current_id(connection, batch.point)
        try:
            receipt = _import_batch(connection, batch, imports.setdefault(point_id, PointImport(point_id)))
        except InputError as error:
            raise InputError(f"{path} batch {number}: {error}") from error
        if on_stored:
            on_stored(point_id, batch, receipt)
    return list(imports.values())


def _import_batch(connection: Connection, batch: Batch, tally: PointImport) -> Receipt:
    receipt = store_batch(connection, batch, batch.records, batch.events, datetime.now(UTC))
    if rejected := reasons(receipt, "rejected"):
        raise InputError(rejected[0])
    if batch.heartbeat and batch.heartbeat.problem:
        # A file says nothing of the agent's clock.
        now, key = datetime.now(UTC), point_key(connection, current_id(connection, batch.point))
        store_heartbeat(connection, key, batch.heartbeat.model_copy(update={"sent_at": now}), now)
    tally.records.update(outcome.status for outcome in receipt.records)
    tally.events.update(outcome.status for outcome in receipt.events)
    starts = [*filter(None, (tally.first, tally.last)), *(record.start for record in batch.records)]
    tally.first, tally.last = min(starts, default=None), max(starts, default=None)
    return receipt
