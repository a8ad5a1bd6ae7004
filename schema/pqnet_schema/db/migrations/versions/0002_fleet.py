"""Tokens and heartbeats."""

from alembic import op

revision = "0002"
down_revision = "0001"

_STATEMENTS = (
    """CREATE TABLE token (
        id text PRIMARY KEY,
        digest bytea NOT NULL,
        role text NOT NULL,
        name text,
        created timestamptz NOT NULL DEFAULT now(),
        last_used timestamptz,
        revoked timestamptz)""",
    """CREATE TABLE token_point (
        token_id text REFERENCES token (id) ON DELETE CASCADE,
        point_key integer REFERENCES point (key) ON DELETE CASCADE,
        PRIMARY KEY (token_id, point_key))""",
    "CREATE INDEX token_point_point ON token_point (point_key)",
    """CREATE TABLE heartbeat (
        point_key integer PRIMARY KEY REFERENCES point (key) ON DELETE CASCADE,
        last_heard timestamptz NOT NULL,
        version text NOT NULL,
        clock_offset double precision NOT NULL,
        backlog bigint NOT NULL,
        oldest_pending timestamptz,
        backlog_growing boolean NOT NULL,
        set_aside bigint NOT NULL,
        spool_bytes bigint NOT NULL,
        signal text[] NOT NULL,
        problem text,
        finished boolean NOT NULL)""",
    """CREATE VIEW fleet_status AS
    SELECT p.key AS point_key,
           p.id AS point,
           CASE
               WHEN (h.last_heard IS NULL OR h.last_heard < now() - interval '15 minutes') AND NOT EXISTS (
                   SELECT FROM token_point tp JOIN token t ON t.id = tp.token_id
                   WHERE tp.point_key = p.key AND (t.revoked IS NULL OR t.revoked > now())
               ) THEN 'no_agent'
               WHEN h.last_heard IS NULL THEN 'never_heard'
               WHEN NOT h.finished AND h.last_heard < now() - interval '15 minutes' THEN 'silent'
               WHEN h.problem IS NOT NULL OR h.set_aside > 0 THEN 'problem'
               WHEN h.finished THEN 'finished'
               WHEN h.oldest_pending < h.last_heard - interval '30 minutes' THEN 'backlog'
               WHEN abs(h.clock_offset) > 2 THEN 'clock'
               WHEN cardinality(h.signal) > 0 THEN 'signal'
               ELSE 'ok'
           END AS state,
           h.last_heard,
           (SELECT r.start FROM record r WHERE r.point_key = p.key ORDER BY r.start DESC LIMIT 1)
               AS last_record,
           h.version, h.clock_offset, h.backlog, h.oldest_pending, h.backlog_growing, h.set_aside,
           h.spool_bytes, h.signal, h.problem
    FROM point p LEFT JOIN heartbeat h ON h.point_key = p.key""",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
