"""The rows of intervals that an imported file covers only in part."""

from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.execute(
        """CREATE TABLE interval_part (
            point_key integer NOT NULL REFERENCES point (key) ON DELETE CASCADE,
            start timestamptz,
            import_id integer REFERENCES import_run (id) ON DELETE CASCADE,
            parts jsonb NOT NULL,
            PRIMARY KEY (point_key, start, import_id)
        )"""
    )
