"""Items as the spool stores them, and the batches in which they are sent."""

import hashlib
import json
import logging
import sqlite3
import time
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pqnet_edge.spool.compression import compressed
from pqnet_schema.events import Event
from pqnet_schema.records import QUANTITIES, Record
from pqnet_schema.wire import WIRE_VERSION, AgentOrigin

AHEAD_SECONDS = 1200
"""A time further ahead than this came from a wrong clock, and says nothing about where to resume."""

# The centre stores these in single precision. It rounds the 3-second and 10-second values in other ways.
_SINGLE_PRECISION = [name for name in QUANTITIES if not name.endswith(("_3s", "_10s"))]
_ADVANCE_LATEST = """
    INSERT INTO latest VALUES (?1, ?2, ?3)
    ON CONFLICT (point, kind) DO UPDATE SET moment = ?3 WHERE moment < ?3 OR moment > ?4"""
STRAY_INDEX_ENTRY = "an index names an item that is not there"
log = logging.getLogger(__name__)

Kind = Literal["record", "event"]


def kind_of(item: Record | Event) -> str:
    """`record`, or the kind of event."""
    return "record" if isinstance(item, Record) else item.kind


def item_json(item: Record | Event) -> bytes:
    """Without its excerpt, and without the digits that the centre would not store: a third of a record."""
    if isinstance(item, Record):
        item = item.model_copy(update={name: _shortened(getattr(item, name)) for name in _SINGLE_PRECISION})
    return item.model_dump_json(exclude={"excerpt", "origin"}, exclude_none=True).encode()


def _shortened(value: Any) -> Any:
    """The shortest decimal that gives the same single-precision number."""
    if isinstance(value, list):
        return [_shortened(each) for each in value]
    return None if value is None else float(str(np.float32(value)))


def digest_of(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:16]


def register(db: sqlite3.Connection, point: str) -> None:
    db.execute("INSERT OR IGNORE INTO point (id) VALUES (?)", (point,))


def count_dropped_excerpt(db: sqlite3.Connection, point: str) -> None:
    db.execute("UPDATE point SET excerpts_dropped = excerpts_dropped + 1 WHERE id = ?", (point,))


def insert_all(
    db: sqlite3.Connection, point: str, origin: str, items: Sequence[Record | Event], with_excerpts: bool
) -> list[int]:
    register(db, point)
    ids = []
    for item in items:
        item_id = _insert(db, point, origin, item)
        if item_id is None:
            continue
        ids.append(item_id)
        db.execute(_ADVANCE_LATEST, (point, kind_of(item), item.end.timestamp(), time.time() + AHEAD_SECONDS))
        if isinstance(item, Record) or item.excerpt is None:
            continue
        if with_excerpts:
            excerpt = zlib.compress(item.excerpt.model_dump_json().encode())
            db.execute("INSERT INTO excerpt VALUES (?, ?)", (item_id, excerpt))
        else:
            count_dropped_excerpt(db, point)
    return ids


def _insert(db: sqlite3.Connection, point: str, origin: str, item: Record | Event) -> int | None:
    """Items are told apart by content: that two differ under one key is for the centre to say."""
    body = item_json(item)
    kind = "record" if isinstance(item, Record) else "event"
    cursor = db.execute(
        "INSERT OR IGNORE INTO item (point, origin, kind, start, added, digest) VALUES (?, ?, ?, ?, ?, ?)",
        (point, origin, kind, item.start.timestamp(), time.time(), digest_of(body)),
    )
    if not cursor.rowcount:
        return None
    db.execute("INSERT INTO body VALUES (?, ?)", (cursor.lastrowid, compressed(body)))
    return cursor.lastrowid


@dataclass(frozen=True)
class Item:
    id: int
    kind: Kind
    json: bytes


@dataclass(frozen=True)
class OutgoingBatch:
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


def pack(db: sqlite3.Connection, point: str, ids: Iterable[int], max_bytes: int) -> OutgoingBatch | None:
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
    return OutgoingBatch(point, origins[0], items) if items else None


def _load(db: sqlite3.Connection, item_id: int) -> tuple[AgentOrigin, Item]:
    origin, kind, packed, excerpt = (
        db.execute(
            "SELECT origin, kind, CAST(body.json AS BLOB), CAST(excerpt.json AS BLOB) FROM item"
            " LEFT JOIN body USING (id) LEFT JOIN excerpt USING (id) WHERE id = ?",
            (item_id,),
        ).fetchone()
        or [None] * 4
    )
    if origin is None:
        raise sqlite3.DatabaseError(STRAY_INDEX_ENTRY)
    body = zlib.decompress(packed or b"")
    if excerpt is not None:
        try:
            body = b'%s,"excerpt":%s}' % (body[:-1], zlib.decompress(excerpt))
        except zlib.error:
            log.error("A waveform excerpt is damaged on the disk; its event goes without it")
    return origin, Item(item_id, kind, body)
