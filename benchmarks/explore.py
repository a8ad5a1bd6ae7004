"""How long Chromium takes to show a year in the explorer, and whether one 10-minute peak can be seen in it.

    python -m benchmarks.explore

Ten points get a year of records with every value filled, about 1 GB. Each view is opened three times, and the
medians are shown. The time runs from the start of the navigation to the frame after the last plot is drawn.
The processor time of the browser, the API and PostgreSQL together is what a busy machine cannot stretch.
The baseline is one bare SQL query that takes the same minima and maxima.
"""

import tempfile
import time
from contextlib import suppress
from datetime import timedelta
from statistics import median

import psutil

from pqnet.demo.processes import api
from pqnet.embedded import open_services
from pqnet_central.store.points import lock_point
from pqnet_central.store.weeks import recut_weeks
from pqnet_schema.addresses import explore_address
from pqnet_schema.db.core import record
from pqnet_schema.periods import Span
from tests.central.full_records import MONDAY, full_records
from tests.central.reports.browser import chromium
from tests.central.reports.samples import add_point

POINTS = [f"p{number}" for number in range(10)]
DAYS, RUNS, PEAK = 365, 3, 9
YEAR = Span(MONDAY, MONDAY + timedelta(days=DAYS))
EXTREMES = ", ".join(
    f"{end}({name}_{n})" for end in ("min", "max") for name in ("u_rms", "pst") for n in "123"
)
BARE_QUERY = f"""
    SELECT point_key, floor(date_part('epoch', start) / 21600), {EXTREMES}
    FROM record WHERE point_key IN (SELECT key FROM point WHERE id = ANY(%s)) GROUP BY 1, 2
"""
WHEN_DRAWN = """new Promise(done => (function look() {
    if (document.getElementById('plots').ariaBusy != 'false') return setTimeout(look, 5);
    requestAnimationFrame(() => setTimeout(() => done(performance.now() / 1000)));
})())"""
# The dark pixels of the Pst plot in the row at nine tenths of the peak's height.
PEAK_PIXELS = f"""(plot => {{
    const y = plot.valToPos({0.9 * PEAK}, 'y', true);
    const row = plot.ctx.getImageData(plot.bbox.left, y, plot.bbox.width, 1).data;
    return row.filter((red, at) => at % 4 == 0 && red < 128 && row[at + 3] > 64).length;
}})([...plots.shown][1])"""


def fill(connection):
    """The first day is stored as usual, and the database copies it to the other days."""
    for seed, point in enumerate(POINTS):
        day = [
            each.model_copy(update={"u_rms": [225 + 10 * u for u in each.u_rms]})
            for each in full_records(144, seed=seed)
        ]
        add_point(connection, point, day)
    columns = ("start + day * interval '24 h'" if each.name == "start" else each.name for each in record.c)
    connection.exec_driver_sql(
        f"INSERT INTO record ({', '.join(record.c.keys())}) SELECT {', '.join(columns)} "
        f"FROM generate_series(1, {DAYS - 1}) day, (SELECT * FROM record ORDER BY start OFFSET 0) first"
    )
    for point in POINTS:
        recut_weeks(connection, lock_point(connection, point))
    peak = "UPDATE record SET pst_1 = %s WHERE start = %s AND point_key = (SELECT min(key) FROM point)"
    connection.exec_driver_sql(peak, (PEAK, MONDAY + timedelta(days=200, minutes=70)))


def processor_seconds(engine):
    with engine.connect() as connection:
        backends = connection.exec_driver_sql("SELECT pid FROM pg_stat_activity").scalars().all()
    seconds = {}
    for pid in {*backends, *(each.pid for each in psutil.Process().children(recursive=True))}:
        with suppress(psutil.NoSuchProcess):
            seconds[pid] = sum(psutil.Process(pid).cpu_times()[:2])
    return seconds


def measured(engine, work, *arguments):
    """What `work` returns, and the processor time that it took."""
    before = processor_seconds(engine)
    result = work(*arguments)
    return result, sum(seconds - before.get(pid, 0) for pid, seconds in processor_seconds(engine).items())


def bare(engine, points):
    with engine.connect() as connection:
        connection.exec_driver_sql("SET LOCAL max_parallel_workers_per_gather = 0")
        began = time.perf_counter()
        connection.exec_driver_sql(BARE_QUERY, (points,)).all()
        return time.perf_counter() - began


def shown(browser, address):
    browser.open(address)
    return browser.evaluate(WHEN_DRAWN)


def report(engine, url, browser):
    browser.resize(1280)
    print("Points  Drawn (s)  Processor (s)  Bare query (s)  Its processor (s)  Peak (pixels wide)")
    for points in (POINTS[:1], POINTS):
        address = f"{url}/{explore_address(points, YEAR)}"
        shown(browser, address)
        assert f"From {144 * DAYS * len(points):,} records" in browser.texts("#beside")[0], (
            "a part is missing"
        )
        runs = [
            (*measured(engine, shown, browser, address), *measured(engine, bare, engine, points))
            for _ in range(RUNS)
        ]
        figures = "".join(
            f"{median(each):{width}.2f}"
            for each, width in zip(zip(*runs, strict=True), (11, 15, 16, 19), strict=True)
        )
        print(f"{len(points):6}{figures}{browser.evaluate(PEAK_PIXELS):20}", flush=True)
    print(f"Load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


def main():
    with tempfile.TemporaryDirectory() as folder, open_services(f"{folder}/store") as services:
        with services.engine.begin() as connection:
            fill(connection)
        with services.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE record")
        with api(services) as url, chromium(f"{folder}/profile") as browser:
            report(services.engine, url, browser)


if __name__ == "__main__":
    main()
