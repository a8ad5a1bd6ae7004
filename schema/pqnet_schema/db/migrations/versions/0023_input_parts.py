"""What a large import read is kept in parts."""

from alembic import op

revision = "0023"
down_revision = "0022"


def upgrade() -> None:
    op.execute("""CREATE TABLE import_input_part (
        input_id integer REFERENCES import_input ON DELETE CASCADE, number integer, data bytea NOT NULL,
        PRIMARY KEY (input_id, number)
    )""")
    op.execute("ALTER TABLE import_input_part ALTER data SET STORAGE EXTERNAL")  # It comes compressed.
