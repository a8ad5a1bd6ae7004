"""Lists imports and puts them right: undo or confirm them, or withdraw records by time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Engine

from pqnet_central.analysis.settings import span_text
from pqnet_central.reports.text import counted, listed
from pqnet_central.services.chosen_imports import (
    choose_imports,
    described,
    import_numbers,
    log_correction,
    refuse_unkept,
    spans_json,
    take_out_all,
)
from pqnet_central.services.options import Ask
from pqnet_central.services.records import Time, given_span
from pqnet_central.services.replay import after_withdrawal, follow_up
from pqnet_central.services.revised_verdicts import Correction, revise_verdicts
from pqnet_central.store import imports as log
from pqnet_central.store.database import LARGEST_INTEGER
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.imports import ImportRun
from pqnet_central.store.points import get_point, lock_point
from pqnet_central.store.removal import Held, delete_span, held_in
from pqnet_central.store.weeks import outdate_span
from pqnet_schema.doubts import checked_reason
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.periods import Span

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
    if limit is not None and not 1 <= limit <= LARGEST_INTEGER:
        raise InputError("--limit should be a number from 1")
    with engine.connect() as connection:
        runs = log.load_imports(connection, point_id=point, limit=limit)
        return ImportList(runs, log.import_doubts(connection, [run.id for run in runs]))


def undo_import(
    engine: Engine, ids: int | Iterable[int], reason: str, *, point: str | None = None, ask: Ask | None = None
) -> Correction:
    """Take imports back whole, or at one `point`. What other imports and agents brought stays."""
    reason, result = checked_reason(reason), Correction()
    ids = import_numbers(ids)
    if ask:
        with engine.connect() as connection:
            refuse_unkept(connection, chosen := choose_imports(connection, ids, point, lock=False))
            lines = [f"This takes back {described(connection, *each)}." for each in chosen]
        ask("\n".join([*lines, "What other imports or agents brought for the same times stays."]))
    with engine.begin() as connection:
        refuse_unkept(connection, chosen := choose_imports(connection, ids, point, lock=True))
        for run, at in chosen:
            text = f"Took back {described(connection, run, at)}."
            log_correction(connection, result, "imports undo", at.point, text, reason, **{"import": run.id})
        for point_id, reach in take_out_all(connection, chosen, reason).items():
            result.verdicts += revise_verdicts(connection, point_id, reach)
            if log.is_left_over(connection, point_id):
                result.warnings.append(
                    f"The point {point_id!r} stays, with no records. Import with --nominal-voltage to set it "
                    "up anew, or remove it with `pqnet point delete`."
                )
    return result


def confirm_import(
    engine: Engine, ids: int | Iterable[int], reason: str, *, point: str | None = None
) -> Correction:
    """Say that imports are at the right point and time. The doubts about that go, and the mail with them."""
    reason, result = checked_reason(reason), Correction()
    with engine.begin() as connection:
        for run, at in choose_imports(connection, ids, point, lock=True):
            log.update_import(connection, at, confirmed=True)
            text = f"Confirmed the point and the times of {described(connection, run, at)}."
            log_correction(
                connection, result, "imports confirm", at.point, text, reason, **{"import": run.id}
            )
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
        log_correction(connection, result, "withdraw", point, text, reason, **vars(span), **held._asdict())
        delete_span(connection, point, span)
        kept = log.kept_inputs(connection, point)
        met = {each.import_id for each in kept if each.reach.overlaps(span)}
        standing = log.standing_imports(connection, point)
        for at in standing:
            if at.import_id in met:
                log.update_import(connection, at, withdrawn=at.withdrawn + spans_json([span]))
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
