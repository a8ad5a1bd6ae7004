"""Ingest, storage, assessment, dashboards and pages at national scale, beside bare PostgreSQL.

python -m benchmarks.scale [POINTS...]        (default: 205 and 2050; needs 12 GB of disk)
"""

import gc
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import psycopg
from sqlalchemy import text

from benchmarks.scale_data import WEEK, national_network, templates
from pqnet.demo.processes import api
from pqnet.processes import worker_process
from pqnet.services import open_services
from pqnet_central.grafana.alerts import alert_rules
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.store.analysts import grant_analyst
from pqnet_central.store.network import store_network
from pqnet_central.store.tokens import create_token
from pqnet_schema.wire import BATCHES_PATH
from tests.central.grafana.expansion import expand

SAMPLE = 100
"""The bare baselines run on this many points; their cost does not depend on the others."""
PAGES = ("/", "/point?id=p0000", "/sources", "/events", "/fleet", "/reports", "/v1/assessments", "/v1/fleet")
_PERCENTILES = [
    *(f"{quantity}_{phase}" for quantity in ("pst", "u_rms", "u_thd") for phase in (1, 2, 3)),
    "u_unbalance",
    *(
        f"u_harmonics[{phase}][{order + 1}] / u_harmonics[{phase}][2]"
        for phase in (1, 2, 3)
        for order in range(2, 26)
    ),
]
BARE_QUERY = f"""
    SELECT {", ".join(f"percentile_disc(0.95) WITHIN GROUP (ORDER BY {value})" for value in _PERCENTILES)}
    FROM record JOIN spectrum USING (point_key, start) WHERE point_key = %s AND NOT flagged
"""


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def ingest(services, url, points, weeks):
    """Seconds for two agents at a time to send every point's week."""
    with services.engine.begin() as connection:
        tokens = [create_token(connection, [point.id]).secret for point in points]

    def send(index):
        headers = {"Authorization": f"Bearer {tokens[index]}", "Content-Encoding": "gzip"}
        for body in weeks[index % len(weeks)].bodies(points[index].id):
            client.post(BATCHES_PATH, content=body, headers=headers).raise_for_status()

    headers = {"Content-Type": "application/json"}
    with httpx.Client(base_url=url, headers=headers, timeout=300) as client, ThreadPoolExecutor(2) as pool:
        return timed(lambda: list(pool.map(send, range(len(points)))))


def raw_copy_rate(database, count):
    """Records a second when psycopg copies stored rows, already in memory, into like tables."""
    seconds = 0
    for table in ("record", "spectrum"):
        database.execute(f"CREATE TABLE raw (LIKE {table} INCLUDING ALL) WITH (toast_tuple_target = 8160)")
        cursor = database.execute(f"SELECT * FROM {table} WHERE point_key = 1")
        rows, types = cursor.fetchall(), [column.type_code for column in cursor.description]
        began = time.perf_counter()
        for key in range(count):
            with cursor.copy("COPY raw FROM STDIN (FORMAT binary)") as copy:
                copy.set_types(types)
                for row in rows:
                    copy.write_row((key, *row[1:]))
        seconds += time.perf_counter() - began
        database.execute("DROP TABLE raw")
    return count * len(rows) / seconds


def run_jobs(services, job, workers):
    """Seconds from queueing to the last result, and the largest process's peak memory in MB."""
    with ExitStack() as stack:
        started = [
            stack.enter_context(worker_process(services.database_url, services.broker_url, jobs=[job]))
            for _ in range(workers)
        ]
        time.sleep(8)  # Their start-up is not part of a week's work.
        seconds = timed(lambda: work_off(services.engine, services.broker_url, [job], timeout=3600))
        family = [each for worker in started for each in (worker, *psutil.Process(worker.pid).children())]
        peaks = [
            re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{each.pid}/status").read_text())[1] for each in family
        ]
    return seconds, max(map(int, peaks)) / 1000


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
    """After one visit to another point's page, which loads the plotting library."""
    with httpx.Client(base_url=url, timeout=300) as client:
        client.get("/point?id=p0001").raise_for_status()
        return {page: timed(lambda page=page: client.get(page).raise_for_status()) for page in PAGES}


def measure(size, weeks):
    network, sample = national_network(size, weeks), min(size, SAMPLE)
    with (
        tempfile.TemporaryDirectory() as folder,
        open_services(folder, broker=True) as services,
        psycopg.connect(services.database_url, autocommit=True, options="-c jit=off") as database,
        api(services) as url,
    ):
        with services.engine.begin() as connection:
            store_network(connection, network)
        ingest_seconds = ingest(services, url, network.points, weeks)
        (records,) = database.execute("SELECT count(*) FROM record").fetchone()
        assert records == size * 1008
        copy_rate = raw_copy_rate(database, sample // 2)
        database.execute("VACUUM ANALYZE")
        (stored,) = database.execute(
            "SELECT pg_total_relation_size('record') + pg_total_relation_size('spectrum')"
        ).fetchone()

        bare = (
            timed(lambda: [database.execute(BARE_QUERY, [key + 1]).fetchall() for key in range(sample)])
            / sample
        )
        one, memory = run_jobs(services, "assess", 1)
        with services.engine.begin() as connection:
            connection.execute(text("TRUNCATE assessment, assessment_revision"))
        two, _ = run_jobs(services, "assess", 2)
        locate, _ = run_jobs(services, "locate", 1)
        database.execute("ANALYZE")
        panels, pages = dashboard_times(services), page_times(url)
    rate = records / ingest_seconds
    figures = {
        "Ingest through the API, records a second": f"{rate:,.0f}",
        "Raw binary COPY, records a second": f"{copy_rate:,.0f}",
        "Ingest against COPY": f"{rate / copy_rate:.2f}",
        "Stored a record, with indexes": f"{stored / records:,.0f} B",
        "Assessment of a point-week, one worker": f"{1000 * one / size:.1f} ms",
        "Bare SQL percentiles of a point-week": f"{1000 * bare:.1f} ms",
        "Assessment against bare SQL": f"{one / size / bare:.2f}",
        "All points, one worker and two": f"{one:.1f} s, {two:.1f} s",
        "Peak memory of an assessing worker": f"{memory:.0f} MB",
        "Locating the week's sources": f"{locate:.0f} s",
        "Slowest dashboard or alert query": slowest(panels),
        "Slowest page": slowest(pages),
    }
    print(f"{size} points: {figures}", file=sys.stderr)
    return (ingest_seconds, one), figures


def main():
    sizes, weeks = [int(word) for word in sys.argv[1:]] or [205, 2050], templates()
    gc.freeze()  # Or the collector's walks over the templates would be charged to the baselines.
    times, columns = zip(*(measure(size, weeks) for size in sizes), strict=True)
    print("| |", " | ".join(f"{size:,} points" for size in sizes), "|\n|---|" + "---|" * len(sizes))
    for name in columns[0]:
        print(f"| {name} |", " | ".join(column[name] for column in columns), "|")
    ingest_growth, assess_growth = (last / first for first, last in zip(times[0], times[-1], strict=True))
    print(
        f"\n{sizes[-1] / sizes[0]:g} times the points take {ingest_growth:.1f} times as long to ingest "
        f"and {assess_growth:.1f} times as long to assess."
    )


if __name__ == "__main__":
    main()
