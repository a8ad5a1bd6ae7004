"""The agent's durable queue. An item leaves it when the centre acknowledges it, or when a person says so."""

import hashlib
import json
import logging
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel

from pqnet_edge.spool_file import SpoolFile, SpoolFullError
from pqnet_edge.spool_packing import item_json
from pqnet_schema.events import Event
from pqnet_schema.records import Record
from pqnet_schema.wire import MAX_EVENTS, WIRE_VERSION, AgentOrigin, Outcome

log = logging.getLogger(__name__)

DEFAULT_MAX_BYTES = 2_000_000_000
MAX_PARCEL_BYTES = 4_000_000
_NEWEST_IN_PARCEL = 4
# A time further ahead than this came from a wrong clock, and says nothing about where to resume.
_AHEAD_SECONDS = 1200
_EXCERPTS_DROPPED_AT_ONCE = 4

Kind = Literal["record", "event"]


@dataclass(frozen=True)
class Item:
    id: int
    kind: Kind
    json: bytes


@dataclass(frozen=True)
class Parcel:
    """Items that travel in one batch: records first, then events, as the receipt lists them."""

    point: str
    origin: AgentOrigin
    items: Sequence[Item]

    def count(self, kind: Kind) -> int:
        return sum(item.kind == kind for item in self.items)

    def to_json(self) -> bytes:
        """The batch, joined from the stored JSON without parsing it."""
        envelope = json.dumps({"version": WIRE_VERSION, "point": self.point, "origin": self.origin})
        records, events = (
            b",".join(item.json for item in self.items if item.kind == kind) for kind in ("record", "event")
        )
        return b'%s,"records":[%s],"events":[%s]}' % (envelope[:-1].encode(), records, events)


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

    @property
    def backlog(self) -> int:
        return self.records + self.events


