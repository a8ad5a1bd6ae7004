"""A stored source has no bus where that cannot be told. Version 0.1 stored the best guess there."""

from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.execute(
        """UPDATE flicker_source s SET bus = NULL, confidence = 'low'
        WHERE feeder_point IS NULL AND NOT EXISTS (
            SELECT FROM source_candidate c
            WHERE (c.first_day, c.number) = (s.first_day, s.number) AND c.score >= 0.5
        )"""
    )
