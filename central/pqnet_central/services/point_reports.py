"""Write the report of every point, each for its own days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from pqnet_central.services.reporting import make_report
from pqnet_central.services.workers import run_each, worker_count
from pqnet_central.store.points import load_points
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values


@dataclass
class PointReports:
    files: dict[str, list[Path]] = field(default_factory=dict)  # by point
    without_report: dict[str, str] = field(default_factory=dict)  # the reason, by point

    @property
    def notes(self) -> list[str]:
        return [f"No report of {point}: {why}" for point, why in self.without_report.items()]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet report --every-point`."""
        return json_values({"files": self.files, "without_report": self.without_report})


def report_every_point(
    engine: Engine,
    *,
    output: str | Path = "reports",
    formats: str | Sequence[str] | None = None,
    language: str | None = None,
    workers: int | None = 1,
    progress: Callable[[float, float], None] = lambda done, total: None,
    **days: Any,
) -> PointReports:
    """Write each point's report into one folder. A point that has none, as without records, stops no other.

    Parameters
    ----------
    engine
        The database.
    output
        A folder.
    formats
        Any of html, pdf, xlsx and csv; by default all.
    language
        en or tr; by default `PQNET_REPORT_LANGUAGE`.
    workers
        A number of processes; None for as many as the cores warrant.
    progress
        Called with the points done and their total.
    **days
        `week`, `start` or `period`, as for one point's report. By default, each point's own recording.

    Raises
    ------
    InputError
        If no point gets a report.
    """
    if unknown := days.keys() - {"week", "start", "period"}:
        raise InputError(f"the reports of every point have no option {min(unknown)!r}")
    if Path(output).suffix and not Path(output).is_dir():
        raise InputError("each point gets its own report, so --output should name a folder")
    with engine.connect() as connection:
        points = [each.id for each in load_points(connection)]
    options, written = days | {"output": output, "formats": formats, "language": language}, {}
    for point, files in run_each(_write, engine, options, points, worker_count(workers, len(points))):
        written[point] = "the process that wrote it ended" if files is None else files
        progress(len(written), len(points))
    result = PointReports()
    for point in points:
        if isinstance(outcome := written[point], str):
            result.without_report[point] = outcome
        else:
            result.files[point] = outcome
    if not result.files:
        raise InputError(next(iter(result.without_report.values()), "there are no points to report on yet"))
    return result


def _write(engine: Engine, options: dict[str, Any], point: str) -> list[Path] | str:
    try:
        return make_report(engine, point=point, **options).files
    except InputError as error:
        return str(error)
