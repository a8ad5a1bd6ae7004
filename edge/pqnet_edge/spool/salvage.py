"""Copies what a damaged spool still holds into a new one, and keeps an account of what is lost."""

import json
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pqnet_edge.spool.items import digest_of, register
from pqnet_edge.spool.pages import Pages

_ITEM_ROOT = 2  # the first table of a file begins on its second page
_NUMBER, _NULL = (int, float), type(None)
# The types of a row's values tell its table, also where the way to it is lost.
_ITEM = (_NULL, str, str, str, _NUMBER, _NUMBER, bytes, (str, _NULL))
_PACKED = (_NULL, bytes)
_POINT = (str, (*_NUMBER, _NULL), (*_NUMBER, _NULL), (str, _NULL), int)
_LATEST = (str, str, _NUMBER)
_DIGEST_ENTRY = (str, bytes, int)
_WAITING_ENTRY = (str, int, int)


class Loss(BaseModel):
    """What one damaged file cost."""

    found: datetime
    lost: dict[str, list[datetime | None]] = {}
    """For each point, the start of each lost item, where that is still known."""
    counted: bool = True
    """False where the list of the items is itself damaged, so that more may be lost."""
    recovered: int = 0
    was_spool: bool = True
    """False where the file holds no trace of a spool."""

    def text(self, point: str) -> str:
        lost = self.lost.get(point, [])
        starts = sorted(filter(None, lost))
        span = f" from {starts[0]:%Y-%m-%d %H:%M} to {starts[-1]:%Y-%m-%d %H:%M} UTC" if starts else ""
        amount = f"{len(lost):,} item{'' if len(lost) == 1 else 's'}{span}"
        if not self.counted:
            amount = f"at least {amount}" if lost else "an unknown number of items"
        return f"the spool was found damaged on {self.found:%Y-%m-%d} and rebuilt; it lost {amount}"


def losses(folder: Path, point: str) -> str | None:
    """The latest loss in words. It is told for as long as a person has not removed the damaged file."""
    copies = sorted(folder.glob("damaged-*.sqlite"))
    if not copies:
        return None
    try:
        text = Loss.model_validate_json(copies[-1].with_suffix(".json").read_bytes()).text(point)
    except (OSError, ValidationError):
        text = "the spool was found damaged and rebuilt; items may be lost"
    earlier = f" (damaged {len(copies)} times)" if len(copies) > 1 else ""
    return f"{text}{earlier}; check the disk, then delete the files damaged-* in the spool's folder"


def salvage(damaged: Path, db: sqlite3.Connection) -> Loss:
    """Fill the empty spool `db`. Items keep their ids."""
    with damaged.open("rb") as file:
        pages = Pages(file)
        in_use, item_pages = pages.in_use(), pages.leaves(_ITEM_ROOT)
        items: dict[int, list[Any]] = {
            rowid: row for rowid, row in pages.rows(item_pages or in_use) if rowid and _is(row, _ITEM)
        }
        owners = _copy_points(pages, in_use, db)
        if item_pages is not None and not pages.has_header:
            owners = {}  # the free pages are unknown, and an index on one of them names deleted items
        owners |= {item_id: row[1] for item_id, row in items.items()}
        recovered = _copy_items(pages, in_use, items, owners, db, guess=item_pages is None)
        is_empty = not file.seek(0, 2)
    lost: defaultdict[str, list[datetime | None]] = defaultdict(list)
    for item_id in sorted(owners.keys() - recovered):
        register(db, owners[item_id])
        lost[owners[item_id]].append(_time(items[item_id][4]) if item_id in items else None)
    # A batch that is under way is settled by its ids, so no new item may get one of them.
    db.execute("DELETE FROM sqlite_sequence")
    db.execute("INSERT INTO sqlite_sequence VALUES ('item', ?)", (max([time.time_ns() // 1000, *recovered]),))
    return Loss(
        found=datetime.now(UTC),
        lost=lost,
        counted=item_pages is not None,
        recovered=len(recovered),
        was_spool=bool(pages.has_header or is_empty or owners or item_pages),
    )


def _copy_points(pages: Pages, in_use: Sequence[int], db: sqlite3.Connection) -> dict[int, str]:
    """Also returns the point of each item that an index names."""
    owners = {}
    for rowid, row in pages.rows(in_use):
        if rowid is None:
            if _is(row, _DIGEST_ENTRY) or _is(row, _WAITING_ENTRY):
                owners[row[2]] = row[0]
        elif _is(row, _POINT):
            db.execute("INSERT OR IGNORE INTO point VALUES (?, ?, ?, ?, ?)", row)
        elif _is(row, _LATEST):
            db.execute("INSERT OR IGNORE INTO latest VALUES (?, ?, ?)", row)
    return owners


def _copy_items(
    pages: Pages,
    in_use: Sequence[int],
    items: dict[int, list[Any]],
    owners: dict[int, str],
    db: sqlite3.Connection,
    guess: bool,
) -> set[int]:
    """With `guess`, a body whose row is lost is taken too, if an index still names its point."""
    origins = {row[1]: row[2] for row in items.values()}
    recovered = set()
    for item_id, row in pages.rows(in_use):
        if item_id is None or item_id not in owners or not _is(row, _PACKED):
            continue
        # zlib's checksum and the digest keep out whatever the damage changed.
        with suppress(zlib.error, ValueError, sqlite3.IntegrityError):
            body = zlib.decompress(row[1])
            content = json.loads(body)
            if "start" not in content:
                db.execute("INSERT INTO excerpt VALUES (?, ?)", (item_id, row[1]))
                continue
            item, point = items.get(item_id), owners[item_id]
            if item is None and guess:
                kind = "event" if "kind" in content else "record"
                start = datetime.fromisoformat(content["start"]).timestamp()
                item = [None, point, origins.get(point, "agent"), kind, start, start, digest_of(body), None]
            if item is not None and item[6] == digest_of(body):
                db.execute("INSERT INTO item VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (item_id, *item[1:]))
                db.execute("INSERT INTO body VALUES (?, ?)", (item_id, row[1]))
                register(db, point)
                recovered.add(item_id)
    db.execute("DELETE FROM excerpt WHERE id NOT IN (SELECT id FROM item)")
    return recovered


def _is(row: Sequence[Any], types: Sequence[type | tuple[type, ...]]) -> bool:
    return len(row) == len(types) and all(map(isinstance, row, types))


def _time(seconds: float) -> datetime | None:
    with suppress(OverflowError, ValueError, OSError):
        return datetime.fromtimestamp(seconds, UTC)
    return None
