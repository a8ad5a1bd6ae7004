{
  "apiVersion": 1,
  "groups": [
    {
      "folder": "pqnet",
      "interval": "60s",
      "name": "pqnet",
      "orgId": 1,
      "rules": [
        {
          "annotations": {
            "summary": "The agent of {{ $labels.point }} has not been heard for 15 minutes."
          },
          "condition": "B",
          "data": [
            {
              "datasourceUid": "pqnet",
              "model": {
                "datasource": {
                  "type": "grafana-postgresql-datasource",
                  "uid": "pqnet"
                },
                "editorMode": "code",
                "format": "table",
                "rawQuery": true,
                "rawSql": "SELECT point, (state IN ('silent', 'never_heard'))::int AS value FROM pq.fleet",
                "refId": "A"
              },
              "refId": "A",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            },
            {
              "datasourceUid": "__expr__",
              "model": {
                "expression": "$A > 0",
                "refId": "B",
                "type": "math"
              },
              "refId": "B",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            }
          ],
          "execErrState": "Error",
          "for": "0s",
          "labels": {
            "service": "pqnet"
          },
          "noDataState": "OK",
          "title": "Silent monitor",
          "uid": "pqnet-silent"
        },
        {
          "annotations": {
            "summary": "{{ $labels.point }} failed its last closed week."
          },
          "condition": "B",
          "data": [
            {
              "datasourceUid": "pqnet",
              "model": {
                "datasource": {
                  "type": "grafana-postgresql-datasource",
                  "uid": "pqnet"
                },
                "editorMode": "code",
                "format": "table",
                "rawQuery": true,
                "rawSql": "SELECT point, coalesce(verdict = 'fail', false)::int AS value\nFROM pq.points LEFT JOIN (\n    SELECT DISTINCT ON (point) point, verdict FROM pq.verdicts\n    WHERE NOT provisional AND week > current_date - 21 ORDER BY point, week DESC\n) latest USING (point)",
                "refId": "A"
              },
              "refId": "A",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            },
            {
              "datasourceUid": "__expr__",
              "model": {
                "expression": "$A > 0",
                "refId": "B",
                "type": "math"
              },
              "refId": "B",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            }
          ],
          "execErrState": "Error",
          "for": "0s",
          "labels": {
            "service": "pqnet"
          },
          "noDataState": "OK",
          "title": "Failed week",
          "uid": "pqnet-failed"
        },
        {
          "annotations": {
            "summary": "{{ $labels.point }} fails this week if it goes on like this."
          },
          "condition": "B",
          "data": [
            {
              "datasourceUid": "pqnet",
              "model": {
                "datasource": {
                  "type": "grafana-postgresql-datasource",
                  "uid": "pqnet"
                },
                "editorMode": "code",
                "format": "table",
                "rawQuery": true,
                "rawSql": "SELECT point, (point IN (\n    SELECT point FROM pq.verdicts WHERE provisional AND heading_for_failure AND week > current_date - 9\n))::int AS value\nFROM pq.points",
                "refId": "A"
              },
              "refId": "A",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            },
            {
              "datasourceUid": "__expr__",
              "model": {
                "expression": "$A > 0",
                "refId": "B",
                "type": "math"
              },
              "refId": "B",
              "relativeTimeRange": {
                "from": 600,
                "to": 0
              }
            }
          ],
          "execErrState": "Error",
          "for": "1h",
          "labels": {
            "service": "pqnet"
          },
          "noDataState": "OK",
          "title": "Week heading for failure",
          "uid": "pqnet-heading"
        }
      ]
    }
  ]
}
