"""Where a week's flicker came from, and how it spread."""

from typing import Any

from pqnet_central.grafana.board import board
from pqnet_central.grafana.panels import graph, listing, trend
from pqnet_central.grafana.queries import WEEK

_NAME = "'Source ' || source || coalesce(' at ' || bus, '')"
_SUMMARY = f'SELECT summary AS "Finding", simulated AS "Simulated" FROM pq.locations WHERE week = {WEEK}'
_SOURCES = f"""
    SELECT source AS "Source", coalesce(bus, 'cannot tell') AS "Most likely at",
           confidence AS "Confidence", loudest_point AS "Point",
           round(pst95::numeric, 2)::float8 AS "Pst 95 % there", round(active_percent) AS "Active, %",
           next_monitor AS "One more monitor at", summary AS "Finding"
    FROM pq.sources WHERE week = {WEEK} ORDER BY source
"""
_CANDIDATES = f"""
    SELECT source AS "Source", bus AS "Busbar", round(score::numeric, 2)::float8 AS "Score",
           reason AS "Reason"
    FROM pq.source_candidates WHERE week = {WEEK} ORDER BY source, rank LIMIT 500
"""
_SHARES = f"""
    SELECT point AS "Point", source AS "Source", round(share_percent) AS "Share, %",
           round(plt95::numeric, 2)::float8 AS "Plt 95 %",
           round(plt95_without::numeric, 2)::float8 AS "Without it",
           plt_limit AS "Limit"
    FROM pq.source_shares WHERE week = {WEEK} AND share_percent >= 5
    ORDER BY plt95 DESC NULLS LAST, point, share_percent DESC LIMIT 500
"""
_MATRIX_SOURCES = 6
_MATRIX_COLUMNS = ", ".join(
    f'max(cell) FILTER (WHERE source = {number}) AS "Source {number}"'
    for number in range(1, _MATRIX_SOURCES + 1)
)
_MATRIX = f"""
    SELECT point AS "Point", {_MATRIX_COLUMNS} FROM (
        SELECT point, source, high_percent, concat(
            CASE basis WHEN 'inferred' THEN '~' END, round(share_percent),
            ' (', round(low_percent), '–', round(high_percent), ')'
        ) AS cell
        FROM pq.share_matrix WHERE week = {WEEK}
    ) cells GROUP BY point ORDER BY sum(high_percent) DESC, point LIMIT 500
"""
# Each week numbers its sources anew.
_ACTIVITY = f"""
    SELECT a.start AS time, to_char(week, 'IYYY-"W"IW: ') || {_NAME} AS metric, a.pst
    FROM pq.source_activity a JOIN pq.sources USING (week, source) WHERE $__timeFilter(a.start) ORDER BY 1
"""
# Grafana hides nodes beyond 200, so each graph keeps its strongest links.
_FLOWS = f"""
    WITH flows AS (
        SELECT point, watts, 'bus:' || bus AS near, coalesce('bus:' || far_bus, 'feeder:' || point) AS far
        FROM pq.flicker_flows WHERE week = {WEEK} AND watts <> 0 ORDER BY abs(watts) DESC, point LIMIT 80
    )
"""
_FLOW_NODES = f"""{_FLOWS}
    SELECT id, substr(id, strpos(id, ':') + 1) AS title, split_part(id, ':', 1) AS subtitle,
           NULL::float8 AS mainstat, CASE WHEN id IN (
               SELECT unnest(ARRAY['bus:' || bus, 'feeder:' || feeder_point]) FROM pq.sources
               WHERE week = {WEEK}
           ) THEN 'red' ELSE 'gray' END AS color
    FROM (SELECT near AS id FROM flows UNION SELECT far FROM flows) ends
"""
_FLOW_EDGES = f"""{_FLOWS}
    SELECT point AS id, CASE WHEN watts > 0 THEN near ELSE far END AS source,
           CASE WHEN watts > 0 THEN far ELSE near END AS target, abs(watts) AS mainstat,
           1 + 4 * abs(watts) / max(abs(watts)) OVER () AS thickness
    FROM flows
"""
_BLAME = f"""
    WITH blame AS (
        SELECT * FROM pq.source_shares WHERE week = {WEEK} AND share_percent >= 10
        ORDER BY share_percent * coalesce(plt95, 0) DESC, point, source LIMIT 60
    )
"""
_BLAME_NODES = f"""{_BLAME}
    SELECT 'source:' || source AS id, {_NAME} AS title, 'Pst 95 %' AS subtitle, pst95 AS mainstat,
           'purple' AS color
    FROM pq.sources WHERE week = {WEEK}
    UNION
    SELECT 'point:' || point, point, 'Plt 95 %', plt95,
           CASE WHEN plt95 > plt_limit THEN 'red' WHEN plt95 <= plt_limit THEN 'green' ELSE 'gray' END
    FROM blame
"""
_BLAME_EDGES = f"""{_BLAME}
    SELECT source || ':' || point AS id, 'source:' || source AS source, 'point:' || point AS target,
           round(share_percent) || ' %' AS mainstat, share_percent / 20 AS thickness
    FROM blame
"""


def dashboard() -> dict[str, Any]:
    return board(
        "sources",
        "Flicker sources and propagation",
        [
            listing("The week", _SUMMARY, height=4),
            listing("Sources", _SOURCES),
            graph(
                "How flicker travels",
                _FLOW_NODES,
                _FLOW_EDGES,
                about="Flicker power in W. Red: a source.",
                nothing=("No flow", "was measured"),
            ),
            graph(
                "Who affects whom",
                _BLAME_NODES,
                _BLAME_EDGES,
                about="Shares of 10 % or more.",
                nothing=("No source", "affects a point"),
            ),
            listing(
                "Who causes how much where, %",
                _MATRIX,
                about="In brackets: the 95 % interval of a measured share. ~ marks one inferred from Pst.",
            ),
            trend(
                "Activity",
                _ACTIVITY,
                width=24,
                about="Pst at each source's loudest point, in the time range.",
            ),
            listing("Shares", _SHARES, width=12),
            listing("Busbars that cannot be ruled out", _CANDIDATES, width=12),
        ],
        pages={"Sources in pqnet": "sources?week=${week}"},
    )
