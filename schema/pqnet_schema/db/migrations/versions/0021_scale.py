"""Reports drawn when first needed, a fleet view that reads no records, and the running week's rows."""

from alembic import op

revision = "0021"
down_revision = "0020"

_STATEMENTS = (
    """ALTER TABLE report ADD document bytea,
        ALTER html DROP NOT NULL, ALTER pdf DROP NOT NULL, ALTER xlsx DROP NOT NULL""",
    "ALTER TABLE point_week ADD last_record timestamptz, ADD appends bigint NOT NULL DEFAULT 0",
    """UPDATE point_week w SET last_record = (
        SELECT start FROM record WHERE point_key = w.point_key AND start >= w.starts AND start < w.ends
        ORDER BY start DESC LIMIT 1)""",
    """CREATE UNLOGGED TABLE running_week (
        point_key integer, monday date, first_row integer, basis text NOT NULL, rows bytea NOT NULL,
        PRIMARY KEY (point_key, monday, first_row),
        FOREIGN KEY (point_key, monday) REFERENCES point_week ON DELETE CASCADE
    )""",
    # Measured values hardly compress, and trying costs more than reading them again.
    "ALTER TABLE running_week ALTER rows SET STORAGE EXTERNAL",
)
_LAST_RECORD = """(SELECT w.last_record FROM point_week w
    WHERE w.point_key = p.key AND w.last_record IS NOT NULL ORDER BY w.monday DESC LIMIT 1) AS last_record"""


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
    earlier = op.get_bind().exec_driver_sql("SELECT pg_get_viewdef('fleet_status')").scalar_one()
    before, _, rest = earlier.partition("( SELECT r.start")
    op.execute(
        f"CREATE OR REPLACE VIEW fleet_status AS {before}{_LAST_RECORD}{rest.partition('AS last_record')[2]}"
    )
