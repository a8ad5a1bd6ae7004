"""Import meter exports and agents' spool exports, and judge the recordings."""

import hashlib
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.importers.conversion.archive import Archived, to_parts
from pqnet_central.importers.conversion.bare_flags import joined_spans
from pqnet_central.importers.conversion.targets import Target, by_point, settle_point, span_of
from pqnet_central.importers.conversion.voltages import WORDS, mains_frequency
from pqnet_central.importers.formats import MAX_FILE_BYTES, read_file
from pqnet_central.importers.options import ImportOptions, checked_options
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.reports.text import counted, listed, one_line
from pqnet_central.services.imported_rows import (
    Imported,
    connected_phases,
    has_silent_phases,
    keep_batch,
    log_batch,
    store_rows,
)
from pqnet_central.services.imported_weeks import FirstWeek, judge_imports, week_note
from pqnet_central.services.ingest import import_spool
from pqnet_central.services.slips import check_import
from pqnet_central.store import imports as log
from pqnet_central.store.audit import log_change
from pqnet_central.store.imports import ImportedFile
from pqnet_central.store.network import store_network
from pqnet_central.store.points import UnknownPointError, get_point, load_points, lock_point
from pqnet_central.store.rules import load_rules
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.spool_export import is_spool_export
from pqnet_schema.text import file_name
from pqnet_schema.wire import Batch, Receipt
from pqnet_schema.zones import time_zone

_STATUSES = ("stored", "merged", "duplicate", "conflict")
_REMEDY = re.compile(r"`(pqnet (?:imports|withdraw|exclude|point set) [^`]*)`")
_SET_BY_IMPORT = ("id", "nominal_voltage", "nominal_frequency", "wiring", "rules", "timezone")


@dataclass
class ImportResult:
    """How each file was read, what became of each point's data, and the verdicts."""

    readings: list[ParsedFile]
    points: list[Imported]
    weeks: list[FirstWeek] = field(default_factory=list)
    preview: bool = False
    data_dir: Path | None = None
    import_id: int | None = None

    @property
    def week_note(self) -> str | None:
        """Which days were judged, if the recording has fewer than seven."""
        return week_note(self.weeks)

    @property
    def notes(self) -> list[str]:
        """Everything that was assumed, left out or found in conflict."""
        of_files = [f"{each.file}: {text}" for each in self.readings for text in each.notes + each.warnings]
        of_points = [
            f"{each.point.id}: {text}"
            for each in self.points
            for text in each.notes + each.conflicts + each.warnings
        ]
        return [*of_files, *of_points, *filter(None, [self.week_note])]

    def report_command(self, first: FirstWeek) -> str:
        words = ["pqnet", "report", "--point", first.assessment.point, "--from", first.week.start_text]
        return shlex.join([*words, *(["--data-dir", str(self.data_dir)] if self.data_dir else [])])

    def to_dict(self) -> dict[str, Any]:
        """What `pqnet import --json` prints."""
        files = [
            {name: getattr(reading, name) for name in ("file", "format", "notes", "warnings", "columns")}
            for reading in self.readings
        ]
        points = [self._point_document(each) for each in self.points]
        return json_values(
            {"preview": self.preview, "import": self.import_id, "files": files, "points": points}
        )

    def _point_document(self, imported: Imported) -> dict[str, Any]:
        first = {each.assessment.point: each for each in self.weeks}.get(imported.point.id)
        return {
            "point": imported.point.id,
            "created": imported.created,
            "start": imported.span and imported.span.start,
            "end": imported.span and imported.span.end,
            "records": {status: imported.records[status] for status in _STATUSES},
            "events": {status: imported.events[status] for status in _STATUSES},
            "flagged": imported.flagged,
            "conflicts": imported.conflicts,
            "notes": imported.notes,
            "warnings": imported.warnings,
            "assessment": first and first.assessment.to_dict(),
            "report_command": first and self.report_command(first),
            "reports": first.reports if first else [],
        }


