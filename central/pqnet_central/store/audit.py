"""The audit trail. A change is logged in the transaction that makes it, so the two cannot part."""

import getpass
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, func, insert, select

from pqnet_central.store.points import point_key
from pqnet_schema.db import core
from pqnet_schema.db.audit import audit
from pqnet_schema.doubts import checked_reason
from pqnet_schema.json_values import json_values


@dataclass(frozen=True)
class AuditEntry:
    """A row of the view `pq.audit`, which says what each field holds."""

    id: int
    changed_at: datetime
    changed_by: str
    action: str
    point: str | None
    text: str
    reason: str | None
    details: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return json_values(vars(self))


def current_user() -> str:
    """The name that changes are logged under. It is what the person says, not proof of who they are."""
    try:
        return os.environ.get("PQNET_USER", "").strip() or getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's or a service's account may have no name
        return "unknown"


def log_change(
    connection: Connection,
    action: str,
    point_id: str | None,
    text: str,
    *,
    reason: str | None = None,
    details: Mapping[str, Any] | None = None,
) -> int:
    """Add an entry and return its number. `action` is the command's words; the point must still exist."""
    row = {
        "changed_by": current_user(),
        "action": action,
        "point_key": None if point_id is None else point_key(connection, point_id),
        "point": point_id,
        "text": text,
        "reason": checked_reason(reason) if reason else None,
        "details": json_values(dict(details or {})),
    }
    return int(connection.execute(insert(audit).returning(audit.c.id), row).scalar_one())


def load_audit(
    connection: Connection,
    points: Collection[str] | None = None,
    *,
    limit: int | None = None,
) -> list[AuditEntry]:
    """The latest first: of all points, or of these, which may have been deleted."""
    kept = audit.c
    point = func.coalesce(core.point.c.id, kept.point)
    facts = (kept.id, kept.changed_at, kept.changed_by, kept.action, point, kept.text, kept.reason)
    query = select(*facts, kept.details).select_from(audit.outerjoin(core.point))
    if points is not None:
        query = query.where(point.in_(points))
    return [AuditEntry(*row) for row in connection.execute(query.order_by(kept.id.desc()).limit(limit))]
