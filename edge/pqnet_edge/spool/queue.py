"""The agent's durable queue. An item leaves it when the centre acknowledges it, or when a person says so."""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from pqnet_edge.spool.file import SpoolFile, SpoolFullError
from pqnet_edge.spool.items import (
    AHEAD_SECONDS,
    Kind,
    OutgoingBatch,
    count_dropped_excerpt,
    insert_all,
    pack,
    register,
)
from pqnet_edge.spool.items import Item as Item
from pqnet_edge.spool.items import kind_of as kind_of
from pqnet_edge.spool.salvage import losses
from pqnet_schema.events import Event
from pqnet_schema.records import Record
from pqnet_schema.wire import MAX_EVENTS, AgentOrigin, Outcome

_STATUS_QUERY = """
    SELECT counts.*, last_contact, clock_offset, problem, excerpts_dropped,
           (SELECT moment FROM latest WHERE point = ?1 AND kind = 'record') AS measured_until
    FROM (SELECT sum(refusal IS NULL AND kind = 'record') AS records,
                 sum(refusal IS NULL AND kind = 'event') AS events,
                 count(refusal) AS set_aside,
                 min(CASE WHEN refusal IS NULL THEN added END) AS waiting_since
          FROM item WHERE point = ?1) AS counts
    LEFT JOIN point ON point.id = ?1"""
log = logging.getLogger(__name__)

DEFAULT_MAX_BYTES = 2_000_000_000
MAX_OUTGOING_BYTES = 4_000_000
_NEWEST_IN_BATCH = 4
_EXCERPTS_DROPPED_AT_ONCE = 4


class Refused(BaseModel):
    """An item that is set aside."""

    point: str
    kind: Kind
    start: datetime
    reason: str


class PointStatus(BaseModel):
    """What the spool knows of one point."""

    point: str
    records: int = 0
    events: int = 0
    set_aside: int = 0
    waiting_since: datetime | None = None
    measured_until: datetime | None = None
    last_contact: datetime | None = None
    clock_offset: float | None = None
    problem: str | None = None
    excerpts_dropped: int = 0
    loss: str | None = None
    """What damage to the spool has cost."""

    @property
    def backlog(self) -> int:
        return self.records + self.events


def read_status(db: sqlite3.Connection, point: str) -> PointStatus:
    cursor = db.execute(_STATUS_QUERY, (point,))
    row = dict(zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True))
    return PointStatus(point=point, **{name: value for name, value in row.items() if value is not None})


