"""Whether the agents and the jobs are at work."""

from typing import Any

from pqnet_central.grafana.board import board
from pqnet_central.grafana.panels import bars, listing, numbers
from pqnet_central.grafana.queries import WEEK

_COUNTS = """
    SELECT count(*) FILTER (WHERE state IN ('ok', 'finished')) AS "well",
           count(*) FILTER (WHERE state IN ('silent', 'never_heard')) AS "silent",
           count(*) FILTER (WHERE state IN ('problem', 'backlog', 'clock', 'signal')) AS "in trouble",
           count(*) FILTER (WHERE state = 'no_agent') AS "without an agent",
           coalesce(sum(backlog), 0)::float8 AS "records waiting",
           (SELECT count(*) FROM pq.conflicts) AS "conflicts",
           (SELECT count(*) FROM pq.job_failures) AS "failed jobs"
    FROM pq.fleet
"""
_AGENTS = """
    SELECT point AS "Point", state AS "State", last_heard AS "Last heard", last_record AS "Last record",
           backlog AS "Backlog", backlog_growing AS "Growing", set_aside AS "Set aside",
           round(clock_offset::numeric, 2)::float8 AS "Clock offset, s",
           array_to_string(signal, ', ') AS "Signal",
           version AS "Version", problem AS "Problem"
    FROM pq.fleet WHERE state <> 'no_agent' ORDER BY state IN ('ok', 'finished'), last_heard NULLS FIRST
"""
_CLOCKS = """
    SELECT point AS "Point", reference AS "Compared with", round(1000 * ahead) AS "Ahead, ms",
           round(1000 * uncertainty::numeric, 1)::float8 AS "±, ms", drift_ppm AS "Drift, ppm",
           measured_at AS "Measured at"
    FROM pq.clocks ORDER BY abs(ahead) DESC, point LIMIT 200
"""
_COVERAGE = f"""
    SELECT point AS "Point", coalesce(records, 0) AS "Records",
           round(100.0 * records / intervals)::float8 AS "Coverage, %"
    FROM pq.points LEFT JOIN (SELECT * FROM pq.coverage WHERE week = {WEEK}) chosen USING (point)
    ORDER BY 2, 1 LIMIT 200
"""
_VERSIONS = """
    SELECT version AS "Version", count(*) AS "agents" FROM pq.fleet
    WHERE version IS NOT NULL GROUP BY 1 ORDER BY 1
"""


def dashboard() -> dict[str, Any]:
    return board(
        "fleet",
        "Fleet health",
        [
            numbers("Now", _COUNTS, colours={"well": "green", "silent": "red", "in trouble": "orange"}),
            listing("Agents, those that need attention first", _AGENTS, height=14),
            listing("Fewest records in the chosen week", _COVERAGE, width=12, height=8),
            bars("Versions", _VERSIONS),
            listing("Clocks, from flicker signatures", _CLOCKS, about="Updated when sources are located."),
        ],
        pages={"Fleet in pqnet": "fleet"},
    )
