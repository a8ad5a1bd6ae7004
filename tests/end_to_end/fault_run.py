"""Real agents, API, worker, scheduler, PostgreSQL and broker, under a seeded series of faults.

The seed fixes the kinds of fault, their order and their delays. Which batch each one hits is left to chance.
"""

import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress

import psutil

from pqnet.embedded import open_services
from pqnet_central.api.database_watch import SILENCE_SECONDS
from pqnet_central.services.assessment import assess
from pqnet_central.store.assessments import due_assessments, list_summaries, load_assessment
from pqnet_central.store.events import load_events, store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.outcomes import load_conflicts
from pqnet_central.store.points import get_point
from pqnet_central.store.records import load_records, store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from tests.centre import add_points, listening_url
from tests.end_to_end.fault_site import Recordings, Site
from tests.end_to_end.faulty_link import faulty_link
from tests.field_data import MONDAY
from tests.operation.servers import fill, paused, small_disk_if_allowed
from tests.support import Pqnet, eventually, free_port

MIX = {
    "acknowledgement dropped": 5,
    "connection cut in mid-body": 5,
    "agent killed while sending": 2,
    "agent killed at any moment": 2,
    "API killed during a batch": 2,
    "PostgreSQL killed during a batch": 2,
    "broker killed": 2,
    "PostgreSQL paused during a batch": 1,
    "page of a spool zeroed": 1,
    "disk of a spool full": 1,
}
_PATIENCE_SECONDS = 600
_ENVIRONMENT = {"PQNET_SCHEDULER_PERIOD": "5", "PQNET_WORKER_CONCURRENCY": "1", "PQNET_RATE_LIMIT": "0"}


def plan(count, seed):
    """Every kind once, then the kinds in the proportions of `MIX`, shuffled."""
    weighted = [kind for kind, weight in MIX.items() for _ in range(weight)]
    rest = [kind for kind, weight in MIX.items() for _ in range(weight - 1)]
    kinds = [*MIX, *rest, *weighted * count][:count]
    random.Random(seed).shuffle(kinds)
    return kinds


class FaultRun:
    def __init__(self, pqnet, services, link, sites, seed, has_small_disk):
        self._pqnet, self._services, self._link, self._sites = pqnet, services, link, sites
        self._random = random.Random(seed)
        self._tokens = {site.point: add_points(services.engine, site.point) for site in sites}
        self._apis = []
        self._untold_losses = 0
        self.kinds = [kind for kind in MIX if has_small_disk or "full" not in kind]
        self.struck = Counter()

    def run(self, kinds):
        self._start_api()
        self._jobs = [self._pqnet.start("worker"), self._pqnet.start("scheduler")]
        for site in self._sites:
            site.supply(0.01)
            self._start(site)
        eventually(self._has_judged, _PATIENCE_SECONDS)
        for number, kind in enumerate(kinds):
            # Some of the backlog is held back, for `_on_a_batch` to draw on.
            self._sites[number % len(self._sites)].supply(0.8 * number / len(kinds))
            if kind in self.kinds:
                self._FAULTS[kind](self)
                self.struck[kind] += 1
        for site in self._sites:
            site.supply(1)
        for site in self._sites:
            eventually(site.is_done, _PATIENCE_SECONDS)
            assert not site.process.returncode, site.process.log.read_text()
        eventually(self._is_all_judged, _PATIENCE_SECONDS)

    def audit(self):
        """Counts of what is stored, and of every way in which it differs from a run without faults."""
        found = Counter(dict.fromkeys(FLAWS, 0))
        with self._services.engine.connect() as connection:
            for site in self._sites:
                found.update(_audit_site(connection, site))
            found["conflicts"] = len(load_conflicts(connection))
        found["untold losses"] = self._untold_losses
        found["server errors"] = sum(api.log.read_text().count('"status": 500') for api in self._apis)
        return found

    def _has_judged(self):
        """The faults begin once the whole chain has worked."""
        with self._services.engine.connect() as connection:
            return list_summaries(connection)

    def _is_all_judged(self):
        assert all(job.poll() is None for job in self._jobs), [job.log.read_text() for job in self._jobs]
        with self._services.engine.connect() as connection:
            return not due_assessments(connection, current_clock())

    def _start(self, site):
        site.start(self._pqnet, self._link.url, self._tokens[site.point])

    def _start_api(self):
        self._apis.append(self._pqnet.start("api", "--port", self._link.centre_port))
        listening_url(self._apis[-1])

    def _on_a_batch(self, fault, *, answered):
        struck = self._link.arm(fault, answered=answered)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        services = [site for site in self._sites if site.is_service]
        while not struck.is_set():
            assert time.monotonic() < deadline, "no batch came"
            random.choice(services).trickle(1)
            struck.wait(0.25)

    def _during_a_batch(self, harm):
        """Before, during or after the commit, as the delay has it."""
        delay = self._random.uniform(0, 0.05)

        def fault(passage):
            passage.forward()
            time.sleep(delay)
            harm(passage.batch["point"])
            return True

        self._on_a_batch(fault, answered=True)

    def _drop_acknowledgement(self):
        def fault(passage):
            passage.forward()
            return passage.answer()[0].status == 200

        self._on_a_batch(fault, answered=False)

    def _cut_body(self):
        part = self._random.uniform(0.05, 0.95)
        self._on_a_batch(lambda passage: passage.forward(part) or True, answered=False)

    def _kill_sending_agent(self):
        self._during_a_batch(lambda point: self._restart(next(s for s in self._sites if s.point == point)))

    def _kill_any_agent(self):
        site = self._random.choice(self._sites)
        if site.process.poll() == 0:
            self._start(site)
        time.sleep(self._random.uniform(0, 1.5))
        self._restart(site)

    def _restart(self, site):
        site.process.kill()
        assert site.process.wait() in (0, -signal.SIGKILL), site.process.log.read_text()
        self._start(site)

    def _kill_api(self):
        self._during_a_batch(lambda _: self._apis[-1].kill())
        self._apis[-1].wait()
        self._start_api()

    def _kill_postgres(self):
        pid_file = next(self._services.data_dir.glob("postgres/*/postmaster.pid"))
        self._during_a_batch(lambda _: _kill_tree(int(pid_file.read_text().split()[0])))
        self._revive()

    def _kill_broker(self):
        pid_file = self._services.folder.socket_folder("valkey") / "pid"
        _kill_tree(int(eventually(lambda: pid_file.exists() and pid_file.read_text())))
        pid_file.unlink()
        self._revive()

    def _pause_postgres(self):
        pid_file = next(self._services.data_dir.glob("postgres/*/postmaster.pid"))
        with ExitStack() as pause:
            self._during_a_batch(lambda _: pause.enter_context(paused(int(pid_file.read_text().split()[0]))))
            time.sleep(self._random.uniform(0, 2 * SILENCE_SECONDS))

    def _damage_spool(self):
        site = self._random.choice([site for site in self._sites if site.is_service])
        site.process.kill()
        site.process.wait()
        self._untold_losses += site.damage_spool(self._random)
        self._start(site)

    def _fill_disk(self):
        """The agent must get rid of its backlog all the same."""
        site = self._sites[0]
        site.trickle(30)
        filler = fill(site.folder / "spool")
        eventually(lambda: not site.spool_status().backlog, _PATIENCE_SECONDS)
        filler.unlink()

    def _revive(self):
        time.sleep(self._random.uniform(0.1, 0.5))
        self._services.ensure_running()

    _FAULTS = dict(  # noqa: RUF012
        zip(
            MIX,
            (
                _drop_acknowledgement,
                _cut_body,
                _kill_sending_agent,
                _kill_any_agent,
                _kill_api,
                _kill_postgres,
                _kill_broker,
                _pause_postgres,
                _damage_spool,
                _fill_disk,
            ),
            strict=True,
        )
    )


