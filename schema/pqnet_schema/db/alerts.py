"""Alerts, their outbox, and what they have told so far."""

from sqlalchemy import (
    Boolean,
    Column,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_schema.db.base import metadata, point_key

_TIME = DateTime(timezone=True)

# As it was sent, so with the points' ids of that time. `id` is the same at every try.
alert = Table(
    "alert",
    metadata,
    Column("key", Integer, Identity(), primary_key=True),
    Column("id", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("points", ARRAY(Text), nullable=False),
    Column("title", Text, nullable=False),
    Column("details", ARRAY(Text), nullable=False),
    Column("page", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("raised_at", _TIME, nullable=False),
)

# `recipient` is empty for the webhook, whose address is a secret. `error` is that of the last try.
alert_delivery = Table(
    "alert_delivery",
    metadata,
    Column("alert_key", Integer, ForeignKey("alert.key", ondelete="CASCADE"), primary_key=True),
    Column("channel", Text, primary_key=True),
    Column("recipient", Text, primary_key=True),
    Column("state", Text, nullable=False, server_default="waiting"),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("error", Text),
    Column("retry_at", _TIME),
    Index("alert_delivery_waiting", "channel", "alert_key", postgresql_where=text("state = 'waiting'")),
)

# Dips and interruptions, written in the transaction that stores them. `told_at` is null until an alert has
# covered one. No foreign key to the event, so that an import that is undone and made again is told once.
alert_event = Table(
    "alert_event",
    metadata,
    point_key(),
    Column("start", _TIME, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("received", _TIME, nullable=False, server_default=func.now()),
    Column("told_at", _TIME),
    Index("alert_event_told", "told_at"),
    Index("alert_event_start", "start"),
)

# Trouble that was told and has not ended. `subject` tells apart those of one kind at one point.
alert_condition = Table(
    "alert_condition",
    metadata,
    point_key(),
    Column("kind", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("facts", JSONB, nullable=False),
)

# One row: when alerts were last looked for, and when that began again after a pause.
alert_watch = Table(
    "alert_watch",
    metadata,
    Column("key", Integer, primary_key=True, autoincrement=False),
    Column("last_round", _TIME, nullable=False),
    Column("resumed", _TIME),
)
