"""Events and incidents in the dashboard's time range."""

from typing import Any

from pqnet_central.grafana.board import TIME_RANGE, board
from pqnet_central.grafana.panels import bars, event_listing, listing, numbers
from pqnet_central.grafana.queries import EVENT_PAGE

_IN_RANGE = "WHERE $__timeFilter(start)"
_BY_KIND = ", ".join(
    f"count(*) FILTER (WHERE kind = '{kind}') AS \"{kind.replace('_', ' ')}s\""
    for kind in ("dip", "swell", "interruption", "rapid_change", "frequency_excursion")
)
_DAYS = f"""
    SELECT to_char(start AT TIME ZONE 'UTC', 'YYYY-MM-DD') AS "Day", {_BY_KIND}
    FROM pq.events {_IN_RANGE} GROUP BY 1 ORDER BY 1
"""
_DURATIONS = ", ".join(
    f'count(*) FILTER (WHERE duration > {above} AND duration <= {to}) AS "to {to} s"'
    for above, to in ((0, 0.2), (0.2, 0.5), (0.5, 1), (1, 5), (5, 60))
)
_DIP_TABLE = f"""
    SELECT lowest || ' to ' || below || ' %' AS "Residual voltage", {_DURATIONS}
    FROM (VALUES (80, 90), (70, 80), (40, 70), (5, 40), (0, 5)) bands (lowest, below)
    LEFT JOIN (SELECT * FROM pq.events {_IN_RANGE} AND kind IN ('dip', 'interruption')) dips
        ON extreme_percent >= lowest AND extreme_percent < below
    GROUP BY lowest, below ORDER BY lowest DESC
"""
_INCIDENTS = f"""
    SELECT start AS "Start", duration AS "Duration, s", origin_bus AS "Likely origin",
           (SELECT count(*) FROM pq.incident_points p
            WHERE (p.week, p.incident) = (i.week, i.incident)) AS "Points",
           reason AS "Reason"
    FROM pq.incidents i {_IN_RANGE} ORDER BY start DESC LIMIT 500
"""
_AFFECTED = f"""
    SELECT start AS "Start", incident AS "Incident", point AS "Point",
           round(residual_percent) AS "Residual, %",
           direction AS "Cause"
    FROM pq.incident_points {_IN_RANGE} ORDER BY week DESC, incident DESC, residual_percent LIMIT 1000
"""
_EVENTS = f"""
    SELECT start AS "Start", point AS "Point", kind AS "Kind", duration AS "Duration, s",
           round(extreme_percent) AS "Voltage, %", origin AS "Origin", {EVENT_PAGE}
    FROM pq.events {_IN_RANGE} ORDER BY start DESC LIMIT 1000
"""


def dashboard() -> dict[str, Any]:
    return board(
        "events",
        "Events and incidents",
        [
            numbers("Events", f"SELECT {_BY_KIND} FROM pq.events {_IN_RANGE}"),
            bars("Events by day", _DAYS, stacked=True),
            listing(
                "Dips by depth and duration", _DIP_TABLE, width=12, height=8, about="The classes of EN 50160."
            ),
            listing("Incidents", _INCIDENTS, about="Dips seen at several points within moments."),
            listing("Points affected", _AFFECTED, width=12, height=12),
            event_listing("Latest events", _EVENTS, "__data.fields.Point", width=12, height=12),
        ],
        pages={"Events in pqnet": f"events?{TIME_RANGE}"},
    )
