"""Moves imports in time or to another point: each is undone, and made again from what was kept of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Engine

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
from pqnet_central.services.chosen_imports import (
    choose_imports,
    described,
    log_correction,
    refuse_unkept,
    spans_json,
    take_out_all,
)
from pqnet_central.services.imported_weeks import judge_imports
from pqnet_central.services.importing import finish_import, import_point, refuse_conflicts
from pqnet_central.services.revised_verdicts import Correction, revise_verdicts
from pqnet_central.store import imports as log
from pqnet_central.store.audit import log_change
from pqnet_central.store.imports import ImportAtPoint, ImportedFile, ImportRun
from pqnet_central.store.points import get_point
from pqnet_schema.doubts import Doubt, DoubtKind, checked_reason
from pqnet_schema.errors import InputError
from pqnet_schema.offsets import offset_text, parse_offset
from pqnet_schema.periods import Span
from pqnet_schema.zones import time_zone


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
        refuse_unkept(connection, chosen := choose_imports(connection, ids, point, lock=True))
        redone = [change(connection, run, at) for run, at in chosen]
        texts = [described(connection, *each) for each in chosen]
        reach = defaultdict(list, take_out_all(connection, chosen, reason or redone[0].words))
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
            facts = {"withdrawn": spans_json(new.withdrawn), "created": at.created and same}
            log.log_point(connection, import_id, new.point, None, **facts)
            finish_import(connection, import_id, [imported])
            text = f"Import {import_id}, {new.words}, replaces {text}."
            details = {"import": import_id, "replaces": run.id}
            log_correction(connection, result, action, at.point, text, reason, **details)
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
