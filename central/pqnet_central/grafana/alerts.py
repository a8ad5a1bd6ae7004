"""Alert rules. Each query gives a row for every point, so that a point without data is not overlooked."""

from typing import Any

from pqnet_central.grafana.queries import DATA_SOURCE_UID, Query

FOLDER = "pqnet"
GROUP = "pqnet"
INTERVAL_SECONDS = 60

_SILENT = "SELECT point, (state IN ('silent', 'never_heard'))::int AS value FROM pq.fleet"
_FAILED = """
    SELECT point, coalesce(verdict = 'fail', false)::int AS value
    FROM pq.points LEFT JOIN (
        SELECT DISTINCT ON (point) point, verdict FROM pq.verdicts
        WHERE NOT provisional AND week > current_date - 21 ORDER BY point, week DESC
    ) latest USING (point)
"""
_HEADING = """
    SELECT point, (point IN (
        SELECT point FROM pq.verdicts WHERE provisional AND heading_for_failure AND week > current_date - 9
    ))::int AS value
    FROM pq.points
"""


def alert_rules() -> list[dict[str, Any]]:
    return [
        _rule(
            "silent", "Silent monitor", _SILENT, "0s", "The agent of {} has not been heard for 15 minutes."
        ),
        _rule("failed", "Failed week", _FAILED, "0s", "{} failed its last closed week."),
        _rule(
            "heading",
            "Week heading for failure",
            _HEADING,
            "1h",
            "{} fails this week if it goes on like this.",
        ),
    ]


def _rule(name: str, title: str, sql: str, pending: str, summary: str) -> dict[str, Any]:
    query = {"refId": "A", "datasourceUid": DATA_SOURCE_UID, "model": Query(sql).to_json()}
    condition = {
        "refId": "B",
        "datasourceUid": "__expr__",
        "model": {"refId": "B", "type": "math", "expression": "$A > 0"},
    }
    return {
        "uid": f"pqnet-{name}",
        "title": title,
        "condition": "B",
        "data": [part | {"relativeTimeRange": {"from": 600, "to": 0}} for part in (query, condition)],
        "for": pending,
        "noDataState": "OK",
        "execErrState": "Error",
        "labels": {"service": "pqnet"},
        "annotations": {"summary": summary.format("{{ $labels.point }}")},
    }
