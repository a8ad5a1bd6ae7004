"""The ranges and hours of shares, and the clock offsets that signatures show."""

from alembic import op

revision = "0018"
down_revision = "0017"

_TABLES = (
    """CREATE TABLE share_detail (
        first_day date REFERENCES location (first_day) ON DELETE CASCADE,
        number integer,
        point text,
        basis text NOT NULL,
        low double precision NOT NULL,
        high double precision NOT NULL,
        transfer double precision[],
        hourly real[],
        PRIMARY KEY (first_day, number, point))""",
    """CREATE TABLE signature_clock (
        point_key integer PRIMARY KEY REFERENCES point (key) ON DELETE CASCADE,
        reference_key integer NOT NULL REFERENCES point (key) ON DELETE CASCADE,
        measured_at timestamptz NOT NULL,
        ahead double precision NOT NULL,
        uncertainty double precision NOT NULL,
        drift_ppm double precision NOT NULL)""",
)
_SHARE = {
    "week": ("d.first_day", "Monday of the week"),
    "source": ("d.number", "Number of the source within its week"),
    "point": ("d.point", "Id of the point that suffers it"),
}
# Each view's comment, its columns' expressions and comments, and where they come from.
_VIEWS = {
    "share_matrix": (
        "Who causes how much where, and how well that is known.",
        _SHARE
        | {
            "feeder_point": ("f.feeder_point", "The point on whose feeder the source is, if it has a meter"),
            "basis": ("d.basis", "measured (from signatures) or inferred (from Pst)"),
            "share_percent": ("100 * s.share", "% of the point's flicker; null where only a range is known"),
            "low_percent": ("100 * d.low", "Lower end of its range; for a measured share, the 95 % interval"),
            "high_percent": ("100 * d.high", "Upper end"),
            "transfer": ("d.transfer[1]", "Transfer coefficient from the source's own or loudest point"),
            "transfer_low": ("d.transfer[2]", "Lower end of its 95 % interval"),
            "transfer_high": ("d.transfer[3]", "Upper end"),
            "plt95_without": ("s.plt95_without", "The point's Plt 95 % without this source"),
        },
        """share_detail d JOIN flicker_source f USING (first_day, number)
        LEFT JOIN source_share s USING (first_day, number, point)""",
    ),
    "hourly_shares": (
        "Measured shares by the hour, where the week's share is 2 % or more.",
        _SHARE
        | {
            "start": ("l.start + (hour - 1) * interval '1 hour'", "Start of the hour"),
            "share_percent": (
                "round(100 * d.hourly[hour][1]::numeric, 1)::float8",
                "% of the hour's flicker",
            ),
            "low_percent": (
                "round(100 * d.hourly[hour][2]::numeric, 1)::float8",
                "Lower end of its 95 % interval",
            ),
            "high_percent": ("round(100 * d.hourly[hour][3]::numeric, 1)::float8", "Upper end"),
        },
        """share_detail d JOIN location l USING (first_day), generate_subscripts(d.hourly, 1) hour
        WHERE d.hourly[hour][1] IS NOT NULL""",
    ),
    "clocks": (
        "Clock offsets from signatures. For two points with one reference, subtract their values.",
        {
            "point": ("p.id", "Id of the point"),
            "reference": ("r.id", "The point that it is compared with"),
            "measured_at": ("c.measured_at", "The time for which the offset holds"),
            "ahead": ("c.ahead", "s that its clock is ahead of the reference's"),
            "uncertainty": ("c.uncertainty", "s, at 95 %"),
            "drift_ppm": ("c.drift_ppm", "Microseconds that it gains each second"),
        },
        "signature_clock c JOIN point p ON p.key = c.point_key JOIN point r ON r.key = c.reference_key",
    ),
}


def upgrade() -> None:
    for statement in _TABLES:
        op.execute(statement)
    for name, (comment, columns, source) in _VIEWS.items():
        selected = ", ".join(f"{expression} AS {column}" for column, (expression, _) in columns.items())
        op.execute(f"CREATE VIEW pq.{name} AS SELECT {selected} FROM {source}")
        op.execute(f"COMMENT ON VIEW pq.{name} IS $${comment}$$")
        for column, (_, about) in columns.items():
            op.execute(f"COMMENT ON COLUMN pq.{name}.{column} IS $${about}$$")