def import_files(
    engine: Engine | Callable[[], Engine],
    paths: str | PathLike[str] | Iterable[str | PathLike[str]],
    point: str | None = None,
    *,
    preview: bool = False,
    keep_stored: bool = False,
    report: str | PathLike[str] | None = None,
    data_dir: Path | None = None,
    progress: Callable[[float, float], None] = lambda done, total: None,
    **options: Any,
) -> ImportResult:
    """Import files, all or nothing, and judge each point's recording whole.

    Parameters
    ----------
    engine : Engine or callable
        The store, or a function that opens it. A preview without `point` needs no store.
    paths : path or list of paths
        CSV, XLSX, PQDIF or spool exports. Give all files of a recording together.
    point : str, optional
        The point's id. Default: the points that the files name.
    preview : bool
        Show how each column is read, and store nothing.
    keep_stored : bool
        Set aside what contradicts the store, and import the rest.
    report : path, optional
        Also write the report, to this folder or file.
    data_dir : Path, optional
        The store's folder, only to be named in the suggested `pqnet report` command.
    progress : callable
        Called with the points done and their total.
    **options
        The other options of `pqnet import`, with underscores: `nominal_voltage` (V), `timezone`,
        `interval` (s), `skip_column` and so on.

    Returns
    -------
    ImportResult

    Raises
    ------
    InputError
        If an option or a file is wrong, or contradicts the store. Nothing is stored then.
    """
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    output = None if report is None else Path(report)
    chosen = checked_options(options | {"point": point})
    _check_paths(files, output, preview)
    if preview and chosen.point is None and not _spool_exports(files):
        return ImportResult([each for path in files for each in read_file(path, chosen)], [], preview=True)
    with (engine() if callable(engine) else engine).connect() as connection:
        try:
            keep = keep_stored or preview
            result = store_files(connection, files, chosen, keep_stored=keep, progress=progress)
        except InputError as error:
            error.args = (in_store(str(error), data_dir),)
            raise
        if preview:
            connection.rollback()
            for each in result.points:
                each.warnings = [text for text in each.warnings if "`pqnet imports " not in text]
            return replace(result, preview=True, import_id=None)
        weeks = judge_imports(connection, [(p.point, p.span) for p in result.points if p.span], output)
        connection.commit()
    for each in result.points:
        each.warnings = [in_store(text, data_dir) for text in each.warnings]
    return replace(result, weeks=weeks, data_dir=data_dir)


def in_store(text: str, data_dir: Path | None) -> str:
    """With `--data-dir` in each remedy that the text names: in another store, import 7 is another import."""
    option = f" --data-dir {shlex.quote(str(data_dir))}" if data_dir else ""
    return _REMEDY.sub(lambda found: f"`{found[1]}{option}`", text)


def _check_paths(files: list[Path], report: Path | None, preview: bool) -> None:
    if not files:
        raise InputError("give at least one file to import")
    if preview and report:
        raise InputError("--preview stores nothing, so there is nothing for --report")
    if report and report.exists() and any(path.exists() and report.samefile(path) for path in files):
        raise InputError(f"--report would overwrite {report}, which is being imported; name another file")


def _spool_exports(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.is_file() and is_spool_export(path)]


def with_known_points(connection: Connection, options: ImportOptions) -> ImportOptions:
    """The options with what `read_file` needs to know of the stored points."""
    known = load_points(connection)
    return replace(
        options,
        point_zones={point.id: point.timezone for point in known},
        point_voltages={point.id: point.nominal_voltage for point in known},
    )


def store_files(
    connection: Connection,
    paths: Sequence[Path],
    options: ImportOptions,
    *,
    keep_stored: bool = False,
    progress: Callable[[float, float], None] = lambda done, total: None,
) -> ImportResult:
    """Read and store, in the caller's transaction, which must be rolled back after any error.

    Values that contradict stored ones stop the import, unless `keep_stored` lets them be set aside.
    """
    spools, options = _spool_exports(paths), with_known_points(connection, options)
    if spools and (options.voltage_ratio or options.current_ratio or options.clock_offset):
        raise InputError(f"{spools[0].name}: an agent's records take no ratio and no clock offset")
    with ThreadPoolExecutor(1) as aside:
        digests = aside.map(_digest, paths)
        readings = [reading for path in paths if path not in spools for reading in read_file(path, options)]
    files = [ImportedFile(file_name(path), digest) for path, digest in zip(paths, digests, strict=True)]
    return store_readings(
        connection, readings, files, options, keep_stored=keep_stored, progress=progress, spools=spools
    )


