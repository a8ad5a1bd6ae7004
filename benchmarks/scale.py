"""Ingest, storage, assessment, dashboards and pages at national scale, beside bare PostgreSQL.

python -m benchmarks.scale [POINTS...]        (default: 205 and 2050; needs 14 GB of disk)

The networks and the bare baselines take short turns, so that a drift in the machine's speed meets all alike.
"""

import gc
import html
import re
import sys
import time
from contextlib import ExitStack
from itertools import product
from urllib.parse import unquote_plus

import httpx
import psycopg

from benchmarks.scale_centre import INGEST_TURNS, RECORDS, Centre, timed
from benchmarks.scale_data import WEEK, templates
from pqnet_central.grafana.alerts import alert_rules
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.store.analysts import grant_analyst
from tests.central.grafana.expansion import expand

ASSESS_TURNS = 10
PAGES = ("/", "/point?id=p0000", "/sources", "/events", "/fleet", "/reports", "/v1/assessments", "/v1/fleet")


def slowest(seconds):
    name = max(seconds, key=seconds.get)
    return f"{seconds[name]:.2f} s ({name})"


def dashboard_times(services):
    with services.engine.begin() as connection:
        grant_analyst(connection, "only for this benchmark")
    queries = {rule["title"]: [rule["data"][0]["model"]["rawSql"]] for rule in alert_rules()}
    for board in all_dashboards():
        queries |= {f"chooser of {each['name']}": [each["query"]] for each in board["templating"]["list"]}
        queries |= {
            panel["title"]: [each["rawSql"] for each in panel["targets"]] for panel in board["panels"]
        }
    chosen = {"week": WEEK.first_day.isoformat(), "point": "p0000"}
    with psycopg.connect(services.database_url, user="pqnet_analyst") as analyst:

        def seconds(sql):
            return timed(lambda: analyst.execute(expand(sql, WEEK.span(), chosen)).fetchall())

        return {name: max(map(seconds, statements)) for name, statements in queries.items()}


def page_times(url):
    """Each page and each of its plots, after a visit that loads the plotting library."""
    with httpx.Client(base_url=url, timeout=300) as client:

        def visit(address):
            began = time.perf_counter()
            answer = client.get(address).raise_for_status()
            seconds = {unquote_plus(address): time.perf_counter() - began}
            for plot in re.findall(r'<img [^>]*src="([^"]+)"', answer.text):
                seconds |= visit(f"/{html.unescape(plot)}")
            return seconds

        assert len(visit("/point?id=p0001")) > 1
        return {name: seconds for page in PAGES for name, seconds in visit(page).items()}


def take_turns(centres):
    for turn, centre in product(range(INGEST_TURNS), centres):
        centre.ingest(turn)
        centre.raw_copy(turn)
    for centre in centres:
        assert centre.ask("SELECT count(*) FROM record") == centre.size * RECORDS
        centre.database.execute("VACUUM ANALYZE")
    for workers in (1, 2):
        with ExitStack() as stack:
            for centre in centres:
                stack.enter_context(centre.workers("assess", workers))
            for turn, centre in product(range(ASSESS_TURNS), centres):
                centre.assess(min(each.size for each in centres), workers)
                if workers == 1:
                    centre.bare_percentiles(turn)
            for centre in centres:
                centre.finish("assess")
    for centre in centres:
        centre.locate()
        centre.database.execute("ANALYZE")


def figures(centre):
    records = centre.size * RECORDS
    rate, copy_rate = records / centre.seconds("ingest"), records / centre.seconds("copy")
    stored = centre.ask("SELECT pg_total_relation_size('record') + pg_total_relation_size('spectrum')")
    one, two, bare = map(centre.seconds, [("assess", 1), ("assess", 2), "bare"])
    return {
        "Ingest through the API, records a second": f"{rate:,.0f}",
        "Raw binary COPY, records a second": f"{copy_rate:,.0f}",
        "Ingest against COPY": f"{rate / copy_rate:.2f}",
        "Stored a record, with indexes": f"{stored / records:,.0f} B",
        "Assessment of a point-week, one worker": f"{1000 * one / centre.size:.1f} ms",
        "Bare SQL percentiles of a point-week": f"{1000 * bare / centre.size:.1f} ms",
        "Assessment against bare SQL": f"{one / bare:.2f}",
        "All points, one worker and two": f"{one:.1f} s, {two:.1f} s",
        "Peak memory of an assessing worker": f"{centre.worker_memory:.0f} MB",
        "Locating the week's sources": f"{centre.seconds('locate'):.0f} s",
        "Slowest dashboard or alert query": slowest(dashboard_times(centre.services)),
        "Slowest page or plot": slowest(page_times(centre.url)),
    }


def main():
    sizes, weeks = [int(word) for word in sys.argv[1:]] or [205, 2050], templates()
    if min(sizes) < INGEST_TURNS:
        sys.exit(f"a network needs at least {INGEST_TURNS} points")
    with ExitStack() as stack:
        centres = [Centre(size, weeks, stack) for size in sizes]
        gc.freeze()  # Or the collector's walks over the templates would be charged to the baselines.
        take_turns(centres)
        columns = [figures(centre) for centre in centres]
    print("| |", " | ".join(f"{size:,} points" for size in sizes), "|\n|---|" + "---|" * len(sizes))
    for name in columns[0]:
        print(f"| {name} |", " | ".join(column[name] for column in columns), "|")
    ingest_growth, assess_growth = (
        centres[-1].seconds(work) / centres[0].seconds(work) for work in ("ingest", ("assess", 1))
    )
    print(
        f"\n{sizes[-1] / sizes[0]:g} times the points take {ingest_growth:.1f} times as long to ingest "
        f"and {assess_growth:.1f} times as long to assess."
    )


if __name__ == "__main__":
    main()
