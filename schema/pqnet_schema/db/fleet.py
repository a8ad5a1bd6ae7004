"""Who may talk to the centre, and what the agents last said. The view `fleet_status` sums it up."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import ARRAY

from pqnet_schema.db.base import metadata, point_key

# `revoked` lies in the future while a rotated token is in its period of grace.
token = Table(
    "token",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", LargeBinary, nullable=False),
    Column("role", Text, nullable=False),
    Column("name", Text),
    Column("created", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Column("last_used", DateTime(timezone=True)),
    Column("revoked", DateTime(timezone=True)),
)

token_point = Table(
    "token_point",
    metadata,
    Column("token_id", Text, ForeignKey("token.id", ondelete="CASCADE"), primary_key=True),
    point_key(),
    Index("token_point_point", "point_key"),
)

# The latest heartbeat of each point. Times are the centre's, so an agent's wrong clock hides nothing.
heartbeat = Table(
    "heartbeat",
    metadata,
    point_key(),
    Column("last_heard", DateTime(timezone=True), nullable=False),
    Column("version", Text, nullable=False),
    Column("clock_offset", Double, nullable=False),
    Column("backlog", BigInteger, nullable=False),
    Column("oldest_pending", DateTime(timezone=True)),
    Column("backlog_growing", Boolean, nullable=False),
    Column("set_aside", BigInteger, nullable=False),
    Column("spool_bytes", BigInteger, nullable=False),
    Column("signal", ARRAY(Text), nullable=False),
    Column("problem", Text),
    Column("finished", Boolean, nullable=False),
)
