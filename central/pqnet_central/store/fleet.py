"""Heartbeats in, the health of every point out."""

from datetime import datetime, timedelta
from typing import Literal, get_args

from pydantic import BaseModel, Field
from sqlalchemy import Connection, and_, or_, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_schema.db.fleet import heartbeat as heartbeats
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.wire import Heartbeat

State = Literal[
    "silent", "problem", "backlog", "never_heard", "clock", "signal", "ok", "finished", "no_agent"
]
"""The most urgent first."""
_FLEET = text("""
    SELECT f.*, c.ahead AS signature_offset, c.drift_ppm AS signature_drift, c.measured_at AS signature_time
    FROM fleet_status f LEFT JOIN signature_clock c USING (point_key) ORDER BY point""")
NEEDS_ATTENTION: tuple[State, ...] = get_args(State)[: get_args(State).index("ok")]


class PointHealth(BaseModel):
    """What is known of the agent at one point."""

    point: str
    state: State
    last_heard: datetime | None
    last_record: datetime | None = Field(description="Start of the newest stored record")
    version: str | None
    clock_offset: float | None = Field(description="Seconds that the agent's clock is ahead of the centre's")
    backlog: int | None = Field(description="Records and events that wait in its spool")
    oldest_pending: datetime | None = Field(description="Since when the oldest of them has waited")
    backlog_growing: bool | None
    set_aside: int | None = Field(description="Records and events that the centre refused")
    spool_bytes: int | None
    signal: list[str] | None
    problem: str | None
    signature_offset: float | None = Field(
        default=None, description="Seconds that its clock is ahead of the points that share its flicker"
    )
    signature_drift: float | None = Field(default=None, description="Its drift against them, in ppm")
    signature_time: datetime | None = Field(default=None, description="When flicker signatures showed that")

    @property
    def signature_clock(self) -> str | None:
        """The offset and drift in words."""
        if self.signature_offset is None or self.signature_drift is None:
            return None
        return f"{1000 * self.signature_offset:+z.0f} ms, {self.signature_drift:+z.2f} ppm"

    @property
    def urgency(self) -> int:
        """Lowest for what needs attention most."""
        return get_args(State).index(self.state)

    @property
    def remarks(self) -> str | None:
        """What the agent reports, in words."""
        remarks = [self.problem, *(mark.replace("_", " ") for mark in self.signal or ())]
        remarks += [f"{self.set_aside:,} set aside"] if self.set_aside else []
        remarks += ["backlog growing"] if self.backlog_growing else []
        return "; ".join(filter(None, remarks)) or None


def store_heartbeat(connection: Connection, point_key: int, beat: Heartbeat, received: datetime) -> float:
    """Keep the latest heartbeat of a point. Returns the agent's clock offset in seconds."""
    clock_offset = round((beat.sent_at - received).total_seconds(), 3)
    values = beat.model_dump(exclude={"sent_at", "longest_wait"}) | {
        "last_heard": received,
        "clock_offset": clock_offset,
        "oldest_pending": received - timedelta(seconds=beat.longest_wait) if beat.backlog else None,
    }
    # Heartbeats come more often than records, so an unchanged backlog keeps the trend it had.
    before = heartbeats.c
    grew = or_(before.backlog < beat.backlog, and_(before.backlog == beat.backlog, before.backlog_growing))
    growing = grew if beat.longest_wait > INTERVAL_SECONDS else False
    connection.execute(
        insert(heartbeats)
        .values(point_key=point_key, backlog_growing=False, **values)
        .on_conflict_do_update(index_elements=["point_key"], set_=values | {"backlog_growing": growing})
    )
    return clock_offset


def load_fleet(connection: Connection) -> list[PointHealth]:
    """Every point, by id."""
    rows = connection.execute(_FLEET).mappings()
    return [PointHealth.model_validate(dict(row)) for row in rows]
