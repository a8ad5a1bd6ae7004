"""What people say of events, apart from what was measured."""

from sqlalchemy import Column, DateTime, Table, Text, func

from pqnet_schema.db.base import metadata, point_key

# No foreign key to the event, so that a note outlives an import that is undone and made again.
event_note = Table(
    "event_note",
    metadata,
    point_key(),
    Column("start", DateTime(timezone=True), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("cause", Text),
    Column("note", Text),
    Column("changed", DateTime(timezone=True), nullable=False, server_default=func.now()),
)
