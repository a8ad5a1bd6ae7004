"""Import folders and zips of meter exports, each file to its own point."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from pqnet_central.importers.file_points import PointFinder, Stated
from pqnet_central.importers.folders import SETTLE_SECONDS, FolderScanner, FoundFile, is_archive
from pqnet_central.importers.options import checked_options
from pqnet_central.services.folder_points import (
    FolderSettings,
    PointFiles,
    import_point_files,
    read_stated,
    refused,
)
from pqnet_central.services.folder_results import FileOutcome, FolderResult
from pqnet_central.services.importing import with_known_points
from pqnet_central.services.workers import run_each, worker_count
from pqnet_central.store.database import DATABASE_DOWN, unavailable
from pqnet_central.store.imports import KnownFile, known_digests, load_imports
from pqnet_central.store.points import former_ids, load_points
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point

WATCH_SECONDS = 2.0  # between two looks at a watched folder
_RETRY_SECONDS = 600  # what was set aside is tried again so often: an undo may have cleared its way
_ENDED_WORKER = InputError("the process that read it ended, perhaps for lack of memory")

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
Progress = Callable[[float, float], None]

log = logging.getLogger(__name__)


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]


def needs_sorting(
    engine: Engine | Callable[[], Engine], paths: Paths, point: str | None = None, **options: Any
) -> bool:
    """Whether these are for `import_folder`: a folder, a zip, or files that fit a point's `files`.

    As for `import_files`, a preview of files needs no store.
    """
    files = as_paths(paths)
    if any(path.is_dir() or is_archive(path) for path in files):
        return True
    if point is not None or options.get("preview") or not all(path.is_file() for path in files):
        return False
    with (engine() if callable(engine) else engine).connect() as connection:
        finder = PointFinder(load_points(connection), {})
    return any(finder.fitting(FoundFile(path.name, path).full_name) for path in files)


def import_folder(
    engine: Engine,
    paths: Paths,
    point: str | None = None,
    *,
    progress: Progress = lambda done, total: None,
    **options: Any,
) -> FolderResult:
    """Import each new file to its own point, and judge the points. A bad file stops no other.

    Parameters
    ----------
    engine : Engine
        The store.
    paths : path or list of paths
        Folders, zips or files. Subfolders and the zips in them are read too.
    point : str, optional
        Take every file for this point. Default: the point whose `files` it fits, or that it names.
    progress : callable
        Called with the files done and their total.
    **options
        `preview`, `keep_stored`, `report` (a folder), `again` (also files whose import was undone), and the
        other options of `pqnet import`, which hold for every file. `workers` is a number of processes, or
        None for as many as the cores warrant; with more than one, a script needs
        `if __name__ == "__main__"`.

    Raises
    ------
    InputError
        If an option is wrong or a folder is missing.
    """
    run = _Run.of(engine, paths, point, progress, **options)
    files = run.scanner.scan()
    if run.scanner.settling:
        time.sleep(SETTLE_SECONDS)
        files = run.scanner.scan()
    return run.take(files, run.points())


def watch_folder(
    engine: Engine,
    paths: Paths,
    point: str | None = None,
    *,
    progress: Progress = lambda done, total: None,
    **options: Any,
) -> Iterator[FolderResult]:
    """Import as `import_folder` does, without end. Yields what each look at the folder finds.

    A file that did not come in is tried again when it changes, when a point does, and every ten minutes.
    """
    run = _Run.of(engine, paths, point, progress, **options)
    if run.preview:
        raise InputError("--preview stores nothing, so there is nothing to --watch")
    points: list[Point] = []
    settled: dict[FoundFile, FileOutcome] = {}
    retried, lost = time.monotonic(), False
    while True:
        try:
            if (now := run.points()) != points or time.monotonic() - retried > _RETRY_SECONDS:
                points, settled, retried = now, {}, time.monotonic()
            files = run.scanner.scan()
            result = run.take(files, points, settled)
        except DATABASE_DOWN as error:
            if not lost:
                log.warning("%s; waiting for it", unavailable(engine, error))
            lost = True
        else:
            lost, run.again = False, False
            outcomes = {each.file: each for each in result.files}
            settled = {each: outcomes[each.name] for each in files}
            yield result
        time.sleep(WATCH_SECONDS)


@dataclass
class _Plan:
    """The files of each point, and the outcomes of those that need no import."""

    tasks: dict[str, list[FoundFile]] = field(default_factory=dict)
    of_several: list[FoundFile] = field(default_factory=list)
    outcomes: list[FileOutcome] = field(default_factory=list)


@dataclass
class _Run:
    engine: Engine
    scanner: FolderScanner
    options: dict[str, Any]
    progress: Progress
    preview: bool
    keep_stored: bool
    report: Path | None
    again: bool
    workers: int | None

    @classmethod
    def of(
        cls,
        engine: Engine,
        paths: Paths,
        point: str | None,
        progress: Progress,
        *,
        preview: bool = False,
        keep_stored: bool = False,
        report: str | PathLike[str] | None = None,
        again: bool = False,
        workers: int | None = 1,
        **options: Any,
    ) -> "_Run":
        roots, output = as_paths(paths), None if report is None else Path(report)
        options |= {"point": point}
        checked_options(options)
        if missing := [root for root in roots if not root.exists()]:
            raise InputError(f"{missing[0]}: no such folder or file")
        if preview and output:
            raise InputError("--preview stores nothing, so there is nothing for --report")
        if output and not output.is_dir() and (output.suffix or output.exists()):
            raise InputError("each point gets its own report, so --report should name a folder")
        if output and output.resolve() in [root.resolve() for root in roots]:
            raise InputError("--report should name another folder than the one that is imported")
        if workers is not None and workers < 1:
            raise InputError("--workers should be 1 or more")
        scanner = FolderScanner(roots, without=output)
        return cls(engine, scanner, options, progress, preview, keep_stored, output, again, workers)

    def points(self) -> list[Point]:
        with self.engine.connect() as connection:
            return load_points(connection)

    def take(
        self,
        files: Sequence[FoundFile],
        points: Sequence[Point],
        settled: Mapping[FoundFile, FileOutcome] | None = None,
    ) -> FolderResult:
        """`settled` has the outcomes of files that need no second try."""
        earlier = settled or {}
        result = FolderResult([earlier[each] for each in files if each in earlier], preview=self.preview)
        if new := [each for each in files if each not in earlier]:
            self._import(new, points, result)
        reached = {point for each in result.files for point in each.points}
        result.without_files = [each.id for each in points if each.files and each.id not in reached]
        result.files.sort(key=lambda each: each.file)
        result.points.sort(key=lambda each: each.point)
        return result

    def _import(self, files: Sequence[FoundFile], points: Sequence[Point], result: FolderResult) -> None:
        with self.engine.connect() as connection:
            options = with_known_points(connection, checked_options(self.options))
            finder = PointFinder(points, former_ids(connection))
            digests = known_digests(connection)
            known = {each.sha256: digests[each.sha256] for each in files if each.sha256 in digests}
            runs = load_imports(connection, [each.import_id for each in known.values()])
        settings = FolderSettings(options, finder, self.preview, self.keep_stored, self.report)
        plan = self._plan(files, settings, known, {run.id: [at.point for at in run.points] for run in runs})
        result.files += plan.outcomes
        done = len(plan.outcomes)
        tasks = [PointFiles(*each) for each in sorted(plan.tasks.items())]
        # Files of several points come last and alone, since each would wait for the others' locks.
        shared = [PointFiles(None, [each]) for each in plan.of_several]
        for batch, workers in ((tasks, worker_count(self.workers, len(tasks))), (shared, 1)):
            self.progress(done, len(files))
            for task, part in run_each(import_point_files, self.engine, settings, batch, workers):
                part = part or FolderResult([refused(each, task.point, _ENDED_WORKER) for each in task.files])
                result.files += part.files
                result.points = list({each.point: each for each in result.points + part.points}.values())
                done += len(task.files)
                self.progress(done, len(files))

    def _plan(
        self,
        files: Sequence[FoundFile],
        settings: FolderSettings,
        known: Mapping[str, KnownFile],
        points_of: Mapping[int, list[str]],
    ) -> _Plan:
        plan, finder = _Plan(), settings.finder
        found: dict[FoundFile, str | None] = {}
        unplaced = []
        for file in files:
            if file.obstacle:
                points = tuple(finder.fitting(file.full_name)) if file.obstacle != "ignored" else ()
                plan.outcomes.append(FileOutcome(file.name, file.obstacle, points, file.reason))
                continue
            try:
                point = settings.options.point or finder.by_pattern(file.full_name)
            except InputError as error:
                plan.outcomes.append(refused(file, None, error))
                continue
            before = known.get(file.sha256)
            if before and (outcome := self._seen(file, point, finder, before, points_of[before.import_id])):
                plan.outcomes.append(outcome)
            elif point:
                found[file] = point
            else:
                unplaced.append(file)
        workers = worker_count(self.workers, len(unplaced))
        for file, stated in run_each(read_stated, self.engine, settings, unplaced, workers):
            if not isinstance(stated, Stated):
                plan.outcomes.append(stated or refused(file, None, _ENDED_WORKER))
                continue
            try:
                may_create = settings.options.nominal_voltage is not None
                found[file] = finder.by_content(file.name, stated, may_create=may_create)
            except InputError as error:
                plan.outcomes.append(refused(file, None, error))
        _add_without_copies(plan, found)
        return plan

    def _seen(
        self, file: FoundFile, point: str | None, finder: PointFinder, before: KnownFile, points: list[str]
    ) -> FileOutcome | None:
        """None if it is to be imported again: its import was undone, and it now goes to another point."""
        point, number = point or finder.by_own_name(file.name), before.import_id
        elsewhere = point is not None and bool(points) and point not in points
        if before.undone and (elsewhere or self.again):
            return None
        if elsewhere and point:
            reason = (
                f"import {number} brought the same content to {points[0]!r}. If that was the wrong point, "
                f"run `pqnet imports undo {number}` and import the folder again"
            )
            return FileOutcome(file.name, "set aside", (point,), reason)
        reason = f"import {number} was undone; --again imports it anew" if before.undone else ""
        return FileOutcome(file.name, "seen before", tuple(points), reason, number)


def _add_without_copies(plan: _Plan, found: Mapping[FoundFile, str | None]) -> None:
    """One recording cannot be that of two points, and nothing shows which of them it is."""
    alike: dict[str, list[FoundFile]] = {}
    for file in sorted(found, key=lambda each: each.name):
        alike.setdefault(file.sha256, []).append(file)
    for first, *copies in alike.values():
        point = found[first]
        if any(found[each] != point for each in copies):
            for file in (first, *copies):
                other = next(each for each in (first, *copies) if found[each] != found[file])
                error = InputError(f"it is the same as {other.name}, which is for {found[other]!r}")
                plan.outcomes.append(refused(file, found[file], error))
            continue
        (plan.tasks.setdefault(point, []) if point else plan.of_several).append(first)
        points = (point,) if point else ()
        plan.outcomes += [
            FileOutcome(each.name, "ignored", points, f"a copy of {first.name}") for each in copies
        ]
