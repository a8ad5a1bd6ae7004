"""The whole network in one week."""

from typing import Any

from pqnet_central.grafana.board import board
from pqnet_central.grafana.panels import VERDICT_WORDS, bars, listing, numbers, severity_map
from pqnet_central.grafana.queries import WEEK

_BY_VERDICT = ", ".join(
    f"count(*) FILTER (WHERE verdict = '{verdict}') AS \"{words}\""
    for verdict, words in VERDICT_WORDS.items()
)
# A point that sent nothing has no verdict, and must be seen all the same.
_EVERY_POINT = f"pq.points LEFT JOIN (SELECT * FROM pq.verdicts WHERE week = {WEEK}) judged USING (point)"
_WITHOUT = 'count(*) - count(verdict) AS "no records or not judged yet"'
_COUNTS = f"""
    SELECT {_BY_VERDICT}, {_WITHOUT},
           round(avg(coverage_percent)::numeric, 1)::float8 AS "mean coverage of those judged, %",
           count(*) FILTER (WHERE simulated) AS "simulated"
    FROM {_EVERY_POINT}
"""
_MAP = f"""
    SELECT DISTINCT ON (latitude, longitude) latitude, longitude, point, verdict, worst_quantity,
           CASE verdict WHEN 'pass' THEN 0 WHEN 'fail' THEN 2 ELSE 1 END AS severity
    FROM {_EVERY_POINT}
    WHERE latitude IS NOT NULL AND longitude IS NOT NULL
    ORDER BY latitude, longitude, severity DESC, worst_margin_percent
"""
_WORST = f"""
    SELECT point AS "Point", coalesce(verdict, 'no_verdict') AS "Verdict", worst_quantity AS "Quantity",
           round(worst_margin_percent) AS "Margin, %", round(coverage_percent) AS "Coverage, %",
           nullif(cardinality(doubts), 0) AS "Doubts",
           coalesce(reason, 'No records, or not judged yet.') AS "Reason"
    FROM {_EVERY_POINT}
    ORDER BY CASE verdict WHEN 'fail' THEN 0 WHEN 'pass' THEN 2 ELSE 1 END, worst_margin_percent, point
    LIMIT 100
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
        SELECT {label} AS "Group", {_BY_VERDICT}, {_WITHOUT}
        FROM {_EVERY_POINT} GROUP BY 1 ORDER BY {order} LIMIT 20
    """


def dashboard() -> dict[str, Any]:
    return board(
        "overview",
        "National overview",
        [
            numbers("Points", _COUNTS, colours={"pass": "green", "fail": "red", "too little data": "orange"}),
            severity_map("Verdicts", _MAP, about="The worst point at each place. Orange: no verdict."),
            listing(
                "Worst points", _WORST, width=12, height=14, about="A negative margin is beyond the limit."
            ),
            bars("Verdicts by week", _WEEKS, stacked=True),
            bars("Verdicts by quantity", _QUANTITIES, stacked=True),
            bars("By voltage level", _grouped("kv || ' kV'", "max(kv) DESC"), stacked=True),
            bars("By load type", _grouped("coalesce(load_type, 'not given')", "fail DESC, 1"), stacked=True),
        ],
        pages={"Overview in pqnet": "?week=${week}", "Reports": "reports?week=${week}"},
    )
