"""A feeder's role in the flicker, its plant's net emission, and why an impedance was refused."""

from alembic import op
from sqlalchemy import text

revision = "0014"
down_revision = "0013"

_WORDS = {
    "flicker_role": "source, damped_source, damping or bystander",
    "impedance_refusal": "Why no estimate: too_few_changes, follows_voltage, misfit, uncertain or wiring",
}
_VALUES = (*(f"pst_plant_emission_{phase}" for phase in (1, 2, 3)), "improvement_factor", "impedance_misfit")


def upgrade() -> None:
    for name, kind in (dict.fromkeys(_WORDS, "text") | dict.fromkeys(_VALUES, "real")).items():
        op.execute(f"ALTER TABLE record ADD COLUMN {name} {kind}")
    view = op.get_bind().scalar(text("SELECT pg_get_viewdef('pq.records')"))
    columns, _, source = view.rpartition("\n   FROM ")
    added = ", ".join(f"r.{name}" for name in (*_WORDS, *_VALUES))
    op.execute(f"CREATE OR REPLACE VIEW pq.records AS {columns}, {added} FROM {source}")
    for name, comment in _WORDS.items():
        op.execute(f"COMMENT ON COLUMN pq.records.{name} IS $${comment}$$")
