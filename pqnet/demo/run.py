"""The demo from start to end."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from pqnet.demo import processes
from pqnet.demo.stage import AGENT_POINTS, Recording, Stage
from pqnet.embedded import Services
from pqnet.processes import worker_process
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.location.results import Location
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.reports.making import write_report
from pqnet_central.store.assessments import load_assessment
from pqnet_central.store.locations import load_location
from pqnet_central.store.points import load_points
from pqnet_central.store.records import load_records
from pqnet_schema.errors import ServiceError
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import Record

_WORKER_SECONDS = 600


@dataclass(frozen=True)
class Outcome:
    week: Week
    measured: dict[str, Record]
    assessments: list[Assessment]
    location: Location
    reports: list[Path]
    recordings: list[Path]


def prepare(services: Services, folder: Path) -> list[Recording]:
    """Only set the stage, for agents and workers that run elsewhere."""
    stage = Stage()
    stage.load_network(services.engine)
    stage.store_history(services.engine)
    return [stage.record(services.engine, point, folder) for point in AGENT_POINTS]


def run(services: Services, say: Callable[[str], None]) -> Outcome:
    engine, stage = services.engine, Stage()
    stage.load_network(engine)
    worker_log = services.folder.private("logs") / "demo-worker.log"
    with ExitStack() as running:
        url = running.enter_context(processes.api(services))
        say("Two agents measure ten minutes of simulated waveforms (the first run also compiles the meter).")
        recordings = [stage.record(engine, point, services.data_dir / "recordings") for point in AGENT_POINTS]
        with processes.agent(services, url, recordings[0]) as first:
            count = stage.store_history(engine)
            say(f"Meanwhile, {count} records of week {stage.week.label} were stored, marked as simulated.")
            first.finish()
        running.enter_context(worker_process(services.database_url, services.broker_url, log=worker_log))
        # Only now, so that it finds the meter compiled.
        with processes.agent(services, url, recordings[1]) as second:
            second.finish()
        say("The API has the agents' records. A Celery worker judges the week and looks for sources.")
        work_off(engine, services.broker_url, ["assess", "locate"], timeout=_WORKER_SECONDS)
    say("Writing the reports.")
    return _outcome(services, stage, [recording.path for recording in recordings])


def _outcome(services: Services, stage: Stage, recordings: list[Path]) -> Outcome:
    monday, folder = stage.week.first_day, services.data_dir / "reports"
    with services.engine.begin() as connection:
        found = [load_assessment(connection, point.id, monday) for point in load_points(connection)]
        location = load_location(connection, monday)
        if location is None or None in found:
            raise ServiceError(f"the worker left no result for {stage.week.label}")
        from_then = Span(stage.measured_start, ALL_TIME.end)
        measured = {point: load_records(connection, point, from_then, limit=1)[0] for point in AGENT_POINTS}
        reports = [
            path
            for point in (None, AGENT_POINTS[0])
            for path in write_report(connection, stage.week, folder, point=point, formats=["html", "pdf"])
        ]
    return Outcome(stage.week, measured, [each for each in found if each], location, reports, recordings)
