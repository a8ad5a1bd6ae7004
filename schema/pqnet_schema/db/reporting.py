"""Reports as they were issued, and who was mailed them."""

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

from pqnet_schema.db.base import metadata

# `point_key` is null for the network's report. `basis` names the results that the report was last found to
# agree with, and `digest` what it says. The files never change; the HTML is compressed with gzip.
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
    Column("html", LargeBinary, nullable=False),
    Column("pdf", LargeBinary, nullable=False),
    Column("xlsx", LargeBinary, nullable=False),
    Column("made_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Index("report_issue", "monday", "point_key", "revision", unique=True, postgresql_nulls_not_distinct=True),
)

# A mailing waits until it has either `sent_at` or a `refusal`.
mailing = Table(
    "mailing",
    metadata,
    Column("report_key", Integer, ForeignKey("report.key", ondelete="CASCADE"), primary_key=True),
    Column("recipient", Text, primary_key=True),
    Column("sent_at", DateTime(timezone=True)),
    Column("refusal", Text),
)
