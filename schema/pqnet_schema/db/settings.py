"""What points were called before, and how their settings were changed."""

from sqlalchemy import Column, DateTime, ForeignKey, Index, Integer, Table, Text, func
from sqlalchemy.dialects.postgresql import JSONB

from pqnet_schema.db.base import metadata, point_key

# Agents may still send under such an id, so no other point can take it.
former_id = Table(
    "former_id",
    metadata,
    Column("id", Text, primary_key=True),
    point_key(primary_key=False),
)

# One command that changed the settings of one point or of many.
setting_change = Table(
    "setting_change",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("changed_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Column("changed_by", Text, nullable=False),
    Column("command", Text, nullable=False),
    Column("reason", Text),
)

# `before` and `after` are the point's row. `before` is null if the change added the point.
point_change = Table(
    "point_change",
    metadata,
    Column("number", Integer, ForeignKey("setting_change.number"), primary_key=True),
    point_key(),
    Column("before", JSONB(none_as_null=True)),
    Column("after", JSONB, nullable=False),
    Index("point_change_point", "point_key"),
)
