"""Lists imports and puts them right: undo, shift in time, move to another point, confirm, or withdraw."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Engine

from pqnet_central.analysis.settings import span_text
from pqnet_central.importers.adjustments import (
    Move,
    by_offset,
    by_zone,
    move_measurements,
    moved,
    moved_span,
    offset_note,
)
from pqnet_central.importers.conversion.archive import Archived, from_bytes
from pqnet_central.importers.conversion.targets import SourceFile
from pqnet_central.importers.local_time import READ_AS_UTC
from pqnet_central.importers.options import ImportOptions
from pqnet_central.reports.text import counted, listed
from pqnet_central.services.imported_weeks import judge_imports
from pqnet_central.services.importing import finish_import, import_point, refuse_conflicts
from pqnet_central.services.records import Time, given_span
from pqnet_central.services.replay import after_withdrawal, follow_up, take_out
from pqnet_central.services.revised_verdicts import Correction, revise_verdicts
from pqnet_central.store import imports as log
from pqnet_central.store.audit import log_change
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.imports import ImportAtPoint, ImportedFile, ImportRun
from pqnet_central.store.points import get_point, lock_point
from pqnet_central.store.removal import Held, delete_span, held_in
from pqnet_central.store.weeks import outdate_span
from pqnet_schema.doubts import Doubt, DoubtKind, checked_reason
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.offsets import offset_text, parse_offset
from pqnet_schema.periods import Span
from pqnet_schema.zones import time_zone

Ask = Callable[[str], None]
"""Is told what will go, and raises an error to stop it."""

_Chosen = list[tuple[ImportRun, ImportAtPoint]]
_LARGEST_ID = 2**31 - 1
_ORIGINS = {"agent": "from an agent", "import": "imported", "simulation": "simulated"}


@dataclass(frozen=True)
class ImportList:
    """The latest first. `doubts` are those that stand, by import."""

    imports: list[ImportRun]
    doubts: dict[int, list[str]]

    @property
    def lines(self) -> list[str]:
        return [
            f"{run.id}: {listed(run.files, 3) or 'all of pqnet 0.1'}, "
            f"to {listed([at.point for at in run.points])}{' (undone)' * bool(run.undone_at)}"
            for run in self.imports
        ]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet imports list`."""
        return json_values({"imports": list(map(self._document, self.imports))})

    def _document(self, run: ImportRun) -> dict[str, Any]:
        digests = [*run.digests, *[""] * len(run.files)]
        return {name: value for name, value in vars(run).items() if name != "digests"} | {
            "files": [{"name": n, "sha256": d or None} for n, d in zip(run.files, digests, strict=False)],
            "doubts": self.doubts.get(run.id, []),
            "points": [
                {"point": at.point, "start": at.starts, "end": at.ends}
                | {name: at.tally.get(name, {}) for name in ("records", "events")}
                | {name: getattr(at, name) for name in ("created", "undone", "confirmed", "withdrawn")}
                | {"warnings": at.slips}
                for at in run.points
            ],
        }


def list_imports(engine: Engine, *, point: str | None = None, limit: int | None = None) -> ImportList:
    """Every import, or those that reached `point`, or the latest `limit`."""
    if limit is not None and not 1 <= limit <= _LARGEST_ID:
        raise InputError("--limit should be a number from 1")
    with engine.connect() as connection:
        runs = log.load_imports(connection, point_id=point, limit=limit)
        return ImportList(runs, log.import_doubts(connection, [run.id for run in runs]))


def _numbers(ids: int | Iterable[int]) -> list[int]:
    try:
        return sorted(set(map(int, ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids])))
    except (TypeError, ValueError):
        raise InputError(f"an import is given by its number, not by {ids!r}") from None


def _chosen(connection: Connection, ids: int | Iterable[int], point: str | None, *, lock: bool) -> _Chosen:
    """Oldest first. With `lock`, they are read again once nobody else can change them."""
    numbers = _numbers(ids)
    runs = {run.id: run for run in log.load_imports(connection, [n for n in numbers if 0 < n <= _LARGEST_ID])}
    chosen: _Chosen = []
    for number in numbers:
        if (run := runs.get(number)) is None:
            raise InputError(f"there is no import {number}; `pqnet imports list` shows them")
        parts = [at for at in run.points if point in (None, at.point)]
        if point is not None and not parts:
            raise InputError(f"import {number} brought nothing to {get_point(connection, point).id!r}")
        if all(at.undone for at in parts):
            raise InputError(f"import {number} {'is already undone' if parts else 'has no point left'}")
        chosen += [(run, at) for at in parts if not at.undone]
    if not chosen:
        raise InputError("give the number of an import; `pqnet imports list` shows them")
    if not lock:
        return chosen
    for point_id in sorted({at.point for _, at in chosen}):
        lock_point(connection, point_id)
    return _chosen(connection, numbers, point, lock=False)


