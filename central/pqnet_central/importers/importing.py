"""Import files into the store. The caller owns the transaction, and rolls it back after any error."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection

from pqnet_central.importers.building import build_records, rescaled
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.preparation import Prepared, prepare
from pqnet_central.importers.reading import Measurements, Reading
from pqnet_central.importers.targets import by_point, settle_point
from pqnet_central.importers.trend import Trend, moment
from pqnet_central.importers.voltages import WORDS, mains_frequency
from pqnet_central.rules.catalogue import load_rules
from pqnet_central.store.events import store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.outcomes import Outcome
from pqnet_central.store.points import UnknownPointError, get_point, load_points, lock_point
from pqnet_central.store.records import load_records, replace_records, store_records
from pqnet_central.store.spool_import import import_spool, is_spool_export
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Span
from pqnet_schema.records import Mark, Record

_BATCH = 1000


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
    readings: list[Reading]
    points: list[Imported]


def import_files(
    connection: Connection,
    paths: Sequence[Path],
    options: ImportOptions,
    *,
    keep_stored: bool = False,
    progress: Callable[[float, float], None] = lambda done, total: None,
) -> ImportResult:
    """Values that contradict stored ones stop the import, unless `keep_stored` lets them be set aside."""
    spools = [path for path in paths if path.is_file() and is_spool_export(path)]
    zones = {point.id: point.timezone for point in load_points(connection)}
    options = replace(options, point_zones=zones)
    readings = [reading for path in paths if path not in spools for reading in read_file(path, options)]
    targets = by_point(readings, options)
    points: list[Imported] = []

    def advance(part: float) -> None:
        progress(len(points) + part, len(targets))

    for point_id, measured in targets.items():
        points.append(_import_point(connection, point_id, measured, options, advance))
        if points[-1].conflicts and not keep_stored:
            raise InputError(_conflict_message(points[-1]))
    for path in spools:
        readings.append(Reading(path.name, "agent's spool"))
        points += _import_spool(connection, path, options)
    return ImportResult(readings, points)


def _import_point(
    connection: Connection,
    point_id: str,
    measured: Measurements,
    options: ImportOptions,
    advance: Callable[[float], None],
) -> Imported:
    stored = _stored_point(connection, point_id, options)
    point, wiring = settle_point(point_id, stored, measured, options)
    prepared = prepare(measured, point.nominal_voltage, wiring)
    if not any(map(len, prepared.trends)) and not prepared.events:
        why = " ".join(prepared.notes) or "Its rows hold no values."
        raise InputError(
            f"nothing to import for {point_id!r}: no whole 10-minute interval and no event. {why}"
        )
    if stored is None:
        load_rules(connection, point.rules)
        store_network(connection, Network(points=(point,)))
    lock_point(connection, point.id)
    imported = Imported(point, created=stored is None, span=_span(prepared), notes=prepared.notes)
    if stored is None and not (options.nominal_frequency or mains_frequency(measured)):
        imported.note("The files show no frequency: 50 Hz is assumed (--nominal-frequency sets it).")
    if wiring != point.wiring:
        imported.note(
            f'The voltages are {WORDS[wiring]}: set wiring = "{wiring}" for the point in its network file.'
        )
    for trend in prepared.trends:
        for first in range(0, len(trend), _BATCH):
            _store_rows(connection, trend.rows(slice(first, first + _BATCH)), prepared, imported)
            advance(imported.records.total() / sum(map(len, prepared.trends)))
    if imported.other_flags:
        imported.note(f"Flags that differ from the stored ones (the flag wins): {imported.other_flags:,}.")
    _tally(prepared.events, store_events(connection, point.id, prepared.events), imported.events, imported)
    return imported


def _stored_point(connection: Connection, point_id: str, options: ImportOptions) -> Point | None:
    try:
        return get_point(connection, point_id)
    except UnknownPointError as error:
        if options.nominal_voltage is None:
            raise InputError(f"{error} (or give --nominal-voltage, and the import creates it)") from None
        return None


def _span(prepared: Prepared) -> Span | None:
    filled = [trend for trend in prepared.trends if len(trend)]
    if not filled:
        return None
    return Span(moment(min(t.starts.min() for t in filled)), moment(max(t.ends.max() for t in filled)))


def _store_rows(connection: Connection, rows: Trend, prepared: Prepared, imported: Imported) -> None:
    point = imported.point
    stored: dict[datetime, Record] = {}
    if not imported.created:
        span = Span(moment(rows.starts.min()), moment(rows.starts.max()) + timedelta(seconds=1))
        stored = {record.start: record for record in load_records(connection, point.id, span)}
    records, lost = build_records(rows, point.nominal_voltage, prepared.wiring, stored)
    mended = (rescaled(stored[record.start], record) for record in records if record.start in stored)
    replace_records(connection, point.id, list(filter(None, mended)))
    outcomes = store_records(connection, point.id, records, merge=True)
    _tally(records, outcomes, imported.records, imported)
    imported.other_flags += sum(
        record.start in stored and record.flagged != stored[record.start].flagged and not outcome.difference
        for record, outcome in zip(records, outcomes, strict=True)
    )
    imported.flagged += sum(record.flagged for record in records)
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


def _tally(
    items: Sequence[Record | Event], outcomes: list[Outcome], counter: Counter[str], imported: Imported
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