class Spool:
    """Records and events on their way to the centre. Threads and processes may share one."""

    def __init__(
        self, folder: Path, *, max_bytes: int | None = DEFAULT_MAX_BYTES, create: bool = True
    ) -> None:
        self.folder = folder
        self._file = SpoolFile(folder, max_bytes=max_bytes, create=create)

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
                with self._file.writing() as db:
                    return _insert_all(db, point, origin, items, with_excerpts)
            except SpoolFullError:
                if not with_excerpts:
                    raise
                with_excerpts = self._drop_oldest_excerpts()
        return []

    def _drop_oldest_excerpts(self) -> bool:
        with self._file.writing() as db:
            query = "SELECT id, point FROM excerpt JOIN item USING (id) ORDER BY id LIMIT ?"
            oldest = db.execute(query, (_EXCERPTS_DROPPED_AT_ONCE,)).fetchall()
            for item_id, point in oldest:
                db.execute("DELETE FROM excerpt WHERE id = ?", (item_id,))
                _count_dropped_excerpt(db, point)
        if oldest:
            log.error("The spool is full: dropped %d waveform excerpts to make room", len(oldest))
        return bool(oldest)

    def next_parcel(self, point: str, max_bytes: int = MAX_PARCEL_BYTES) -> Parcel | None:
        """The newest few items, so that no backlog delays them, and then the oldest, up to about a size.

        Records go before events, so that an excerpt too large for a poor link holds up none of them.
        """
        query = "SELECT id FROM item WHERE point = ? AND refusal IS NULL ORDER BY kind DESC, id {} LIMIT ?"
        with self._file.reading() as db:
            newest = db.execute(query.format("DESC"), (point, _NEWEST_IN_PARCEL)).fetchall()
            oldest = db.execute(query.format("ASC"), (point, MAX_EVENTS - _NEWEST_IN_PARCEL)).fetchall()
            return _pack(db, point, dict.fromkeys(row[0] for row in newest + oldest), max_bytes)

    def parcels(self, point: str) -> Iterator[Parcel]:
        """Everything that waits, oldest first, leaving it where it is."""
        query = "SELECT id FROM item WHERE point = ? AND refusal IS NULL AND id > ? ORDER BY id LIMIT ?"
        last = 0
        while True:
            with self._file.reading() as db:
                ids = [row[0] for row in db.execute(query, (point, last, MAX_EVENTS))]
                parcel = _pack(db, point, ids, MAX_PARCEL_BYTES)
            if parcel is None:
                return
            last = max(item.id for item in parcel.items)
            yield parcel

    def settle(self, parcel: Parcel, outcomes: Sequence[Outcome]) -> None:
        """Forget what the centre acknowledged, and set the rest aside with its reason."""
        with self._file.writing() as db:
            for item, outcome in zip(parcel.items, outcomes, strict=True):
                if outcome.acknowledged:
                    db.execute("DELETE FROM item WHERE id = ?", (item.id,))
                else:
                    reason = outcome.reason or outcome.status
                    db.execute("UPDATE item SET refusal = ? WHERE id = ?", (reason, item.id))

    def withdraw(self, ids: Iterable[int]) -> None:
        """Take back what `add` put in."""
        with self._file.writing() as db:
            db.executemany("DELETE FROM item WHERE id = ?", ((item_id,) for item_id in ids))

    def refused(self, point: str) -> list[Refused]:
        query = "SELECT kind, start, refusal FROM item WHERE point = ? AND refusal IS NOT NULL ORDER BY start"
        with self._file.reading() as db:
            rows = db.execute(query, (point,)).fetchall()
        return [Refused(point=point, kind=kind, start=_time(start), reason=why) for kind, start, why in rows]

    def requeue(self, point: str) -> int:
        """Let the items that were set aside be sent again; returns how many."""
        with self._file.writing() as db:
            query = "UPDATE item SET refusal = NULL WHERE point = ? AND refusal IS NOT NULL"
            return db.execute(query, (point,)).rowcount

    def discard(self, point: str, *, waiting_too: bool) -> int:
        """Delete the items that were set aside, or all of the point's; returns how many."""
        with self._file.writing() as db:
            query = "DELETE FROM item WHERE point = ? AND (? OR refusal IS NOT NULL)"
            return db.execute(query, (point, waiting_too)).rowcount

    def note_contact(self, point: str, clock_offset: float | None) -> None:
        with self._file.writing() as db:
            _register(db, point)
            db.execute(
                "UPDATE point SET last_contact = ?, clock_offset = coalesce(?, clock_offset) WHERE id = ?",
                (time.time(), clock_offset, point),
            )

    def note_problem(self, point: str, problem: str | None) -> None:
        """Leave word for `pqnet agent status`; None says that all is well again."""
        with self._file.writing() as db:
            _register(db, point)
            db.execute("UPDATE point SET problem = ?1 WHERE id = ?2 AND problem IS NOT ?1", (problem, point))

    def points(self) -> list[str]:
        with self._file.reading() as db:
            return [row[0] for row in db.execute("SELECT id FROM point ORDER BY id")]

    def status(self, point: str) -> PointStatus:
        with self._file.reading() as db:
            cursor = db.execute(_STATUS_QUERY, (point,))
            row = dict(zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True))
        return PointStatus(point=point, **{name: value for name, value in row.items() if value is not None})

    def latest(self, point: str) -> dict[str, datetime]:
        """For each `kind_of` item, the latest end, even if it has been sent since."""
        with self._file.reading() as db:
            query = "SELECT kind, moment FROM latest WHERE point = ? AND moment <= ?"
            rows = db.execute(query, (point, time.time() + _AHEAD_SECONDS)).fetchall()
        return {kind: _time(moment) for kind, moment in rows}

    def note_latest(self, point: str, kind: str, moment: datetime) -> None:
        """Let `latest` remember a moment that belongs to no item."""
        with self._file.writing() as db:
            db.execute("INSERT OR REPLACE INTO latest VALUES (?, ?, ?)", (point, kind, moment.timestamp()))

    def used_bytes(self) -> int:
        return self._file.used_bytes()


_ADVANCE_LATEST = """
    INSERT INTO latest VALUES (?1, ?2, ?3)
    ON CONFLICT (point, kind) DO UPDATE SET moment = ?3 WHERE moment < ?3 OR moment > ?4"""
