"""Flicker sources and incidents."""

from alembic import op

revision = "0004"
down_revision = "0003"

_WEEK = "first_day date REFERENCES location ON DELETE CASCADE"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE location (
            first_day date PRIMARY KEY,
            start timestamptz NOT NULL,
            "end" timestamptz NOT NULL,
            outcome text NOT NULL,
            summary text NOT NULL,
            simulated boolean NOT NULL,
            revision text NOT NULL,
            located_at timestamptz NOT NULL DEFAULT now(),
            document jsonb NOT NULL
        )
    """)
    op.execute(f"""
        CREATE TABLE flicker_source (
            {_WEEK},
            number integer,
            bus text,
            confidence text NOT NULL,
            summary text NOT NULL,
            monitored boolean NOT NULL,
            feeder_point text,
            next_monitor text,
            loudest_point text NOT NULL,
            pst95 double precision NOT NULL,
            active_percent double precision NOT NULL,
            PRIMARY KEY (first_day, number)
        )
    """)
    op.execute(f"""
        CREATE TABLE source_candidate (
            {_WEEK},
            number integer,
            rank integer,
            bus text NOT NULL,
            score double precision NOT NULL,
            reason text NOT NULL,
            PRIMARY KEY (first_day, number, rank)
        )
    """)
    op.execute(f"""
        CREATE TABLE source_share (
            {_WEEK},
            number integer,
            point text,
            share double precision NOT NULL,
            plt95 double precision,
            plt95_without double precision,
            plt_limit double precision,
            PRIMARY KEY (first_day, number, point)
        )
    """)
    op.execute(f"""
        CREATE TABLE source_activity (
            {_WEEK},
            number integer,
            start timestamptz,
            pst double precision NOT NULL,
            PRIMARY KEY (first_day, number, start)
        )
    """)
    op.execute(f"""
        CREATE TABLE flicker_flow (
            {_WEEK},
            point text,
            bus text NOT NULL,
            branch text,
            far_bus text,
            feeder text,
            watts double precision,
            towards_bus_percent double precision NOT NULL,
            away_percent double precision NOT NULL,
            PRIMARY KEY (first_day, point)
        )
    """)
    op.execute(f"""
        CREATE TABLE incident (
            {_WEEK},
            number integer,
            start timestamptz NOT NULL,
            duration double precision,
            origin_bus text,
            origin_point text,
            reason text NOT NULL,
            PRIMARY KEY (first_day, number)
        )
    """)
    op.execute(f"""
        CREATE TABLE incident_point (
            {_WEEK},
            number integer,
            point text,
            kind text NOT NULL,
            start timestamptz NOT NULL,
            duration double precision,
            residual_percent double precision NOT NULL,
            direction text NOT NULL,
            PRIMARY KEY (first_day, number, point)
        )
    """)
