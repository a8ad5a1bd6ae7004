"""A year of 200 points summed up from stored weeks, beside judging those weeks again.

python -m benchmarks.periods [REPORT.pdf]

The demo's eight simulated points, with a value in every field, are judged once. Each week of the year is a
copy of one of these results, so the year has no records: nothing could be judged again.
"""

import sys
import tempfile
import time

from sqlalchemy import text

from benchmarks.cpu_time import cpu_seconds
from benchmarks.scale_data import WEEK, national_network, templates
from pqnet.embedded import open_services
from pqnet_central.rules.catalogue import built_in
from pqnet_central.services.assessment import assess_points
from pqnet_central.services.reporting import make_report
from pqnet_central.store.events import store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.db.compliance import assessment, assessment_revision
from pqnet_schema.periods import CalendarPeriod

POINTS = 200
YEAR = CalendarPeriod(WEEK.first_day.year - 1)

# A week copies the point's usual result. Every tenth point has 1 week in 9 from elsewhere, and 1 in 23 none.
_COPY = """
INSERT INTO {table} (point_key, monday, {columns})
SELECT p.key, w.monday, {columns}
FROM (SELECT key, row_number() OVER (ORDER BY id) - 1 AS n FROM point) p
CROSS JOIN unnest(CAST(:mondays AS date[])) WITH ORDINALITY AS w (monday, m)
JOIN (SELECT *, row_number() OVER (ORDER BY point_key) - 1 AS n FROM {table}) original
  ON original.n = (p.n + CASE WHEN p.n % 10 = 0 AND (p.n + w.m) % 9 = 0 THEN w.m ELSE 0 END) % :originals
WHERE p.n % 10 <> 0 OR (p.n + w.m) % 23 <> 0
"""


def timed(engine, work):
    """The result, and the CPU seconds of this process and the server together. Also prints them."""
    began, results = time.perf_counter(), []
    seconds = cpu_seconds(engine, lambda: results.append(work()))
    print(f"{seconds:.1f} s of CPU, {time.perf_counter() - began:.1f} s in all")
    return results[0], seconds


def fill(engine):
    """Store the year, and return the ids of the points that have records."""
    weeks = templates()
    network = national_network(POINTS, weeks)
    originals = [point.id for point in network.points[: len(weeks)]]
    with engine.begin() as connection:
        store_network(connection, network)
        for point, week in zip(originals, weeks, strict=True):
            store_records(connection, point, week.records)
            store_events(connection, point, week.events)
    assess_points(engine, point=originals, week=WEEK)
    with engine.begin() as connection:
        for table in (assessment, assessment_revision):
            columns = ", ".join(c.name for c in table.c if c.name not in ("point_key", "monday"))
            values = {"mondays": [week.first_day for week in YEAR.weeks], "originals": len(weeks)}
            connection.execute(text(_COPY.format(table=table.name, columns=columns)), values)
        connection.execute(text("ANALYZE"))
    return originals


def compare(engine, originals):
    other = built_in("en50160").minimum_usable_percent + 1  # so that no stored result answers
    print(f"judging {len(originals)} weeks:", end=" ")
    _, judging = timed(
        engine, lambda: assess_points(engine, point=originals, week=WEEK, minimum_usable=other)
    )
    print("assess --period:", end=" ")
    year, summing = timed(engine, lambda: assess_points(engine, period=YEAR))
    stored = sum(bool(week.revision) for point in year for week in point.weeks)
    ratio = judging / len(originals) * stored / summing
    print(f"Judging the {stored:,} weeks of {len(year.points)} points would take {ratio:.0f} times as long.")


def main(report=None):
    with tempfile.TemporaryDirectory() as folder, open_services(folder) as services:
        engine = services.engine
        compare(engine, fill(engine))
        print("report --period, as PDF:", end=" ")
        timed(engine, lambda: make_report(engine, period=YEAR, output=report or f"{folder}/year.pdf"))


if __name__ == "__main__":
    main(*sys.argv[1:])
