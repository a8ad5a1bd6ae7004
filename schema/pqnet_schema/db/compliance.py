"""Rule sets, weekly verdicts, survey campaigns, and jobs that failed."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_schema.db.base import metadata, point_key

_TIME = DateTime(timezone=True)

# Every version of every rule set that was loaded or judged by, under the digest of its content.
rule_text = Table(
    "rule_text",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("text", Text, nullable=False),
)

# The current version of each of the utility's own rule sets.
rule_set = Table(
    "rule_set",
    metadata,
    Column("name", Text, primary_key=True),
    Column("digest", Text, ForeignKey("rule_text.digest"), nullable=False),
    Column("loaded_at", _TIME, nullable=False, server_default=func.now()),
)

# The latest result of each point-week, slim enough to scan for a whole network. `data_revision` is the
# `point_week.revision` that it was made at. `revision` is 0 while the week runs and 1 when it has closed,
# and rises whenever the findings change after that. `headline` holds the worst check of each quantity.
assessment = Table(
    "assessment",
    metadata,
    point_key(),
    Column("monday", Date, primary_key=True),
    Column("starts_at", _TIME, nullable=False),
    Column("ends_at", _TIME, nullable=False),
    Column("rules", Text, nullable=False),
    Column("rules_digest", Text, nullable=False),
    Column("data_revision", BigInteger, nullable=False),
    Column("findings_digest", Text, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("provisional", Boolean, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("coverage", Double, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("heading_for_failure", Boolean, nullable=False),
    Column("worst_quantity", Text),
    Column("worst_phase", SmallInteger),
    Column("worst_margin_percent", Double),
    Column("headline", JSONB, nullable=False),
    Column("assessed_at", _TIME, nullable=False),
    Column("doubts", ARRAY(Text), nullable=False, server_default="{}"),
    Column("not_covered", ARRAY(Text), nullable=False, server_default="{}"),
    Column("verdict_without_exclusions", Text),
    # It holds all that the scheduler asks, which then need not read years of wide rows every minute.
    Index(
        "assessment_standing",
        "monday",
        "point_key",
        postgresql_include=[
            "data_revision",
            "revision",
            "provisional",
            "rules_digest",
            "assessed_at",
            "verdict",
        ],
    ),
)

# The whole result, for each revision.
assessment_revision = Table(
    "assessment_revision",
    metadata,
    point_key(),
    Column("monday", Date, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("result", JSONB, nullable=False),
)

# Work whose last try failed or has not ended; `attempts` is 0 during a first try. `point` is empty for work
# on the whole network.
job_failure = Table(
    "job_failure",
    metadata,
    Column("job", Text, primary_key=True),
    Column("monday", Date, primary_key=True),
    Column("point", Text, primary_key=True),
    Column("attempts", Integer, nullable=False),
    Column("error", Text, nullable=False),
    Column("failed_at", _TIME, nullable=False),
)

campaign = Table(
    "campaign",
    metadata,
    Column("id", Text, primary_key=True),
    Column("title", Text),
)

# A mobile monitor's time at one point; `ends` is null while it is still there.
stay = Table(
    "stay",
    metadata,
    Column("campaign", Text, ForeignKey("campaign.id", ondelete="CASCADE"), primary_key=True),
    Column("device", Text, primary_key=True),
    point_key(),
    Column("starts", _TIME, primary_key=True),
    Column("ends", _TIME),
)

# A cache: the records that a running week was judged on, a piece for each time. It goes when the week closes.
running_week = Table(
    "running_week",
    metadata,
    Column("point_key", Integer, primary_key=True),
    Column("monday", Date, primary_key=True),
    Column("first_row", Integer, primary_key=True),
    Column("basis", Text, nullable=False),
    Column("rows", LargeBinary, nullable=False),
    ForeignKeyConstraint(
        ["point_key", "monday"], ["point_week.point_key", "point_week.monday"], ondelete="CASCADE"
    ),
    prefixes=["UNLOGGED"],
)
