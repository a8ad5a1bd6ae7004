"""Items on their way out of the spool, packed into the batches that travel."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from pqnet_schema.wire import WIRE_VERSION, AgentOrigin

log = logging.getLogger(__name__)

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


def pack(db: sqlite3.Connection, point: str, ids: Iterable[int], max_bytes: int) -> Parcel | None:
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
