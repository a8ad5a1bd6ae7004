"""Import the files that a folder holds for one point. This is what a worker process does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from pqnet_central.importers.conversion.targets import span_of
from pqnet_central.importers.file_points import PointFinder, Stated, stated_in
from pqnet_central.importers.folders import FoundFile, IncompleteFileError
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.services.folder_results import FileOutcome, FolderResult, PointOutcome
from pqnet_central.services.imported_weeks import judge_first_week
from pqnet_central.services.importing import ImportResult, store_readings
from pqnet_central.store.imports import ImportedFile
from pqnet_central.store.points import get_point
from pqnet_schema.errors import InputError
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.spool_export import is_spool_export

_CUT_OFF = "cut off"  # the words by which every reader says that a file ends too early

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FolderSettings:
    options: ImportOptions  # with the known points
    finder: PointFinder
    preview: bool = False
    keep_stored: bool = False
    report: Path | None = None


@dataclass(frozen=True)
class PointFiles:
    point: str | None  # None for a file of several points, which names them
    files: Sequence[FoundFile]


@dataclass
class _Read:
    file: FoundFile
    readings: list[ParsedFile] = field(default_factory=list)
    spools: list[Path] = field(default_factory=list)

    @property
    def span(self) -> Span | None:
        return span_of([t for each in self.readings for part in each.sources.values() for t in part.trends])

    @property
    def has_rms(self) -> bool:
        trends = (t for each in self.readings for part in each.sources.values() for t in part.trends)
        return any(key.quantity in ("u_rms", "i_rms") for trend in trends for key in trend.values)


def refused(file: FoundFile, point: str | None, error: Exception) -> FileOutcome:
    lines = (line.strip().removesuffix(".") for line in str(error).splitlines())
    reason = ". ".join(lines).removeprefix(PurePosixPath(file.name).name).lstrip(":, ")
    waits = isinstance(error, IncompleteFileError) or (file.may_grow and _CUT_OFF in reason)
    return FileOutcome(file.name, "waiting" if waits else "set aside", (point,) if point else (), reason)


@contextmanager
def _any_fault_as_input_error(what: str) -> Iterator[None]:
    """So that a file on which pqnet itself fails stops no other. A lost database stops them all."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, DBAPIError) and error.connection_invalidated:
            raise
        log.debug("%s failed", what, exc_info=True)
        cause = str(getattr(error, "orig", error)).partition("\n")[0][:200]
        raise InputError(f"pqnet failed on it ({type(error).__name__}: {cause})") from None


def read_stated(_: Engine, settings: FolderSettings, file: FoundFile) -> Stated | FileOutcome:
    try:
        with _any_fault_as_input_error(file.name), file.copy() as path:
            return stated_in(path, settings.options)
    except InputError as error:
        return refused(file, None, error)


def import_point_files(engine: Engine, settings: FolderSettings, task: PointFiles) -> FolderResult:
    """One transaction for the point, and in it one import for each recording."""
    result = FolderResult()
    options = replace(settings.options, point=task.point)
    with engine.connect() as connection, ExitStack() as copies:
        read = []
        for file in task.files:
            try:
                with _any_fault_as_input_error(file.name):
                    read.append(_read(file, options, settings, copies))
            except InputError as error:
                result.files.append(refused(file, task.point, error))
        spans: dict[str, Span] = {}
        for recording in _recordings(read):
            result.files += _store(connection, recording, options, settings, spans)
        result.points = [_judge(connection, point, span, None) for point, span in spans.items()]
        if settings.preview:
            result.files = [replace(each, import_id=None) for each in result.files]
            return result
        connection.commit()
        if settings.report:
            result.points = [_judge(connection, *each, settings.report) for each in spans.items()]
            connection.commit()
    return result


