"""Readers' tokens that see only some points."""

from sqlalchemy import Column, ForeignKey, Table, Text

from pqnet_schema.db.base import metadata, point_key

# A row of its own, so that a token whose last point is deleted sees nothing rather than everything.
limited_reader = Table(
    "limited_reader",
    metadata,
    Column("token_id", Text, ForeignKey("token.id", ondelete="CASCADE"), primary_key=True),
)

reader_point = Table(
    "reader_point",
    metadata,
    Column("token_id", Text, ForeignKey("limited_reader.token_id", ondelete="CASCADE"), primary_key=True),
    point_key(),
)
