"""The rows at the two ends of an imported file, kept until the next file completes their interval."""

from sqlalchemy import Column, DateTime, ForeignKey, Integer, Table
from sqlalchemy.dialects.postgresql import JSONB

from pqnet_schema.db import provenance
from pqnet_schema.db.base import metadata, point_key

# `parts`: a list, with the rows that one run had for the interval from `start`, for each set of columns.
interval_part = Table(
    "interval_part",
    metadata,
    point_key(),
    Column("start", DateTime(timezone=True), primary_key=True),
    Column(
        "import_id", Integer, ForeignKey(provenance.import_run.c.id, ondelete="CASCADE"), primary_key=True
    ),
    Column("parts", JSONB, nullable=False),
)