_STATUS_QUERY = """
    SELECT counts.*, last_contact, clock_offset, problem, excerpts_dropped,
           (SELECT moment FROM latest WHERE point = ?1 AND kind = 'record') AS measured_until
    FROM (SELECT sum(refusal IS NULL AND kind = 'record') AS records,
                 sum(refusal IS NULL AND kind = 'event') AS events,
                 count(refusal) AS set_aside,
                 min(CASE WHEN refusal IS NULL THEN added END) AS waiting_since
          FROM item WHERE point = ?1) AS counts
    LEFT JOIN point ON point.id = ?1"""


def kind_of(item: Record | Event) -> str:
    """`record`, or the kind of event."""
    return "record" if isinstance(item, Record) else item.kind


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _register(db: sqlite3.Connection, point: str) -> None:
    db.execute("INSERT OR IGNORE INTO point (id) VALUES (?)", (point,))


def _count_dropped_excerpt(db: sqlite3.Connection, point: str) -> None:
    db.execute("UPDATE point SET excerpts_dropped = excerpts_dropped + 1 WHERE id = ?", (point,))


def _insert_all(
    db: sqlite3.Connection, point: str, origin: str, items: Sequence[Record | Event], with_excerpts: bool
) -> list[int]:
    _register(db, point)
    ids = []
    for item in items:
        item_id = _insert(db, point, origin, item)
        if item_id is None:
            continue
        ids.append(item_id)
        db.execute(
            _ADVANCE_LATEST, (point, kind_of(item), item.end.timestamp(), time.time() + _AHEAD_SECONDS)
        )
        if isinstance(item, Record) or item.excerpt is None:
            continue
        if with_excerpts:
            excerpt = zlib.compress(item.excerpt.model_dump_json().encode())
            db.execute("INSERT INTO excerpt VALUES (?, ?)", (item_id, excerpt))
        else:
            _count_dropped_excerpt(db, point)
    return ids


def _insert(db: sqlite3.Connection, point: str, origin: str, item: Record | Event) -> int | None:
    """Items are told apart by content: that two differ under one key is for the centre to say."""
    body = item_json(item)
    kind = "record" if isinstance(item, Record) else "event"
    cursor = db.execute(
        "INSERT OR IGNORE INTO item (point, origin, kind, start, added, digest) VALUES (?, ?, ?, ?, ?, ?)",
        (point, origin, kind, item.start.timestamp(), time.time(), hashlib.sha256(body).digest()[:16]),
    )
    if not cursor.rowcount:
        return None
    db.execute("INSERT INTO body VALUES (?, ?)", (cursor.lastrowid, zlib.compress(body)))
    return cursor.lastrowid


def _pack(db: sqlite3.Connection, point: str, ids: Iterable[int], max_bytes: int) -> Parcel | None:
    """The first of these items and as many of the next as fit and share its origin."""
    items: list[Item] = []
    origins: list[AgentOrigin] = []
    for item_id in ids:
        try:
            origin, item = _load(db, item_id)
        except zlib.error:
            log.error("An item is damaged on the disk, and is set aside", extra={"point": point})
            db.execute("UPDATE item SET refusal = 'damaged in the spool' WHERE id = ?", (item_id,))
            continue
        max_bytes -= len(item.json)
        if items and (max_bytes < 0 or origin != origins[0]):
            break
        items.append(item)
        origins.append(origin)
    items.sort(key=lambda item: (item.kind == "event", item.id))
    return Parcel(point, origins[0], items) if items else None


def _load(db: sqlite3.Connection, item_id: int) -> tuple[AgentOrigin, Item]:
    origin, kind, packed, excerpt = db.execute(
        "SELECT origin, kind, body.json, excerpt.json FROM item"
        " JOIN body USING (id) LEFT JOIN excerpt USING (id) WHERE id = ?",
        (item_id,),
    ).fetchone()
    body = zlib.decompress(packed)
    if excerpt is not None:
        body = b'%s,"excerpt":%s}' % (body[:-1], zlib.decompress(excerpt))
    return origin, Item(item_id, kind, body)
