"""What the spool can tell about a point."""

import sqlite3
from datetime import datetime

from pydantic import BaseModel

from pqnet_edge.spool.batches import Kind

_STATUS_QUERY = """
    SELECT counts.*, last_contact, clock_offset, problem, excerpts_dropped,
           (SELECT moment FROM latest WHERE point = ?1 AND kind = 'record') AS measured_until
    FROM (SELECT sum(refusal IS NULL AND kind = 'record') AS records,
                 sum(refusal IS NULL AND kind = 'event') AS events,
                 count(refusal) AS set_aside,
                 min(CASE WHEN refusal IS NULL THEN added END) AS waiting_since
          FROM item WHERE point = ?1) AS counts
    LEFT JOIN point ON point.id = ?1"""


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


def read_status(db: sqlite3.Connection, point: str) -> PointStatus:
    cursor = db.execute(_STATUS_QUERY, (point,))
    row = dict(zip((column[0] for column in cursor.description), cursor.fetchone(), strict=True))
    return PointStatus(point=point, **{name: value for name, value in row.items() if value is not None})