def _digest(path: Path) -> str:
    if not path.is_file():
        return ""  # a pipe can be read only once
    if path.stat().st_size > MAX_FILE_BYTES and not is_spool_export(path):
        return ""  # it is being refused
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def store_readings(
    connection: Connection,
    readings: Sequence[ParsedFile],
    files: Sequence[ImportedFile],
    options: ImportOptions,
    *,
    keep_stored: bool = False,
    progress: Callable[[float, float], None] = lambda done, total: None,
    spools: Sequence[Path] = (),
) -> ImportResult:
    """Store as one import what `read_file` made of the `files`, and the agents' `spools` among them."""
    targets, points = by_point(readings, options), list[Imported]()
    given = {name: value for name, value in vars(options).items() if value and not name.startswith("point_")}
    files = [each._replace(name=one_line(each.name)) for each in files]
    import_id = log.begin_import(connection, files, json_values(given | {"keep_stored": keep_stored}))

    def advance(part: float) -> None:
        progress(len(points) + part, len(targets))

    for point_id, measured in targets.items():
        points.append(import_point(connection, import_id, point_id, measured, options, advance=advance))
        if not keep_stored:
            refuse_conflicts(connection, import_id, points[-1])
    for path in spools:
        points += _import_spool(connection, import_id, path, options)
    finish_import(connection, import_id, points)
    for each in points:
        text = f"Import {import_id}: {listed([file.name for file in files], 3)}; {_brought(each)}."
        log_change(connection, "import", each.point.id, text, details={"import": import_id})
    spooled = [ParsedFile(file_name(path), "agent's spool") for path in spools]
    return ImportResult([*readings, *spooled], points, import_id=import_id)


def _brought(imported: Imported) -> str:
    records, events = counted(imported.records["stored"], "new record"), imported.events["stored"]
    return records + f", {counted(events, 'new event')}" * bool(events) + ", new point" * imported.created


def finish_import(connection: Connection, import_id: int, points: Sequence[Imported]) -> None:
    """Count what became of its offers, and look for slips."""
    by_id = {each.point.id: each for each in points}
    for point_id in by_id:
        log.count_offers(connection, point_id, [import_id])
    for at in log.load_imports(connection, [import_id])[0].points:
        by_id[at.point].warnings += check_import(connection, at)


def import_point(
    connection: Connection,
    import_id: int,
    point_id: str,
    measured: Target,
    options: ImportOptions,
    *,
    withdrawn: Sequence[Span] = (),
    advance: Callable[[float], None] = lambda part: None,
) -> Imported:
    """Store what the files hold for one point, creating it if need be, and keep that for an undo."""
    stored, recorded = _stored_point(connection, point_id, options), span_of(measured.trends) or ALL_TIME
    if stored:
        lock_point(connection, stored.id)
    then = stored and stored.at(recorded.start + (recorded.end - recorded.start) / 2)
    point, wiring = settle_point(point_id, then, measured, options)
    if stored is None:
        load_rules(connection, point.rules)
        store_network(connection, Network(points=(point,)))
    lock_point(connection, point.id)
    relies = has_silent_phases(measured, point.nominal_voltage)
    connected = connected_phases(connection, point, measured) if relies or measured.exported else []
    source = Archived(measured, point.nominal_voltage, wiring, connected, options.exclude)
    imported = Imported(stored or point, created=stored is None)
    store_rows(connection, import_id, imported, source, withdrawn, advance)
    if imported.reach is None:
        why = " ".join(imported.notes) or "Its rows hold no values."
        raise InputError(
            f"nothing to import for {point_id!r}: no whole 10-minute interval and no event. {why}"
        )
    log.keep_input(
        connection,
        import_id,
        point.id,
        "rows",
        imported.reach,
        to_parts(source),
        relies=relies and bool(connected),
    )
    log.log_point(connection, import_id, point.id, None, created=imported.created, **_identity(measured))
    if stored is None and not (options.nominal_frequency or mains_frequency(measured)):
        imported.note("The files show no frequency: 50 Hz is assumed (--nominal-frequency sets it).")
    if wiring != point.wiring:
        imported.note(
            f'The voltages are {WORDS[wiring]}: set wiring = "{wiring}" for the point in its network file.'
        )
    if imported.bare_flags:
        _explain_bare_flags(imported, options)
    return imported


