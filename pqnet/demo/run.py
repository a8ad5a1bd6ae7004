"""The demo from start to end."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from pqnet.demo import processes
from pqnet.demo.week import AGENT_POINTS, AgentInput, DemoWeek
from pqnet.embedded import Services
from pqnet.processes import worker_process
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.location.results import Location
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.services.reporting import write_report
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.locations import load_location
from pqnet_central.store.points import load_points
from pqnet_central.store.records import load_records
from pqnet_schema.errors import ServiceError
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import Record

_WORKER_SECONDS = 600


@dataclass(frozen=True)
class DemoResult:
    week: Week
    measured: dict[str, Record]
    assessments: list[Assessment]
    location: Location
    reports: list[Path]
    recordings: list[Path]


def prepare(services: Services, folder: Path) -> list[AgentInput]:
    """Only store the week and write the recordings, for agents and workers that run elsewhere."""
    demo = DemoWeek()
    demo.load_network(services.engine)
    demo.store_history(services.engine)
    return [demo.record(services.engine, point, folder) for point in AGENT_POINTS]


def run(services: Services, say: Callable[[str], None]) -> DemoResult:
    engine, demo = services.engine, DemoWeek()
    demo.load_network(engine)
    worker_log = services.folder.private("logs") / "demo-worker.log"
    with ExitStack() as running:
        url = running.enter_context(processes.api(services))
        say("Two agents measure ten minutes of simulated waveforms (the first run also compiles the meter).")
        recordings = [demo.record(engine, point, services.data_dir / "recordings") for point in AGENT_POINTS]
        with processes.agent(services, url, recordings[0]) as first:
            count = demo.store_history(engine)
            say(f"Meanwhile, {count} records of week {demo.week.label} were stored, marked as simulated.")
            first.finish()
        running.enter_context(worker_process(services.database_url, services.broker_url, log=worker_log))
        # Only now, so that it finds the meter compiled.
        with processes.agent(services, url, recordings[1]) as second:
            second.finish()
        say("The API has the agents' records. A Celery worker judges the week and looks for sources.")
        work_off(engine, services.broker_url, ["assess", "locate"], timeout=_WORKER_SECONDS)
    say("Writing the reports.")
    return _result(services, demo, [recording.path for recording in recordings])


def _result(services: Services, demo: DemoWeek, recordings: list[Path]) -> DemoResult:
    monday, folder = demo.week.first_day, services.data_dir / "reports"
    with services.engine.begin() as connection:
        found = [load_assessment(connection, point.id, monday) for point in load_points(connection)]
        location = load_location(connection, monday)
        if location is None or None in found:
            raise ServiceError(f"the worker left no result for {demo.week.label}")
        from_then = Span(demo.measured_start, ALL_TIME.end)
        measured = {point: load_records(connection, point, from_then, limit=1)[0] for point in AGENT_POINTS}
        reports = [
            path
            for point in (None, AGENT_POINTS[0])
            for path in write_report(connection, demo.week, folder, point=point, formats=["html", "pdf"])
        ]
    return DemoResult(demo.week, measured, [each for each in found if each], location, reports, recordings)
