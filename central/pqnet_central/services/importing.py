"""Import meter exports and agents' spool exports, and judge the recordings."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.flagging import INTERRUPTION
from pqnet_central.importers.conversion.building import build_records, rescaled
from pqnet_central.importers.conversion.preparation import Prepared, prepare
from pqnet_central.importers.conversion.targets import Target, by_point, settle_point, span_of
from pqnet_central.importers.conversion.voltages import WORDS, mains_frequency
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions, checked_options
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.trend import Trend, moment
from pqnet_central.services.imported_weeks import FirstWeek, judge_imports, week_note
from pqnet_central.services.ingest import import_spool
from pqnet_central.store.columns import load_columns
from pqnet_central.store.doubts import add_exclusion, load_context, store_doubts
from pqnet_central.store.events import store_events
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.imports import Offer, begin_import, log_events, log_point, log_records
from pqnet_central.store.network import store_network
from pqnet_central.store.outcomes import StoreOutcome
from pqnet_central.store.points import UnknownPointError, get_point, load_points, lock_point
from pqnet_central.store.records import load_records, replace_records, store_records
from pqnet_central.store.rules import load_rules
from pqnet_schema.doubts import Doubt
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Span
from pqnet_schema.records import Mark, Record
from pqnet_schema.spool_export import is_spool_export

_BATCH = 1000
_NEARBY = timedelta(days=7)
# What a file says of a flag, in the words of the table `import_record`.
_SAID = {"meter": "set", "derived": "none", "derived_from_events": "derived", "unknown": "unknown"}
_STATUSES = ("stored", "merged", "duplicate", "conflict")


@dataclass
class Imported:
    """What an import did for one point. The counters go by stored, merged, duplicate and conflict."""

    point: Point
    created: bool = False
    span: Span | None = None
    records: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    flagged: int = 0
    other_flags: int = 0  # records flagged in the files or in the store, but not in both
    conflicts: list[str] = field(default_factory=list)  # the first few
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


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
            f"{each.point.id}: {text}" for each in self.points for text in each.notes + each.conflicts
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
        return json_values({"preview": self.preview, "files": files, "points": points})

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
        result = store_files(connection, files, chosen, keep_stored=keep_stored or preview, progress=progress)
        if preview:
            connection.rollback()
            return replace(result, preview=True, import_id=None)
        weeks = judge_imports(connection, [(p.point, p.span) for p in result.points if p.span], output)
        connection.commit()
    return replace(result, weeks=weeks, data_dir=data_dir)


def _check_paths(files: list[Path], report: Path | None, preview: bool) -> None:
    if not files:
        raise InputError("give at least one file to import")
    if preview and report:
        raise InputError("--preview stores nothing, so there is nothing for --report")
    if report and report.exists() and any(path.exists() and report.samefile(path) for path in files):
        raise InputError(f"--report would overwrite {report}, which is being imported; name another file")


def _spool_exports(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.is_file() and is_spool_export(path)]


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
    spools = _spool_exports(paths)
    known = load_points(connection)
    options = replace(
        options,
        point_zones={point.id: point.timezone for point in known},
        point_voltages={point.id: point.nominal_voltage for point in known},
    )
    readings = [reading for path in paths if path not in spools for reading in read_file(path, options)]
    targets = by_point(readings, options)
    points: list[Imported] = []
    given = {name: value for name, value in vars(options).items() if value and not name.startswith("point_")}
    import_id = begin_import(connection, [path.name for path in paths], json_values(given))

    def advance(part: float) -> None:
        progress(len(points) + part, len(targets))

    for point_id, measured in targets.items():
        points.append(_import_point(connection, import_id, point_id, measured, options, advance))
        if points[-1].conflicts and not keep_stored:
            raise InputError(_conflict_message(points[-1]))
    for path in spools:
        readings.append(ParsedFile(path.name, "agent's spool"))
        for each in _import_spool(connection, path, options):
            log_point(connection, import_id, each.point.id, each.span, None)
            points.append(each)
    return ImportResult(readings, points, import_id=import_id)


def _import_point(
    connection: Connection,
    import_id: int,
    point_id: str,
    measured: Target,
    options: ImportOptions,
    advance: Callable[[float], None],
) -> Imported:
    stored = _stored_point(connection, point_id, options)
    point, wiring = settle_point(point_id, stored, measured, options)
    prepared = prepare(measured, point.nominal_voltage, wiring, _connected(connection, stored, measured))
    if not any(map(len, prepared.trends)) and not prepared.events:
        why = " ".join(prepared.notes) or "Its rows hold no values."
        raise InputError(
            f"nothing to import for {point_id!r}: no whole 10-minute interval and no event. {why}"
        )
    if stored is None:
        load_rules(connection, point.rules)
        store_network(connection, Network(points=(point,)))
    lock_point(connection, point.id)
    imported = Imported(point, created=stored is None, span=span_of(prepared.trends), notes=prepared.notes)
    if stored is None and not (options.nominal_frequency or mains_frequency(measured)):
        imported.note("The files show no frequency: 50 Hz is assumed (--nominal-frequency sets it).")
    if wiring != point.wiring:
        imported.note(
            f'The voltages are {WORDS[wiring]}: set wiring = "{wiring}" for the point in its network file.'
        )
    columns = {key.column for trend in prepared.trends for key in trend.values}
    log_point(connection, import_id, point.id, imported.span, columns, created=imported.created)
    for trend in prepared.trends:
        for first in range(0, len(trend), _BATCH):
            rows = trend.rows(slice(first, first + _BATCH))
            log_records(
                connection, import_id, point.id, _store_rows(connection, rows, measured, prepared, imported)
            )
            advance(imported.records.total() / sum(map(len, prepared.trends)))
    if imported.other_flags:
        imported.note(f"Flags that differ from the stored ones (the flag wins): {imported.other_flags:,}.")
    outcomes = store_events(connection, point.id, prepared.events)
    _tally(prepared.events, outcomes, imported.events, imported)
    log_events(connection, import_id, point.id, prepared.events, outcomes)
    times = [time for each in (*prepared.events, imported.span) if each for time in (each.start, each.end)]
    span = Span(min(times), max(times))
    flagged = update_derived_flags(connection, point, span)
    imported.flagged = len(flagged & {moment(start) for trend in prepared.trends for start in trend.starts})
    _store_annotations(connection, import_id, point.id, span, measured, prepared.doubts)
    return imported


def _connected(connection: Connection, stored: Point | None, measured: Target) -> list[int]:
    """The phases that are known to be in use, from the records around these."""
    if measured.exported or stored is None or not (span := span_of(measured.trends)):
        return [1, 2, 3] * measured.exported
    volts = load_columns(connection, stored.id, Span(span.start - _NEARBY, span.end + _NEARBY), ["u_rms"])[
        "u_rms"
    ]
    return [
        int(index) + 1
        for index in np.flatnonzero((volts > INTERRUPTION * stored.nominal_voltage).any(axis=0))
    ]


def _store_annotations(
    connection: Connection, import_id: int, point_id: str, span: Span, measured: Target, shared: list[Doubt]
) -> None:
    """`shared` are the doubts that no single file raised."""
    for number, file in enumerate(measured.files):
        own = [each.during(span) for each in shared] if number == 0 else []
        reach = span if own or file.span is None else file.span
        doubts = [each.during(file.span or span) for each in file.doubts]
        store_doubts(connection, point_id, import_id, file.layout, reach, doubts + own)
    known = {(each.start, each.end, each.reason) for each in load_context(connection, point_id).exclusions}
    for start, end, reason in sorted({(e.start, e.end, e.reason) for e in measured.exclusions} - known):
        add_exclusion(connection, point_id, Span(start, end), reason, import_id=import_id)


def _stored_point(connection: Connection, point_id: str, options: ImportOptions) -> Point | None:
    try:
        return get_point(connection, point_id)
    except UnknownPointError as error:
        if options.nominal_voltage is None:
            raise InputError(f"{error} (or give --nominal-voltage, and the import creates it)") from None
        return None


def _store_rows(
    connection: Connection, rows: Trend, measured: Target, prepared: Prepared, imported: Imported
) -> list[Offer]:
    """Only the meter's flags are stored with the records; the others follow from the offers returned."""
    point = imported.point
    stored: dict[datetime, Record] = {}
    of_pqnet: set[datetime] = set()
    if not imported.created:
        span = Span(moment(rows.starts.min()), moment(rows.starts.max()) + timedelta(seconds=1))
        stored = {record.start: record for record in load_records(connection, point.id, span)}
        of_pqnet = set(load_context(connection, point.id, span).flag_sources)
    unflagged = "none" if rows.flagged is None else "clear"
    said = [
        _SAID[measured.flag_sources.get(start, "meter")] if flagged else unflagged
        for start, flagged in zip(rows.starts.tolist(), rows.flags.tolist(), strict=True)
    ]
    rows = replace(rows, flagged=np.array(said) == "set")
    records, lost = build_records(rows, point.nominal_voltage, prepared.wiring, stored)
    mended = (rescaled(stored[record.start], record) for record in records if record.start in stored)
    replace_records(connection, point.id, list(filter(None, mended)))
    outcomes = store_records(connection, point.id, records, merge=True)
    _tally(records, outcomes, imported.records, imported)
    offers = []
    for record, outcome, flag in zip(records, outcomes, said, strict=True):
        earlier = stored.get(record.start)
        if earlier and flag != "none" and not outcome.difference:
            imported.other_flags += record.flagged != (earlier.flagged and record.start not in of_pqnet)
        lowest, highest = prepared.row_extremes.get(record.start.timestamp(), (None, None))
        before = (
            earlier.model_dump_json(exclude_none=True) if earlier and outcome.status == "merged" else None
        )
        offers.append(Offer(record.start, outcome.status, flag, bool(record.u_rms), lowest, highest, before))
    if lost:
        imported.note(
            "Current harmonics in percent were left out where the RMS current is unknown; "
            "import this file again after, or together with, the one that holds it."
        )
    if any(Mark.SCALED_HARMONICS in record.marks for record in records):
        imported.note(
            "Voltage harmonics came in percent without the voltage: they are stored for a fundamental at "
            "nominal voltage, and rescaled when you import the file that holds it."
        )
    return offers