def _identity(measured: Target) -> dict[str, object]:
    """The columns of `import_point` that say whose the files are, and in which zone they were read."""
    stated = {
        f"{name}s": sorted({one_line(text) for file in measured.files if (text := getattr(file, name))})
        for name in ("site", "serial", "fingerprint")
    }
    return stated | {"timezone": next((file.zone for file in measured.files if file.zone_assumed), None)}


def _explain_bare_flags(imported: Imported, options: ImportOptions) -> None:
    count, first = len(imported.bare_flags), joined_spans(imported.bare_flags)[0]
    if options.exclude:
        imported.note(f"Flags without new values are stored as exclusions: {count:,}.")
        return
    zone = time_zone(imported.point.timezone)
    start, end = (f"{time.astimezone(zone):%Y-%m-%dT%H:%M}" for time in (first.start, first.end))
    imported.warnings.append(
        f"Flags without new values are not the meter's, and were not taken: {count:,}. To leave a time "
        f"out of the verdict: `pqnet exclude add --point {shlex.quote(imported.point.id)} --from {start} "
        f"--to {end} --reason TEXT`. For all of these at once, import the file with --exclude REASON."
    )


def _stored_point(connection: Connection, point_id: str, options: ImportOptions) -> Point | None:
    """None if the import creates it. It creates anew a point that only an undone import had asked for."""
    try:
        point = get_point(connection, point_id)
    except UnknownPointError as error:
        if options.nominal_voltage is None:
            raise InputError(f"{error} (or give --nominal-voltage, and the import creates it)") from None
        return None
    as_created = point == Point(**{name: getattr(point, name) for name in _SET_BY_IMPORT})
    anew = options.nominal_voltage and as_created and log.is_left_over(connection, point_id)
    return None if anew else point


def refuse_conflicts(
    connection: Connection,
    import_id: int,
    imported: Imported,
    advice: str = "Check --point, --timezone and --stamps.",
) -> None:
    if not imported.conflicts:
        return
    point, count = imported.point, imported.records["conflict"] + imported.events["conflict"]
    runs = log.load_imports(connection, log.holders(connection, point.id, import_id))
    remedies = [
        f"Import {run.id} ({listed(run.files, 3)}) stored them. If that was the mistake: `pqnet imports undo "
        f"{run.id}{f' --point {shlex.quote(point.id)}' * (len(run.points) > 1)} --reason TEXT`."
        for run in runs[:3]
    ]
    if not remedies and (span := imported.span):
        times = f"--from {span.start:%Y-%m-%dT%H:%MZ} --to {span.end:%Y-%m-%dT%H:%MZ}"
        remedies.append(
            f"If the stored ones are wrong: `pqnet withdraw --point {shlex.quote(point.id)} {times} "
            "--reason TEXT`."
        )
    lines = [
        f"nothing was imported: {count:,} in conflict with what is stored for {point.id!r}",
        *imported.conflicts,
        advice,
        *remedies,
        "If only these rows are wrong, --keep-stored sets them aside and imports the rest.",
    ]
    raise InputError("\n  ".join(lines))


def _import_spool(
    connection: Connection, import_id: int, path: Path, options: ImportOptions
) -> list[Imported]:
    """By the rules of the API: an agent's conflicts are set aside and stop nothing."""

    def keep(point_id: str, batch: Batch, receipt: Receipt) -> None:
        statuses = [each.status for each in (*receipt.records, *receipt.events)]
        log_batch(connection, import_id, point_id, batch, statuses)
        keep_batch(connection, import_id, point_id, batch)

    points = []
    for tally in import_spool(connection, path, keep):
        if options.point not in (None, tally.point):
            raise InputError(f"{path.name}: holds the records of {tally.point!r}; leave out --point")
        span = Span(tally.first, tally.last + timedelta(minutes=10)) if tally.first and tally.last else None
        points.append(Imported(get_point(connection, tally.point), False, span, tally.records, tally.events))
    return points
