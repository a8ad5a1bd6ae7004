"""Readers who see only some points, and the causes and notes that people give to events."""

from alembic import op

revision = "0008"
down_revision = "0007"

_STATEMENTS = (
    """CREATE TABLE limited_reader (
        token_id text PRIMARY KEY REFERENCES token (id) ON DELETE CASCADE
    )""",
    """CREATE TABLE reader_point (
        token_id text REFERENCES limited_reader (token_id) ON DELETE CASCADE,
        point_key integer REFERENCES point (key) ON DELETE CASCADE,
        PRIMARY KEY (token_id, point_key)
    )""",
    """CREATE TABLE event_note (
        point_key integer REFERENCES point (key) ON DELETE CASCADE,
        start timestamptz,
        kind text,
        cause text,
        note text,
        changed timestamptz NOT NULL DEFAULT now(),
        PRIMARY KEY (point_key, start, kind)
    )""",
    """CREATE VIEW pq.event_causes AS
    SELECT p.id AS point, start, kind, n.cause, n.note, n.changed
    FROM event_note n JOIN event USING (point_key, start, kind) JOIN point p ON p.key = point_key""",
    "COMMENT ON VIEW pq.event_causes IS 'What people noted of events. Join events by point, start and kind.'",
    "COMMENT ON COLUMN pq.event_causes.point IS 'Id of the point'",
    "COMMENT ON COLUMN pq.event_causes.start IS 'When the event began'",
    "COMMENT ON COLUMN pq.event_causes.kind IS 'Its kind'",
    "COMMENT ON COLUMN pq.event_causes.cause IS 'A word or two to group by, such as lightning'",
    "COMMENT ON COLUMN pq.event_causes.note IS 'Free text'",
    "COMMENT ON COLUMN pq.event_causes.changed IS 'When either was last set'",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
