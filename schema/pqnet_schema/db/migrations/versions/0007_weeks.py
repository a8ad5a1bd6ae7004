"""Keeps the list of weeks, and the scheduler's questions, quick when a store holds years."""

from alembic import op

revision = "0007"
down_revision = "0006"

_STATEMENTS = (
    "DROP INDEX assessment_monday",
    """CREATE INDEX assessment_standing ON assessment (monday, point_key)
    INCLUDE (data_revision, revision, provisional, rules_digest, assessed_at, verdict)""",
    # From week to week through the indexes, where DISTINCT would read a row for every point.
    """CREATE VIEW pq.weeks AS
    WITH RECURSIVE found (week) AS (
        SELECT least((SELECT min(monday) FROM point_week), (SELECT min(monday) FROM assessment))
        UNION ALL
        SELECT least((SELECT min(monday) FROM point_week WHERE monday > week),
                     (SELECT min(monday) FROM assessment WHERE monday > week))
        FROM found WHERE week IS NOT NULL
    )
    SELECT week,
           coalesce((SELECT min(monday) FROM point_week WHERE monday >= week AND records > 0) = week, false)
               AS has_records
    FROM found WHERE week IS NOT NULL""",
    "COMMENT ON VIEW pq.weeks IS 'The weeks in which any point has data or a verdict.'",
    "COMMENT ON COLUMN pq.weeks.week IS 'Monday of the week'",
    "COMMENT ON COLUMN pq.weeks.has_records IS 'False if it has only events, or its records have expired'",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
