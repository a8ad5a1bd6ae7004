"""The imports that a correction names, and the steps that all corrections of them share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection

from pqnet_central.analysis.settings import span_text
from pqnet_central.reports.text import counted, listed
from pqnet_central.services.replay import take_out
from pqnet_central.services.revised_verdicts import Correction
from pqnet_central.store import imports as log
from pqnet_central.store.audit import log_change
from pqnet_central.store.database import LARGEST_INTEGER
from pqnet_central.store.imports import ImportAtPoint, ImportRun
from pqnet_central.store.points import get_point, lock_point
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span

Chosen = list[tuple[ImportRun, ImportAtPoint]]


def import_numbers(ids: int | Iterable[int]) -> list[int]:
    try:
        return sorted(set(map(int, ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids])))
    except (TypeError, ValueError):
        raise InputError(f"an import is given by its number, not by {ids!r}") from None


def choose_imports(
    connection: Connection, ids: int | Iterable[int], point: str | None, *, lock: bool
) -> Chosen:
    """Oldest first. With `lock`, they are read again once nobody else can change them."""
    numbers = import_numbers(ids)
    runs = {
        run.id: run for run in log.load_imports(connection, [n for n in numbers if 0 < n <= LARGEST_INTEGER])
    }
    chosen: Chosen = []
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
    return choose_imports(connection, numbers, point, lock=False)


def refuse_unkept(connection: Connection, chosen: Chosen) -> None:
    for run, at in chosen:
        if all(each.import_id != run.id for each in log.kept_inputs(connection, at.point)):
            raise InputError(
                f"import {run.id} cannot be taken back whole, as it is from pqnet 0.1 or older than the "
                "retention. Take its records out by point and time with `pqnet withdraw`"
            )


def described(connection: Connection, run: ImportRun, at: ImportAtPoint) -> str:
    parts = [
        counted(count, noun)
        for noun in ("record", "event")
        if (count := at.tally.get(f"{noun}s", {}).get("stored", 0)) or noun == "record"
    ]
    if merged := at.tally.get("records", {}).get("merged", 0):
        parts.append(f"what it added to {merged:,} more")
    when = f", {span_text(at.span, get_point(connection, at.point).timezone)}" if at.span else ""
    return f"import {run.id} ({listed(run.files, 3)}) at {at.point!r}: {listed(parts)}{when}"


def take_out_all(connection: Connection, chosen: Chosen, reason: str) -> dict[str, list[Span]]:
    by_point = defaultdict(list)
    for run, at in chosen:
        by_point[at.point].append(run.id)
    return {point: take_out(connection, point, ids, reason) for point, ids in sorted(by_point.items())}


def log_correction(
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


def spans_json(spans: Sequence[Span]) -> list[list[str]]:
    return [[span.start.isoformat(), span.end.isoformat()] for span in spans]
