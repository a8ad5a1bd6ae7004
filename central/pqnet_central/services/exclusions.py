"""Times that a person leaves out of a point's verdicts, with a reason. The measured values stay."""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Engine

from pqnet_central.analysis.settings import span_text
from pqnet_central.services.records import Time, given_span
from pqnet_central.services.revised_verdicts import Correction, RevisedVerdict, revise_verdicts
from pqnet_central.store import doubts as store
from pqnet_central.store.audit import log_change
from pqnet_central.store.database import LARGEST_INTEGER
from pqnet_central.store.doubts import StoredExclusion
from pqnet_central.store.points import get_point, lock_point
from pqnet_central.store.removal import held_in
from pqnet_schema.doubts import checked_reason
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.periods import Span


@dataclass(frozen=True)
class Exclusions:
    """The latest first. After a change: the one exclusion, what was done, and the verdicts that followed."""

    exclusions: list[StoredExclusion]
    changes: list[str] = field(default_factory=list)
    verdicts: list[RevisedVerdict] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        listing = [
            f"{e.id}: {e.point}, {span_text(Span(e.start, e.end), 'UTC')} UTC: {e.reason}"
            for e in self.exclusions
        ]
        return Correction(self.changes, self.verdicts, self.warnings).lines or listing

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet exclude`."""
        return json_values(vars(self))


def list_exclusions(engine: Engine, *, point: str | None = None, removed: bool = False) -> Exclusions:
    """Those that stand, of one point or of all; with `removed`, also those that were removed."""
    with engine.connect() as connection:
        return Exclusions(store.load_exclusions(connection, point, removed=removed))


def add_exclusion(engine: Engine, point: str, start: Time, end: Time, reason: str) -> Exclusions:
    """Leave out every interval that the time touches. Times without an offset are in the point's zone."""
    reason = checked_reason(reason)
    with engine.begin() as connection:
        zone = lock_point(connection, point).timezone
        span = given_span(zone, start, end)
        for each in store.load_exclusions(connection, point):
            if (each.start, each.end, each.reason) == (span.start, span.end, reason):
                return Exclusions([each], warnings=[f"That is exclusion {each.id} already."])
        number = store.add_exclusion(connection, point, span, reason)
        text = f"Exclusion {number} leaves out the time {span_text(span, zone)} at {point!r}."
        log_change(
            connection, "exclude add", point, text, reason=reason, details={"exclusion": number, **vars(span)}
        )
        empty = not held_in(connection, point, span).records
        return Exclusions(
            store.load_exclusions(connection, number=number),
            [text],
            revise_verdicts(connection, point, [span]),
            ["No record starts in that time yet; it will hold for those that come."] * empty,
        )


def remove_exclusion(engine: Engine, number: int, reason: str) -> Exclusions:
    """Judge that time again. The exclusion stays on record, as removed."""
    reason = checked_reason(reason)
    with engine.begin() as connection:
        found = (
            store.load_exclusions(connection, number=number, removed=True)
            if 0 < number <= LARGEST_INTEGER
            else []
        )
        if not found:
            raise InputError(f"there is no exclusion {number}; `pqnet exclude list` shows them")
        point, span = found[0].point, Span(found[0].start, found[0].end)
        lock_point(connection, point)
        if not store.load_exclusions(connection, number=number):
            raise InputError(f"exclusion {number} is already removed")
        store.remove_exclusion(connection, found[0], reason)
        when = span_text(span, get_point(connection, point).timezone)
        text = (
            f"Removed exclusion {number} ({found[0].reason}) at {point!r}: the time {when} is judged again."
        )
        log_change(connection, "exclude remove", point, text, reason=reason, details={"exclusion": number})
        removed = store.load_exclusions(connection, number=number, removed=True)
        return Exclusions(removed, [text], revise_verdicts(connection, point, [span]))
