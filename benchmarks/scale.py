"""Ingest, storage, assessment, dashboards and pages at national scale, beside bare PostgreSQL.

python -m benchmarks.scale [--judging] [POINTS...]        (default: 205 and 2050; needs 14 GB of disk)

The networks and the bare baselines take short turns, so that a drift in the machine's speed meets all alike.
With --judging, the records are put straight into the store, and only one worker's judging is timed.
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

from benchmarks.cpu_time import settle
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


def ingest_in_turns(centres):
    for turn, centre in product(range(INGEST_TURNS), centres):
        centre.ingest(turn)
        centre.raw_copy(turn)


def judge_in_turns(centres, worker_counts):
    for centre in centres:
        assert centre.ask("SELECT count(*) FROM record") == centre.size * RECORDS
        settle(centre.services.engine)
    for workers in worker_counts:
        with ExitStack() as stack:
            for centre in centres:
                stack.enter_context(centre.workers("assess", workers))
            for turn, centre in product(range(ASSESS_TURNS), centres):
                centre.assess(min(each.size for each in centres), workers)
                if workers == 1:
                    centre.bare_percentiles(turn)
            for centre in centres:
                centre.finish("assess")


def judging_figures(centre):
    own, bare = centre.seconds(("assess", 1)), centre.seconds("bare")
    return {
        "Assessment of a point-week, one worker": f"{1000 * own / centre.size:.1f} ms",
        "Bare SQL percentiles of a point-week": f"{1000 * bare / centre.size:.1f} ms",
        "Assessment against bare SQL": f"{own / bare:.2f}",
        "Peak memory of an assessing worker": f"{centre.worker_memory:.0f} MB",
    }


def figures(centre):
    records = centre.size * RECORDS
    rate, copy_rate = records / centre.seconds("ingest"), records / centre.seconds("copy")
    stored = centre.ask("SELECT pg_total_relation_size('record') + pg_total_relation_size('spectrum')")
    one, two = centre.seconds(("assess", 1)), centre.seconds(("assess", 2))
    return {
        "Ingest through the API, records a second": f"{rate:,.0f}",
        "Raw binary COPY, records a second": f"{copy_rate:,.0f}",
        "Ingest against COPY": f"{rate / copy_rate:.2f}",
        "Stored a record, with indexes": f"{stored / records:,.0f} B",
        **judging_figures(centre),
        "All points, one worker and two": f"{one:.1f} s, {two:.1f} s",
        "Locating the week's sources": f"{centre.seconds('locate'):.0f} s",
        "Slowest dashboard or alert query": slowest(dashboard_times(centre.services)),
        "Slowest page or plot": slowest(page_times(centre.url)),
    }


def judging_alone(centres, weeks):
    for centre in centres:
        centre.load(weeks)
    judge_in_turns(centres, [1])
    return list(map(judging_figures, centres))


def everything(centres):
    ingest_in_turns(centres)
    judge_in_turns(centres, [1, 2])
    for centre in centres:
        centre.locate()
        centre.database.execute("ANALYZE")
    return list(map(figures, centres))


def main():
    only_judging = "--judging" in sys.argv
    sizes, weeks = [int(word) for word in sys.argv[1:] if word != "--judging"] or [205, 2050], templates()
    if min(sizes) < INGEST_TURNS:
        sys.exit(f"a network needs at least {INGEST_TURNS} points")
    with ExitStack() as stack:
        centres = [Centre(size, weeks, stack) for size in sizes]
        gc.freeze()  # Or the collector's walks over the templates would be charged to the baselines.
        columns = judging_alone(centres, weeks) if only_judging else everything(centres)
    print("| |", " | ".join(f"{size:,} points" for size in sizes), "|\n|---|" + "---|" * len(sizes))
    for name in columns[0]:
        print(f"| {name} |", " | ".join(column[name] for column in columns), "|")
    print(f"\n{sizes[-1] / sizes[0]:g} times the points take so many times as long:")
    works = {"assessment": ("assess", 1), "bare SQL": "bare"} | ({} if only_judging else {"ingest": "ingest"})
    for name, work in works.items():
        print(f"  {name}: {centres[-1].seconds(work) / centres[0].seconds(work):.1f}")


if __name__ == "__main__":
    main()
