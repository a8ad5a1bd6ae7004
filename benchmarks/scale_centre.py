"""One network of the scale benchmark: its store, API and workers, and the timed steps on them."""

import re
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil
import psycopg

from benchmarks.scale_data import national_network, store_weeks
from pqnet.demo.processes import api
from pqnet.embedded import open_services
from pqnet.processes import worker_process
from pqnet_central.jobs.broker import open_queues
from pqnet_central.jobs.registry import JOBS
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.store.network import store_network
from pqnet_central.store.tokens import create_token
from pqnet_central.store.work import current_clock
from pqnet_schema.wire import BATCHES_PATH

INGEST_TURNS = 20
RECORDS = 1008
COPIED_POINTS, BARE_POINTS = 3, 40
"""The baselines run on this many points in each turn."""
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


class Centre:
    """A network with its own store and API."""

    def __init__(self, size, weeks, stack):
        self.size, self.worker_memory = size, 0
        self._seconds, self._points = Counter(), Counter()
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self.services = stack.enter_context(open_services(folder, broker=True))
        self.database = stack.enter_context(
            psycopg.connect(self.services.database_url, autocommit=True, options="-c jit=off")
        )
        self.url = stack.enter_context(api(self.services))
        network = national_network(size, weeks)
        with self.services.engine.begin() as connection:
            store_network(connection, network)
            self.agents = [
                (point.id, create_token(connection, [point.id]).secret, weeks[index % len(weeks)])
                for index, point in enumerate(network.points)
            ]

    def tally(self, work, seconds, points):
        self._seconds[work] += seconds
        self._points[work] += points

    def seconds(self, work):
        """For all the network's points."""
        return self.size * self._seconds[work] / self._points[work]

    def ask(self, query):
        return self.database.execute(query).fetchone()[0]

    def ingest(self, turn):
        """Two agents at a time send their weeks."""

        def send(agent):
            point, token, week = agent
            headers = {"Authorization": f"Bearer {token}", "Content-Encoding": "gzip"}
            for body in week.bodies(point):
                client.post(BATCHES_PATH, content=body, headers=headers).raise_for_status()

        headers = {"Content-Type": "application/json"}
        with (
            httpx.Client(base_url=self.url, headers=headers, timeout=300) as client,
            ThreadPoolExecutor(2) as pool,
        ):
            agents = self.agents[turn::INGEST_TURNS]
            self.tally("ingest", timed(lambda: list(pool.map(send, agents))), len(agents))

    def load(self, weeks):
        """The same records without the API, which is much quicker."""
        with self.services.engine.begin() as connection:
            store_weeks(connection, [point for point, _, _ in self.agents], weeks)

    def raw_copy(self, turn):
        """psycopg copies stored rows, already in memory, into like tables."""
        seconds = 0
        for table in ("record", "spectrum"):
            like = f"(LIKE {table} INCLUDING ALL) WITH (toast_tuple_target = 8160)"
            self.database.execute(f"CREATE TABLE IF NOT EXISTS raw_{table} {like}")
            cursor = self.database.execute(f"SELECT * FROM {table} WHERE point_key = 1")
            rows, types = cursor.fetchall(), [column.type_code for column in cursor.description]
            assert len(rows) == RECORDS
            began = time.perf_counter()
            for key in range(turn * COPIED_POINTS, (turn + 1) * COPIED_POINTS):
                with cursor.copy(f"COPY raw_{table} FROM STDIN (FORMAT binary)") as copy:
                    copy.set_types(types)
                    for row in rows:
                        copy.write_row((key, *row[1:]))
            seconds += time.perf_counter() - began
        self.tally("copy", seconds, COPIED_POINTS)

    def bare_percentiles(self, turn):
        keys = [key % self.size + 1 for key in range(turn * BARE_POINTS, (turn + 1) * BARE_POINTS)]
        seconds = timed(lambda: [self.database.execute(BARE_QUERY, [key]).fetchall() for key in keys])
        self.tally("bare", seconds, len(keys))

    @contextmanager
    def workers(self, job, count):
        urls = self.services.database_url, self.services.broker_url
        with ExitStack() as stack:
            started = [stack.enter_context(worker_process(*urls, jobs=[job])) for _ in range(count)]
            time.sleep(8)  # Their start-up is not part of a week's work.
            yield
            if job == "assess":
                self.worker_memory = max(self.worker_memory, *map(peak_memory, started))

    def assess(self, most, workers):
        """From asking what is due to the last result. A network that is all judged starts again."""
        if self.judged() == self.size:
            self.database.execute("TRUNCATE assessment, assessment_revision")
        before = self.judged()
        with open_queues(self.services.broker_url) as queues, self.services.engine.connect() as connection:
            began = time.perf_counter()
            due = JOBS["assess"].due(connection, current_clock())[:most]
            queues.send(JOBS["assess"], due)
            while self.judged() < before + len(due):
                assert time.perf_counter() < began + 3600, "the workers are stuck"
                time.sleep(0.02)
            self.tally(("assess", workers), time.perf_counter() - began, len(due))

    def judged(self):
        return self.ask("SELECT count(*) FROM assessment")

    def finish(self, job):
        work_off(self.services.engine, self.services.broker_url, [job], timeout=3600)

    def locate(self):
        with self.workers("locate", 1):
            self.tally("locate", timed(lambda: self.finish("locate")), self.size)


def peak_memory(worker):
    """MB, of the largest of its processes."""
    family = (worker, *psutil.Process(worker.pid).children())
    statuses = (Path(f"/proc/{each.pid}/status").read_text() for each in family)
    return max(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) for status in statuses) / 1000
