"""Reports of months, quarters and years, and the span of each point's latest imported recording."""

from alembic import op

revision = "0009"
down_revision = "0008"

_STATEMENTS = (
    "ALTER TABLE report ADD COLUMN period text NOT NULL DEFAULT ''",
    "DROP INDEX report_issue",
    "CREATE UNIQUE INDEX report_issue ON report (monday, point_key, revision, period) NULLS NOT DISTINCT",
    """CREATE TABLE latest_recording (
        point_key integer PRIMARY KEY REFERENCES point (key) ON DELETE CASCADE,
        starts timestamptz NOT NULL,
        ends timestamptz NOT NULL
    )""",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