def _refuse_unkept(connection: Connection, chosen: _Chosen) -> None:
    for run, at in chosen:
        if all(each.import_id != run.id for each in log.kept_inputs(connection, at.point)):
            raise InputError(
                f"import {run.id} cannot be taken back whole, as it is from pqnet 0.1 or older than the "
                "retention. Take its records out by point and time with `pqnet withdraw`"
            )


def _described(connection: Connection, run: ImportRun, at: ImportAtPoint) -> str:
    parts = [
        counted(count, noun)
        for noun in ("record", "event")
        if (count := at.tally.get(f"{noun}s", {}).get("stored", 0)) or noun == "record"
    ]
    if merged := at.tally.get("records", {}).get("merged", 0):
        parts.append(f"what it added to {merged:,} more")
    when = f", {span_text(at.span, get_point(connection, at.point).timezone)}" if at.span else ""
    return f"import {run.id} ({listed(run.files, 3)}) at {at.point!r}: {listed(parts)}{when}"


def _take_out(connection: Connection, chosen: _Chosen, reason: str) -> dict[str, list[Span]]:
    by_point = defaultdict(list)
    for run, at in chosen:
        by_point[at.point].append(run.id)
    return {point: take_out(connection, point, ids, reason) for point, ids in sorted(by_point.items())}


def _logged(
    connection: Connection,
    result: Correction,
    action: str,
    point: str,
    text: str,
    reason: str | None,
    **details: Any,
) -> None:
    log_change(connection, action, point, text, reason=reason, details=details)
    result.changes.append(text)


def undo_import(
    engine: Engine, ids: int | Iterable[int], reason: str, *, point: str | None = None, ask: Ask | None = None
) -> Correction:
    """Take imports back whole, or at one `point`. What other imports and agents brought stays."""
    reason, result = checked_reason(reason), Correction()
    ids = _numbers(ids)
    if ask:
        with engine.connect() as connection:
            _refuse_unkept(connection, chosen := _chosen(connection, ids, point, lock=False))
            lines = [f"This takes back {_described(connection, *each)}." for each in chosen]
        ask("\n".join([*lines, "What other imports or agents brought for the same times stays."]))
    with engine.begin() as connection:
        _refuse_unkept(connection, chosen := _chosen(connection, ids, point, lock=True))
        for run, at in chosen:
            text = f"Took back {_described(connection, run, at)}."
            _logged(connection, result, "imports undo", at.point, text, reason, **{"import": run.id})
        for point_id, reach in _take_out(connection, chosen, reason).items():
            result.verdicts += revise_verdicts(connection, point_id, reach)
            if log.is_left_over(connection, point_id):
                result.warnings.append(
                    f"The point {point_id!r} stays, with no records. Import with --nominal-voltage to set it "
                    "up anew, or remove it with `pqnet point delete`."
                )
    return result


@dataclass(frozen=True)
class _Redone:
    """What one import held for one point, as it is to be imported again."""

    point: str
    source: Archived
    withdrawn: list[Span]
    options: dict[str, Any]
    words: str


def shift_import(
    engine: Engine,
    ids: int | Iterable[int],
    *,
    by: str | float | None = None,
    timezone: str | None = None,
    point: str | None = None,
    reason: str | None = None,
    keep_stored: bool = False,
) -> Correction:
    """Add an offset to the times of imports, or read them in another zone. New imports replace them."""
    if (by is None) == (timezone is None):
        raise InputError("give either --by, such as -1h, or --timezone")
    seconds = 0.0 if by is None else parse_offset(by, "--by")
    zone = None if timezone is None else str(time_zone(timezone))
    if not (seconds or zone):
        raise InputError("--by is 0, so there is nothing to shift")

    def shifted(connection: Connection, run: ImportRun, at: ImportAtPoint) -> _Redone:
        source = _source(connection, run, at)
        if zone:
            withdrawn = _in_zone(run, at, source, zone, assumed=False)
            return _Redone(at.point, source, withdrawn, {"timezone": zone}, f"read in {zone}")
        total = run.options.get("clock_offset", 0) + seconds
        withdrawn = _move(at, source, by_offset(seconds))
        source.measured.files = [_with_offset(each, total - seconds, total) for each in source.measured.files]
        return _Redone(
            at.point, source, withdrawn, {"clock_offset": total}, f"shifted by {offset_text(seconds)}"
        )

    return _redo(engine, "imports shift", ids, point, shifted, reason, keep_stored)