def _tally(
    items: Sequence[Record | Event], outcomes: list[StoreOutcome], counter: Counter[str], imported: Imported
) -> None:
    for item, outcome in zip(items, outcomes, strict=True):
        counter[outcome.status] += 1
        if outcome.difference and len(imported.conflicts) < 3:
            imported.conflicts.append(f"{item.start:%Y-%m-%d %H:%M:%S} UTC: {outcome.difference}")


def _conflict_message(imported: Imported) -> str:
    count = imported.records["conflict"] + imported.events["conflict"]
    return "\n  ".join(
        [
            f"nothing was imported: {count:,} in conflict with what is stored for {imported.point.id!r}",
            *imported.conflicts,
            "Check --point, --timezone and --stamps. If the earlier import had them wrong, import under a "
            "new --point or into a new --data-dir.",
            "If only these rows are wrong, --keep-stored sets them aside and imports the rest.",
        ]
    )


def _import_spool(connection: Connection, path: Path, options: ImportOptions) -> list[Imported]:
    """By the rules of the API: an agent's conflicts are set aside and stop nothing."""
    points = []
    for tally in import_spool(connection, path):
        if options.point not in (None, tally.point):
            raise InputError(f"{path.name}: holds the records of {tally.point!r}; leave out --point")
        span = Span(tally.first, tally.last + timedelta(minutes=10)) if tally.first and tally.last else None
        points.append(Imported(get_point(connection, tally.point), False, span, tally.records, tally.events))
    return points
