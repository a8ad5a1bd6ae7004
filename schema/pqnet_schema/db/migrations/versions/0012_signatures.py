"""Flicker signatures in the records."""

from alembic import op

revision = "0012"
down_revision = "0011"

_STATEMENTS = ("ALTER TABLE record ADD COLUMN signature bytea",)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
