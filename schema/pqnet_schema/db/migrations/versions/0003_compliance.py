"""Rule sets, assessments and campaigns."""

from alembic import op

revision = "0003"
down_revision = "0002"

_TABLES = """
CREATE TABLE rule_text (digest text PRIMARY KEY, text text NOT NULL);

CREATE TABLE rule_set (
    name text PRIMARY KEY,
    digest text NOT NULL REFERENCES rule_text (digest),
    loaded_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE assessment (
    point_key integer REFERENCES point (key) ON DELETE CASCADE,
    monday date,
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    rules text NOT NULL,
    rules_digest text NOT NULL,
    data_revision bigint NOT NULL,
    findings_digest text NOT NULL,
    revision integer NOT NULL,
    provisional boolean NOT NULL,
    verdict text NOT NULL,
    reason text NOT NULL,
    coverage double precision NOT NULL,
    simulated boolean NOT NULL,
    heading_for_failure boolean NOT NULL,
    worst_quantity text,
    worst_phase smallint,
    worst_margin_percent double precision,
    headline jsonb NOT NULL,
    assessed_at timestamptz NOT NULL,
    PRIMARY KEY (point_key, monday)
);
CREATE INDEX assessment_monday ON assessment (monday);

CREATE TABLE assessment_revision (
    point_key integer REFERENCES point (key) ON DELETE CASCADE,
    monday date,
    revision integer,
    result jsonb NOT NULL,
    PRIMARY KEY (point_key, monday, revision)
);

CREATE TABLE job_failure (
    job text,
    monday date,
    point text,
    attempts integer NOT NULL,
    error text NOT NULL,
    failed_at timestamptz NOT NULL,
    PRIMARY KEY (job, monday, point)
);

CREATE TABLE campaign (id text PRIMARY KEY, title text);

CREATE TABLE stay (
    campaign text REFERENCES campaign (id) ON DELETE CASCADE,
    device text,
    point_key integer REFERENCES point (key) ON DELETE CASCADE,
    starts timestamptz,
    ends timestamptz,
    PRIMARY KEY (campaign, device, point_key, starts)
);
"""


def upgrade() -> None:
    op.execute(_TABLES)
