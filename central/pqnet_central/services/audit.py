"""The audit trail, as `pqnet audit` and its page show it."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Engine

from pqnet_central.store.audit import AuditEntry, load_audit
from pqnet_central.store.database import LARGEST_INTEGER
from pqnet_central.store.points import former_ids, get_point
from pqnet_schema.errors import InputError


@dataclass(frozen=True)
class AuditTrail:
    """The latest first."""

    changes: list[AuditEntry]

    @property
    def lines(self) -> list[str]:
        return [
            f"{each.changed_at:%Y-%m-%d %H:%M} UTC, {each.changed_by}: {each.text}"
            + f" Reason: {each.reason}" * bool(each.reason)
            for each in self.changes
        ]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet audit`."""
        return {"changes": [each.to_dict() for each in self.changes]}


def audit_trail(engine: Engine, *, point: str | None = None, limit: int | None = None) -> AuditTrail:
    """Who changed what, when and why: at all points, or at one, which may be renamed or deleted."""
    if limit is not None and not 1 <= limit <= LARGEST_INTEGER:
        raise InputError("--limit should be a number from 1")
    with engine.connect() as connection:
        points = None if point is None else [former_ids(connection).get(point, point)]
        found = load_audit(connection, points, limit=limit)
        if points and not found:
            get_point(connection, points[0])
    return AuditTrail(found)
