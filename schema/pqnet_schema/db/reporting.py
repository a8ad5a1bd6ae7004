"""Reports as they were issued, who was mailed them, and the recording that they are about by default."""

from sqlalchemy import (
    Column,
    Date,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB

from pqnet_schema.db.base import metadata, point_key

# `point_key` is null for the network's report. `basis` names the results that the report was last found to
# agree with, and `digest` what it says. The files never change; HTML and PDF may be compressed.
# A point's week has a frozen `document`, which gives way to the `bundle` of its files when one is first
# needed. Version 0.2.0 made them one by one, and a file that it made counts before the bundle's.
# `period` is empty for a week. For a month, quarter or year it is its label, and `monday` its first.
# `findings` is what a correction is compared with; null if the report was issued by an earlier version.
report = Table(
    "report",
    metadata,
    Column("key", Integer, Identity(), primary_key=True),
    Column("monday", Date, nullable=False),
    Column("point_key", Integer, ForeignKey("point.key", ondelete="CASCADE")),
    Column("revision", Integer, nullable=False),
    Column("basis", Text, nullable=False),
    Column("digest", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("summary", Text, nullable=False),
    Column("html", LargeBinary),
    Column("pdf", LargeBinary),
    Column("xlsx", LargeBinary),
    Column("made_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Column("period", Text, nullable=False, server_default=""),
    Column("findings", JSONB(none_as_null=True)),
    Column("released_at", DateTime(timezone=True)),
    Column("document", LargeBinary),
    Column("bundle", LargeBinary),
    Index(
        "report_issue",
        "monday",
        "point_key",
        "revision",
        "period",
        unique=True,
        postgresql_nulls_not_distinct=True,
    ),
)

# A mailing waits until it has either `sent_at` or a `refusal`. `held` says why it waits for a person.
mailing = Table(
    "mailing",
    metadata,
    Column("report_key", Integer, ForeignKey("report.key", ondelete="CASCADE"), primary_key=True),
    Column("recipient", Text, primary_key=True),
    Column("sent_at", DateTime(timezone=True)),
    Column("refusal", Text),
    Column("held", Text),
)

# The span of the import that brought the point's latest records.
latest_recording = Table(
    "latest_recording",
    metadata,
    point_key(),
    Column("starts", DateTime(timezone=True), nullable=False),
    Column("ends", DateTime(timezone=True), nullable=False),
)