def _read(file: FoundFile, options: ImportOptions, settings: FolderSettings, copies: ExitStack) -> _Read:
    with ExitStack() as stack:
        path = stack.enter_context(file.copy())
        if is_spool_export(path):
            copies.push(stack.pop_all())
            return _Read(file, spools=[path])
        readings = read_file(path, options)
    cut = next((text for each in readings for text in each.warnings if _CUT_OFF in text), None)
    if cut and file.may_grow:
        raise IncompleteFileError(cut)
    if options.point and not settings.options.point:
        parts = [item for each in readings for item in each.sources.items()]
        settings.finder.check(options.point, filter(None, (name or part.site for name, part in parts)))
    return _Read(file, readings)


def _recordings(read: list[_Read]) -> list[list[_Read]]:
    """In order of time. A file without RMS values, such as one of harmonics, goes with the one that has them.

    Other files stay apart, so that each can be undone by itself.
    """
    recordings = [[each] for each in read if each.has_rms or each.span is None]
    for each in read:
        if not each.has_rms and (span := each.span):
            overlaps = [(_overlap(span, group[0].span), at) for at, group in enumerate(recordings)]
            seconds, at = max(overlaps, default=(0, 0))
            if seconds > 0:
                recordings[at].append(each)
            else:
                recordings.append([each])
    return sorted(recordings, key=lambda group: (group[0].span or ALL_TIME).start)


def _overlap(one: Span, other: Span | None) -> float:
    return (min(one.end, other.end) - max(one.start, other.start)).total_seconds() if other else 0


def _store(
    connection: Connection,
    recording: list[_Read],
    options: ImportOptions,
    settings: FolderSettings,
    spans: dict[str, Span],
) -> list[FileOutcome]:
    """Widens `spans` by what was stored. If the files fail together, each is tried by itself."""
    try:
        with _any_fault_as_input_error(recording[0].file.name), connection.begin_nested():
            stored = store_readings(
                connection,
                [reading for each in recording for reading in each.readings],
                [ImportedFile(each.file.name, each.file.sha256) for each in recording],
                options,
                keep_stored=settings.keep_stored,
                spools=[path for each in recording for path in each.spools],
            )
    except InputError as error:
        if len(recording) == 1:
            return [refused(recording[0].file, options.point, error)]
        return [each for one in recording for each in _store(connection, [one], options, settings, spans)]
    for imported in stored.points:
        if span := imported.span:
            earlier = spans.get(imported.point.id, span)
            spans[imported.point.id] = Span(min(earlier.start, span.start), max(earlier.end, span.end))
    first, *others = (_imported(each, stored) for each in recording)
    return [_with_totals(first, stored), *others]


def _imported(read: _Read, stored: ImportResult) -> FileOutcome:
    return FileOutcome(
        read.file.name,
        "imported",
        tuple(each.point.id for each in stored.points),
        import_id=stored.import_id,
        format=(read.readings or stored.readings)[0].format,
        warnings=tuple(dict.fromkeys(text for each in read.readings for text in each.warnings)),
        notes=tuple(dict.fromkeys(text for each in read.readings for text in each.notes)),
    )


def _with_totals(outcome: FileOutcome, stored: ImportResult) -> FileOutcome:
    points = stored.points
    return replace(
        outcome,
        records=sum(each.records["stored"] + each.records["merged"] for each in points),
        events=sum(each.events["stored"] for each in points),
        warnings=(*outcome.warnings, *(text for each in points for text in each.warnings + each.conflicts)),
        notes=(*outcome.notes, *(text for each in points for text in each.notes)),
    )


def _judge(connection: Connection, point_id: str, span: Span, report: Path | None) -> PointOutcome:
    """The records stay, even if they cannot be judged or their report cannot be written."""
    try:
        with _any_fault_as_input_error(point_id), connection.begin_nested():
            week = judge_first_week(connection, get_point(connection, point_id), span, report)
    except InputError as error:
        return PointOutcome(point_id, None, f"no {'report' if report else 'verdict'}: {error}")
    return PointOutcome(point_id, week.assessment.verdict, week.assessment.reason, tuple(week.reports))