class Spool:
    """Records and events on their way to the centre. Threads and processes may share one.

    A damaged spool is rebuilt from what it still holds. A file with no trace of a spool is put aside only
    with `replace`.
    """

    def __init__(
        self,
        folder: Path,
        *,
        max_bytes: int | None = DEFAULT_MAX_BYTES,
        create: bool = True,
        replace: bool = False,
    ) -> None:
        self.folder = folder
        self._file = SpoolFile(folder, max_bytes=max_bytes, create=create, replace=replace)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, point: str, items: Sequence[Record | Event], origin: AgentOrigin = "agent") -> list[int]:
        """Put all the items on disk, or none. Returns the ids of those that were not there already.

        When room runs out, excerpts are dropped, oldest first; if that is not enough, `SpoolFullError`.
        """
        with_excerpts = True
        while items:
            try:
                return self._file.write(
                    partial(insert_all, point=point, origin=origin, items=items, with_excerpts=with_excerpts)
                )
            except SpoolFullError:
                if not with_excerpts:
                    raise
                with_excerpts = self._drop_oldest_excerpts()
        return []

    def _drop_oldest_excerpts(self) -> bool:
        query = "SELECT id, point FROM excerpt JOIN item USING (id) ORDER BY id LIMIT ?"
        oldest = self._rows(query, _EXCERPTS_DROPPED_AT_ONCE)
        if oldest:
            self._file.delete("excerpt", [item_id for item_id, _ in oldest])
            for _, point in oldest:
                self._note(point, partial(count_dropped_excerpt, point=point))
            log.error("The spool is full: dropped %d waveform excerpts to make room", len(oldest))
        return bool(oldest)

    def next_batch(self, point: str, max_bytes: int = MAX_OUTGOING_BYTES) -> OutgoingBatch | None:
        """The newest few items, so that no backlog delays them, and then the oldest, up to about a size.

        Records go before events, so that an excerpt too large for a poor link holds up none of them.
        """
        query = "SELECT id FROM item WHERE point = ? AND refusal IS NULL ORDER BY kind DESC, id {} LIMIT ?"

        def chosen(db: sqlite3.Connection) -> OutgoingBatch | None:
            newest = db.execute(query.format("DESC"), (point, _NEWEST_IN_BATCH)).fetchall()
            oldest = db.execute(query.format("ASC"), (point, MAX_EVENTS - _NEWEST_IN_BATCH)).fetchall()
            return pack(db, point, dict.fromkeys(row[0] for row in newest + oldest), max_bytes)

        return self._file.read(chosen)

    def batches(self, point: str) -> Iterator[OutgoingBatch]:
        """Everything that waits, oldest first, leaving it where it is."""
        query = "SELECT id FROM item WHERE point = ? AND refusal IS NULL AND id > ? ORDER BY id LIMIT ?"
        last = 0

        def following(db: sqlite3.Connection) -> OutgoingBatch | None:
            after = last
            while ids := [row[0] for row in db.execute(query, (point, after, MAX_EVENTS))]:
                if batch := pack(db, point, ids, MAX_OUTGOING_BYTES):
                    return batch
                after = ids[-1]
            return None

        while batch := self._file.read(following):
            last = max(item.id for item in batch.items)
            yield batch

    next_parcel, parcels = next_batch, batches  # their names in release 0.1

    def settle(self, batch: OutgoingBatch, outcomes: Sequence[Outcome]) -> None:
        """Forget what the centre acknowledged, and set the rest aside with its reason."""
        pairs = list(zip(batch.items, outcomes, strict=True))
        self.withdraw(item.id for item, outcome in pairs if outcome.acknowledged)
        if refused := [
            (each.reason or each.status, item.id) for item, each in pairs if not each.acknowledged
        ]:
            self._file.write(lambda db: db.executemany("UPDATE item SET refusal = ? WHERE id = ?", refused))

    def withdraw(self, ids: Iterable[int]) -> None:
        """Take back what `add` put in."""
        self._file.delete("item", list(ids))

    def refused(self, point: str) -> list[Refused]:
        query = "SELECT kind, start, refusal FROM item WHERE point = ? AND refusal IS NOT NULL ORDER BY start"
        rows = self._rows(query, point)
        return [Refused(point=point, kind=kind, start=_time(start), reason=why) for kind, start, why in rows]

    def requeue(self, point: str) -> int:
        """Let the items that were set aside be sent again; returns how many."""
        query = "UPDATE item SET refusal = NULL WHERE point = ? AND refusal IS NOT NULL"
        return self._file.write(lambda db: db.execute(query, (point,)).rowcount)

    def discard(self, point: str, *, waiting_too: bool) -> int:
        """Delete the items that were set aside, or all of the point's; returns how many."""
        rows = self._rows(
            "SELECT id FROM item WHERE point = ? AND (? OR refusal IS NOT NULL)", point, waiting_too
        )
        self.withdraw(row[0] for row in rows)
        return len(rows)

    def note_contact(self, point: str, clock_offset: float | None) -> None:
        query = "UPDATE point SET last_contact = ?, clock_offset = coalesce(?, clock_offset) WHERE id = ?"
        self._note(point, lambda db: db.execute(query, (time.time(), clock_offset, point)))

    def note_problem(self, point: str, problem: str | None) -> None:
        """Store a problem for `pqnet agent status`; None says that all is well again."""
        query = "UPDATE point SET problem = ?1 WHERE id = ?2 AND problem IS NOT ?1"
        self._note(point, lambda db: db.execute(query, (problem, point)))

    def _note(self, point: str, work: Callable[[sqlite3.Connection], object]) -> None:
        """A note for which there is no room must not stop the sending that makes room."""

        def noting(db: sqlite3.Connection) -> None:
            register(db, point)
            work(db)

        with suppress(SpoolFullError):
            self._file.write(noting)

    def points(self) -> list[str]:
        return [row[0] for row in self._rows("SELECT id FROM point ORDER BY id")]

    def status(self, point: str) -> PointStatus:
        status = self._file.read(lambda db: read_status(db, point))
        status.loss = losses(self.folder, point)
        return status

    def latest(self, point: str) -> dict[str, datetime]:
        """For each `kind_of` item, the latest end, even if it has been sent since."""
        query = "SELECT kind, moment FROM latest WHERE point = ? AND moment <= ?"
        return {kind: _time(moment) for kind, moment in self._rows(query, point, time.time() + AHEAD_SECONDS)}

    def note_latest(self, point: str, kind: str, moment: datetime) -> None:
        """Let `latest` remember a moment that belongs to no item."""
        query = "INSERT OR REPLACE INTO latest VALUES (?, ?, ?)"
        self._file.write(lambda db: db.execute(query, (point, kind, moment.timestamp())))

    def verify(self) -> None:
        """Read the whole file, so that any damage is found and mended now."""
        self._file.verify()

    def used_bytes(self) -> int:
        return self._file.used_bytes()

    def _rows(self, query: str, *values: object) -> list[Any]:
        return self._file.read(lambda db: db.execute(query, values).fetchall())


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
