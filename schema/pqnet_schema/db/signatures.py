"""What flicker signatures measure: how well each share is known, and the clocks' offsets."""

from sqlalchemy import REAL, Column, Date, DateTime, Double, ForeignKey, Integer, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY

from pqnet_schema.db.base import metadata, point_key

# `transfer` is a value with the two ends of its interval, and `hourly` holds such three for each hour.
share_detail = Table(
    "share_detail",
    metadata,
    Column("first_day", Date, ForeignKey("location.first_day", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("point", Text, primary_key=True),
    Column("basis", Text, nullable=False),
    Column("low", Double, nullable=False),
    Column("high", Double, nullable=False),
    Column("transfer", ARRAY(Double)),
    Column("hourly", ARRAY(REAL, dimensions=2)),
)

# Seconds that a point's clock was ahead of its reference point's, at the latest time that was analysed.
signature_clock = Table(
    "signature_clock",
    metadata,
    point_key(),
    Column("reference_key", Integer, ForeignKey("point.key", ondelete="CASCADE"), nullable=False),
    Column("measured_at", DateTime(timezone=True), nullable=False),
    Column("ahead", Double, nullable=False),
    Column("uncertainty", Double, nullable=False),
    Column("drift_ppm", Double, nullable=False),
)
