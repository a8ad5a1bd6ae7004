"""The audit trail: who changed what in the store, when and why."""

from sqlalchemy import BigInteger, Column, DateTime, ForeignKey, Identity, Index, Integer, Table, Text, func
from sqlalchemy.dialects.postgresql import JSONB

from pqnet_schema.db.base import metadata

# Rows are only ever added. `point` is the id at the time, so that a row outlives its point.
audit = Table(
    "audit",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("changed_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Column("changed_by", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("point_key", Integer, ForeignKey("point.key", ondelete="SET NULL")),
    Column("point", Text),
    Column("text", Text, nullable=False),
    Column("reason", Text),
    Column("details", JSONB, nullable=False),
    Index("audit_point", "point_key"),
)