FLAWS = (
    "lost",
    "unexpected",
    "changed",
    "left in spools",
    "conflicts",
    "wrong verdicts",
    "server errors",
    "untold losses",
)


def _kill_tree(pid):
    """The whole server at once, as a power cut would."""
    parent = psutil.Process(pid)
    for process in (parent, *parent.children(recursive=True)):
        with suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)


def _audit_site(connection, site):
    """Beside a twin point that gets the same items directly, in a transaction that is never committed."""
    twin = f"twin-of-{site.point}"
    store_network(connection, Network.model_validate({"point": [{"id": twin, "nominal_voltage": 230}]}))
    store_records(connection, twin, site.records)
    store_events(connection, twin, site.events)
    stored, expected = (
        {
            (type(item), item.start): item
            for item in (*load_records(connection, point), *load_events(connection, point, traces=True))
        }
        for point in (site.point, twin)
    )
    assert len(expected) == len(site.records) + len(site.events)
    judged = load_assessment(connection, site.point, MONDAY.date())
    direct = assess(connection, get_point(connection, twin), Week(MONDAY.date()))
    status = site.spool_status()
    return {
        "stored": len(stored),
        "lost": len(expected.keys() - stored.keys()),
        "unexpected": len(stored.keys() - expected.keys()),
        "changed": sum(stored[key] != expected[key] for key in stored.keys() & expected.keys()),
        "left in spools": status.backlog + status.set_aside,
        "wrong verdicts": (judged.verdict, judged.checks) != (site.verdict, direct.checks),
    }


@contextmanager
def fault_run(folder, agents, seed):
    recordings = Recordings(folder)
    sites = [Site(number, folder, recordings) for number in range(agents)]
    with ExitStack() as stack:
        has_small_disk = stack.enter_context(small_disk_if_allowed(sites[0].folder / "spool", "8m"))
        services = stack.enter_context(open_services(folder / "data", broker=True))
        assert len(services.embedded) == 2, (
            "the servers to be killed must be this run's own; unset PQNET_*_URL"
        )
        link = stack.enter_context(faulty_link(free_port()))
        pqnet = stack.enter_context(Pqnet(folder, **services.environment, **_ENVIRONMENT))
        yield FaultRun(pqnet, services, link, sites, seed, has_small_disk)
