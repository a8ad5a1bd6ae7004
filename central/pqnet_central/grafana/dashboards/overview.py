"""The whole network in one week."""

from typing import Any

from pqnet_central.grafana.board import board
from pqnet_central.grafana.panels import bars, listing, numbers, severity_map
from pqnet_central.grafana.queries import WEEK

_BY_VERDICT = ", ".join(
    f"count(*) FILTER (WHERE verdict = '{verdict}') AS {verdict}"
    for verdict in ("pass", "fail", "insufficient_data")
)
_COUNTS = f"""
    SELECT {_BY_VERDICT}, round(avg(coverage_percent)::numeric, 1)::float8 AS "mean coverage, %",
           (SELECT count(*) FROM pq.points) - count(*) AS "no records or not judged yet",
           count(*) FILTER (WHERE simulated) AS "simulated"
    FROM pq.verdicts WHERE week = {WEEK}
"""
_MAP = f"""
    SELECT DISTINCT ON (p.latitude, p.longitude) p.latitude, p.longitude, p.point, v.verdict,
           v.worst_quantity,
           CASE v.verdict WHEN 'pass' THEN 0 WHEN 'fail' THEN 2 ELSE 1 END AS severity
    FROM pq.points p LEFT JOIN pq.verdicts v ON v.point = p.point AND v.week = {WEEK}
    WHERE p.latitude IS NOT NULL AND p.longitude IS NOT NULL
    ORDER BY p.latitude, p.longitude, severity DESC, v.worst_margin_percent
"""
_WORST = f"""
    SELECT point AS "Point", verdict AS "Verdict", worst_quantity AS "Quantity",
           round(worst_margin_percent) AS "Margin, %", round(coverage_percent) AS "Coverage, %",
           reason AS "Reason"
    FROM pq.verdicts WHERE week = {WEEK}
    ORDER BY verdict <> 'fail', worst_margin_percent NULLS LAST LIMIT 100
"""
_WEEKS = f"""
    SELECT to_char(week, 'IYYY-"W"IW') AS "Week", {_BY_VERDICT}
    FROM pq.verdicts WHERE week BETWEEN {WEEK} - 84 AND {WEEK} GROUP BY week ORDER BY week
"""
_QUANTITIES = f"""
    SELECT family AS "Quantity", {_BY_VERDICT}
    FROM pq.worst_checks WHERE week = {WEEK} AND verdict <> 'not_measured' GROUP BY family
    ORDER BY fail DESC, family
"""


def _grouped(label: str, order: str) -> str:
    return f"""
        SELECT {label} AS "Group", {_BY_VERDICT}
        FROM pq.verdicts JOIN pq.points USING (point) WHERE week = {WEEK} GROUP BY 1 ORDER BY {order} LIMIT 20
    """


def dashboard() -> dict[str, Any]:
    return board(
        "overview",
        "National overview",
        [
            numbers(
                "Points", _COUNTS, colours={"pass": "green", "fail": "red", "insufficient_data": "orange"}
            ),
            severity_map("Verdicts", _MAP, about="The worst point at each place. Orange: no verdict."),
            listing(
                "Worst points", _WORST, width=12, height=14, about="A negative margin is beyond the limit."
            ),
            bars("Verdicts by week", _WEEKS, stacked=True),
            bars("Verdicts by quantity", _QUANTITIES, stacked=True),
            bars("By voltage level", _grouped("kv || ' kV'", "max(kv) DESC"), stacked=True),
            bars("By load type", _grouped("coalesce(load_type, 'not given')", "fail DESC, 1"), stacked=True),
        ],
    )
