"""Points' file patterns, settings by date, former ids and history; corrections and held mail."""

from alembic import op

revision = "0017"
down_revision = "0016"

_POINT = "point_key integer NOT NULL REFERENCES point (key) ON DELETE CASCADE"
_STATEMENTS = (
    "ALTER TABLE point ADD files text[] NOT NULL DEFAULT '{}', ADD earlier jsonb",
    f"CREATE TABLE former_id (id text PRIMARY KEY, {_POINT})",
    """CREATE TABLE setting_change (
        number integer PRIMARY KEY, changed_at timestamptz NOT NULL DEFAULT now(), changed_by text NOT NULL,
        command text NOT NULL, reason text
    )""",
    f"""CREATE TABLE point_change (
        number integer REFERENCES setting_change (number), {_POINT}, before jsonb, after jsonb NOT NULL,
        PRIMARY KEY (number, point_key)
    )""",
    "CREATE INDEX point_change_point ON point_change (point_key)",
    "ALTER TABLE report ADD findings jsonb, ADD released_at timestamptz",
    "ALTER TABLE mailing ADD held text",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
