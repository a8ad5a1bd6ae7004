"""Phases, vector groups, zero-sequence impedances and switching states in the network."""

from alembic import op

revision = "0010"
down_revision = "0009"

_STATEMENTS = (
    """ALTER TABLE branch ADD r0_pu double precision, ADD x0_pu double precision, ADD phases text,
    ADD vector_group text, ADD normally_open boolean NOT NULL DEFAULT false""",
    "ALTER TABLE infeed ADD r0_pu double precision, ADD x0_pu double precision",
    "ALTER TABLE point ADD phases text",
    """CREATE TABLE switching (
        id text CONSTRAINT pk_switching PRIMARY KEY,
        opened text[] NOT NULL,
        closed text[] NOT NULL,
        infeeds_off text[] NOT NULL,
        infeed_factor double precision NOT NULL,
        timezone text NOT NULL,
        start timestamptz,
        "end" timestamptz,
        daily_from time,
        daily_to time
    )""",
)


def upgrade() -> None:
    for statement in _STATEMENTS:
        op.execute(statement)