def move_import(
    engine: Engine,
    ids: int | Iterable[int],
    to: str,
    reason: str,
    *,
    point: str | None = None,
    keep_stored: bool = False,
) -> Correction:
    """Take imports from the point that they went to, and give them to the point `to`."""

    def to_other(connection: Connection, run: ImportRun, at: ImportAtPoint) -> _Redone:
        source, target = _source(connection, run, at), get_point(connection, to)
        if point is None and sum(not each.undone for each in run.points) > 1:
            raise InputError(f"import {run.id} holds several points; choose one with --point")
        if target.id == at.point:
            raise InputError(f"import {run.id} is at {to!r} already")
        withdrawn = at.withdrawn_spans
        if at.timezone not in (None, target.timezone):
            withdrawn = _in_zone(run, at, source, target.timezone, assumed=True)
        return _Redone(target.id, source, withdrawn, {"point": to}, f"moved to {to!r}")

    return _redo(engine, "imports move", ids, point, to_other, checked_reason(reason), keep_stored)


def _source(connection: Connection, run: ImportRun, at: ImportAtPoint) -> Archived:
    inputs = [each for each in log.kept_inputs(connection, at.point) if each.import_id == run.id]
    if any(each.kind == "batch" for each in inputs):
        raise InputError(f"import {run.id} holds an agent's spool, whose point and times cannot be changed")
    return from_bytes(log.input_data(connection, inputs[0]))


def _move(at: ImportAtPoint, source: Archived, move: Move) -> list[Span]:
    """Move the measurements. Returns the spans that were withdrawn from them, moved likewise."""
    measured = source.measured
    move_measurements(measured, move)
    measured.files = [
        replace(
            file, span=file.span and moved_span(file.span, move), doubts=[moved(d, move) for d in file.doubts]
        )
        for file in measured.files
    ]
    return [moved_span(span, move) for span in at.withdrawn_spans]


def _in_zone(run: ImportRun, at: ImportAtPoint, source: Archived, zone: str, *, assumed: bool) -> list[Span]:
    measured, again = source.measured, f"undo import {run.id}, and import its files with --timezone"
    read_in = {file.zone for file in measured.files}
    if len(read_in) > 1:
        raise InputError(f"the files of import {run.id} were read in different zones; {again}")
    if (earlier := read_in.pop()) is None:
        raise InputError(
            f"the times of import {run.id} state their own offset from UTC; correct them with --by"
        )
    distinct = [len(np.unique(trend.starts)) for trend in measured.trends]
    withdrawn = _move(at, source, by_zone(earlier, zone))
    if distinct != [len(np.unique(trend.starts)) for trend in measured.trends]:
        raise InputError(
            f"the times of import {run.id} do not fit the change of the clocks in {zone}. If the meter "
            f"kept one time all year, give a zone such as UTC+1; otherwise {again}"
        )
    measured.files = [
        replace(
            file, zone=zone, zone_assumed=assumed, doubts=[d for d in file.doubts if d.text != READ_AS_UTC]
        )
        for file in measured.files
    ]
    return withdrawn


def _with_offset(file: SourceFile, earlier: float, total: float) -> SourceFile:
    doubts = [each for each in file.doubts if each.text != offset_note(earlier)]
    note = Doubt(kind=DoubtKind.CORRECTED, text=offset_note(total), file=file.name)
    return replace(file, doubts=[*doubts, note] if total else doubts)


