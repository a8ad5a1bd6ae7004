"""Switching states; and by week, flicker sources and dip incidents, with the names of that time."""

from typing import Any

from sqlalchemy import Boolean, Column, Date, DateTime, Double, ForeignKey, Integer, Table, Text, Time, func
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_schema.db.base import metadata

_Time = DateTime(timezone=True)

switching = Table(
    "switching",
    metadata,
    Column("id", Text, primary_key=True),
    Column("opened", ARRAY(Text), nullable=False),
    Column("closed", ARRAY(Text), nullable=False),
    Column("infeeds_off", ARRAY(Text), nullable=False),
    Column("infeed_factor", Double, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("start", _Time),
    Column("end", _Time),
    Column("daily_from", Time),
    Column("daily_to", Time),
)

# `document` is the whole result; `revision` identifies the records, network and limits it was made from.
location = Table(
    "location",
    metadata,
    Column("first_day", Date, primary_key=True),
    Column("start", _Time, nullable=False),
    Column("end", _Time, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("summary", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("revision", Text, nullable=False),
    Column("located_at", _Time, nullable=False, server_default=func.now()),
    Column("document", JSONB, nullable=False),
)


def _part_of_week(name: str, *columns: Column[Any]) -> Table:
    week = Column("first_day", Date, ForeignKey("location.first_day", ondelete="CASCADE"), primary_key=True)
    return Table(name, metadata, week, *columns)


flicker_source = _part_of_week(
    "flicker_source",
    Column("number", Integer, primary_key=True),
    Column("bus", Text),
    Column("confidence", Text, nullable=False),
    Column("summary", Text, nullable=False),
    Column("monitored", Boolean, nullable=False),
    Column("feeder_point", Text),
    Column("next_monitor", Text),
    Column("loudest_point", Text, nullable=False),
    Column("pst95", Double, nullable=False),
    Column("active_percent", Double, nullable=False),
)

source_candidate = _part_of_week(
    "source_candidate",
    Column("number", Integer, primary_key=True),
    Column("rank", Integer, primary_key=True),
    Column("bus", Text, nullable=False),
    Column("score", Double, nullable=False),
    Column("reason", Text, nullable=False),
)

source_share = _part_of_week(
    "source_share",
    Column("number", Integer, primary_key=True),
    Column("point", Text, primary_key=True),
    Column("share", Double, nullable=False),
    Column("plt95", Double),
    Column("plt95_without", Double),
    Column("plt_limit", Double),
)

source_activity = _part_of_week(
    "source_activity",
    Column("number", Integer, primary_key=True),
    Column("start", _Time, primary_key=True),
    Column("pst", Double, nullable=False),
)

flicker_flow = _part_of_week(
    "flicker_flow",
    Column("point", Text, primary_key=True),
    Column("bus", Text, nullable=False),
    Column("branch", Text),
    Column("far_bus", Text),
    Column("feeder", Text),
    Column("watts", Double),
    Column("towards_bus_percent", Double, nullable=False),
    Column("away_percent", Double, nullable=False),
)

incident = _part_of_week(
    "incident",
    Column("number", Integer, primary_key=True),
    Column("start", _Time, nullable=False),
    Column("duration", Double),
    Column("origin_bus", Text),
    Column("origin_point", Text),
    Column("reason", Text, nullable=False),
)

incident_point = _part_of_week(
    "incident_point",
    Column("number", Integer, primary_key=True),
    Column("point", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("start", _Time, nullable=False),
    Column("duration", Double),
    Column("residual_percent", Double, nullable=False),
    Column("direction", Text, nullable=False),
)
