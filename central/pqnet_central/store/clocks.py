"""The latest clock offset that signatures showed for each point."""

from datetime import timedelta
from typing import TYPE_CHECKING

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from pqnet_schema.db import core
from pqnet_schema.db.signatures import signature_clock
from pqnet_schema.periods import Span
from pqnet_schema.records import INTERVAL_SECONDS

if TYPE_CHECKING:
    from pqnet_central.analysis.signatures.measurement import MeasuredShares


def store_clocks(connection: Connection, span: Span, measured: "MeasuredShares") -> None:
    """A result for an earlier time does not replace a later one."""
    if not measured.clocks:
        return
    keys = {row.id: row.key for row in connection.execute(select(core.point.c.id, core.point.c.key))}
    rows = [
        {
            "point_key": keys[clock.point],
            "reference_key": keys[clock.reference],
            "measured_at": span.start + timedelta(seconds=INTERVAL_SECONDS * (clock.interval + 1)),
            "ahead": round(clock.offset, 4),
            "uncertainty": round(clock.uncertainty, 4),
            "drift_ppm": round(1e6 * clock.drift, 3),
        }
        for clock in measured.clocks
    ]
    statement = insert(signature_clock)
    newer = statement.excluded.measured_at >= signature_clock.c.measured_at
    values = {name: statement.excluded[name] for name in rows[0]}
    connection.execute(
        statement.on_conflict_do_update(index_elements=["point_key"], set_=values, where=newer), rows
    )
