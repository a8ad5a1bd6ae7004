"""A report's three files in one bundle."""

from alembic import op

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.execute("ALTER TABLE report ADD bundle bytea")
    op.execute("ALTER TABLE report ALTER bundle SET STORAGE EXTERNAL")  # It is compressed already.