def _redo(
    engine: Engine,
    action: str,
    ids: int | Iterable[int],
    point: str | None,
    change: Callable[[Connection, ImportRun, ImportAtPoint], _Redone],
    reason: str | None,
    keep_stored: bool,
) -> Correction:
    """All go out before any comes back, so that neighbours which move together never collide."""
    reason, result = None if reason is None else checked_reason(reason), Correction()
    with engine.begin() as connection:
        _refuse_unkept(connection, chosen := _chosen(connection, ids, point, lock=True))
        redone = [change(connection, run, at) for run, at in chosen]
        texts = [_described(connection, *each) for each in chosen]
        reach = defaultdict(list, _take_out(connection, chosen, reason or redone[0].words))
        recordings = []
        for (run, at), new, text in zip(chosen, redone, texts, strict=True):
            files = list(map(ImportedFile, run.files, run.digests))
            import_id = log.begin_import(connection, files, run.options | new.options | {"replaces": run.id})
            same = new.point == at.point
            options = ImportOptions(
                wiring=new.source.wiring if same else run.options.get("wiring"),
                exclude=new.source.exclusion_reason,
            )
            imported = import_point(
                connection, import_id, new.point, new.source.measured, options, withdrawn=new.withdrawn
            )
            if not (keep_stored or run.options.get("keep_stored")):
                refuse_conflicts(
                    connection,
                    import_id,
                    imported,
                    "If another import needs the same change, give both at once.",
                )
            facts = {"withdrawn": _as_json(new.withdrawn), "created": at.created and same}
            log.log_point(connection, import_id, new.point, None, **facts)
            finish_import(connection, import_id, [imported])
            text = f"Import {import_id}, {new.words}, replaces {text}."
            details = {"import": import_id, "replaces": run.id}
            _logged(connection, result, action, at.point, text, reason, **details)
            if not same:
                log_change(connection, action, new.point, text, reason=reason, details=details)
            result.imports.append(import_id)
            result.warnings += imported.warnings
            reach[new.point] += filter(None, [imported.reach])
            recordings += [(imported.point, imported.span)] if imported.span else []
        for point_id, spans in sorted(reach.items()):
            result.verdicts += revise_verdicts(connection, point_id, spans)
        judge_imports(connection, recordings, None)
    return result


def _as_json(spans: Sequence[Span]) -> list[list[str]]:
    return [[span.start.isoformat(), span.end.isoformat()] for span in spans]


def confirm_import(
    engine: Engine, ids: int | Iterable[int], reason: str, *, point: str | None = None
) -> Correction:
    """Say that imports are at the right point and time. The doubts about that go, and the mail with them."""
    reason, result = checked_reason(reason), Correction()
    with engine.begin() as connection:
        for run, at in _chosen(connection, ids, point, lock=True):
            log.update_import(connection, at, confirmed=True)
            text = f"Confirmed the point and the times of {_described(connection, run, at)}."
            _logged(connection, result, "imports confirm", at.point, text, reason, **{"import": run.id})
            follow_up(connection, at.point, run.id - 1)
            if at.span:
                outdate_span(connection, lock_point(connection, at.point).key, at.span)
                result.verdicts += revise_verdicts(connection, at.point, [at.span])
    return result


def withdraw_records(
    engine: Engine, point: str, start: Time, end: Time, reason: str, *, ask: Ask | None = None
) -> Correction:
    """Delete a point's records and events that start from `start` and before `end`, whoever brought them."""
    reason, result = checked_reason(reason), Correction()
    with engine.connect() as connection:
        zone = get_point(connection, point).timezone
        span = given_span(zone, start, end)
        words = _held_text(held_in(connection, point, span), point, span, zone)
    if ask:
        ask(
            f"This deletes {words}, for good. To keep the values but not judge them, use `pqnet exclude add`."
        )
    with engine.begin() as connection:
        lock_point(connection, point)
        held = held_in(connection, point, span)
        text = f"Withdrew {_held_text(held, point, span, zone)}."
        _logged(connection, result, "withdraw", point, text, reason, **vars(span), **held._asdict())
        delete_span(connection, point, span)
        kept = log.kept_inputs(connection, point)
        met = {each.import_id for each in kept if each.reach.start < span.end and span.start < each.reach.end}
        standing = log.standing_imports(connection, point)
        for at in standing:
            if at.import_id in met:
                log.update_import(connection, at, withdrawn=at.withdrawn + _as_json([span]))
        log.count_offers(connection, point, [at.import_id for at in standing])
        # An event that is gone may have reached far beyond the span.
        update_derived_flags(connection, get_point(connection, point))
        reach = after_withdrawal(connection, point, span)
        follow_up(connection, point, min(met, default=1) - 1)
        result.verdicts = revise_verdicts(connection, point, [span, *reach])
    return result


def _held_text(held: Held, point: str, span: Span, zone: str) -> str:
    where = f"of {point!r}, {span_text(span, zone)}"
    if not (held.records or held.events):
        raise InputError(f"there are no records or events {where}")
    origins = ", ".join(f"{count:,} {_ORIGINS[origin]}" for origin, count in sorted(held.records.items()))
    records = counted(sum(held.records.values()), "record") + f" ({origins})" * bool(origins)
    return f"{records} and {counted(held.events, 'event')} {where}"
