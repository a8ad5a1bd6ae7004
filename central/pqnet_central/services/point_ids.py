"""Rename a point, free its old id, and delete it."""

import shlex
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.settings import local_text
from pqnet_central.reports.text import counted, listed
from pqnet_central.services.options import Ask
from pqnet_central.services.point_settings import checked_point
from pqnet_central.store import point_ids
from pqnet_central.store.audit import log_change
from pqnet_central.store.network import lock_network
from pqnet_central.store.point_history import add_history
from pqnet_central.store.points import find_point, former_ids, get_point, row_of_point
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Point


@dataclass(frozen=True)
class IdChange:
    """What became of a point's id: `lines` in words, and `facts` for programs."""

    lines: list[str]
    facts: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet point rename`, `forget` and `delete`."""
        return json_values(self.facts)


def rename_point(engine: Engine, old: str, new: str, *, reason: str | None = None) -> IdChange:
    """Give a point another id. It keeps all it has, and agents may go on sending under the old id."""
    new = checked_point({"id": new, "nominal_voltage": 1}, "the new id").id
    with engine.begin() as connection:
        lock_network(connection)
        before = get_point(connection, old)
        _check_free(connection, old, new)
        point_ids.change_id(connection, old, new)
        number = add_history(connection, "point rename", reason, [(before, get_point(connection, new))])
        facts = {"point": new, "former_id": old, "change": number}
        log_change(connection, "point rename", new, f"Renamed {old} to {new}.", reason=reason, details=facts)
    lines = [
        f"{old} is now {new}. Its records, results, reports and tokens stay with it.",
        f"Agents may go on sending as {old}. Change the id in your network file or sheet.",
    ]
    return IdChange(lines, facts)


def _check_free(connection: Connection, old: str, new: str) -> None:
    if find_point(connection, new):
        raise InputError(f"there is a point {new!r} already; points cannot be merged")
    if (holder := former_ids(connection).get(new, old)) != old:
        raise InputError(
            f"{new!r} is the former id of point {holder!r}, whose agent may still send under it. "
            f"To free it: pqnet point forget {shlex.quote(new)}"
        )


def forget_former_id(engine: Engine, old: str, confirm: Ask, *, reason: str | None = None) -> IdChange:
    """Free an id that a point had before a rename, so that another point can take it."""
    with engine.connect() as connection:
        holder = _holder(connection, old)
    confirm(
        f"Records that are sent as {old} will no longer go to {holder}. "
        "They will be refused, or go to the point that takes the id, if the agent's token allows that."
    )
    with engine.begin() as connection:
        lock_network(connection)
        holder = _holder(connection, old)
        point_ids.forget_id(connection, old)
        facts = {"point": holder, "former_id": old}
        log_change(connection, "point forget", holder, f"Freed the id {old}.", reason=reason, details=facts)
    return IdChange([f"The id {old} is free."], facts)


def _holder(connection: Connection, old: str) -> str:
    if (holder := former_ids(connection).get(old)) is None:
        raise InputError(f"no point has the former id {old!r}")
    return holder


def delete_point(engine: Engine, point: str, confirm: Ask, *, reason: str | None = None) -> IdChange:
    """Delete a point with all its records, results and reports. Only the audit trail remembers it."""
    with engine.connect() as connection:
        stored, held = get_point(connection, point), point_ids.holdings(connection, point)
    goes = f"Point {point} will be deleted, with {_contents(stored, held)}."
    confirm("\n".join([goes, *_consequences(held), "Only a backup (pqnet backup) can bring it back."]))
    with engine.begin() as connection:
        lock_network(connection)
        point_ids.lock_for_removal(connection, point)
        stored, held = get_point(connection, point), point_ids.holdings(connection, point)
        text = f"Deleted point {point}, with {_contents(stored, held)}."
        details = vars(held) | {"settings": row_of_point(stored)}
        log_change(connection, "point delete", point, text, reason=reason, details=details)
        point_ids.remove_point(connection, point)
    return IdChange([text, *_consequences(held)], {"point": point, "deleted": vars(held)})


def _contents(point: Point, held: point_ids.Holdings) -> str:
    records = counted(held.records, "record")
    if held.first and held.last:
        records += f" ({local_text(held.first, point.timezone)} to {local_text(held.last, point.timezone)})"
    counts = {
        "event": held.events,
        "weekly verdict": held.verdicts,
        "issued report": held.reports,
        "exclusion": held.exclusions,
        "campaign stay": held.stays,
    }
    parts = [records, *(counted(count, noun) for noun, count in counts.items() if count), "its settings"]
    return listed(parts, most=len(parts))


def _consequences(held: point_ids.Holdings) -> list[str]:
    lines = ["The sources of its weeks are located again without it."] if held.records else []
    if held.tokens:
        lines.append(
            f"These tokens lose the point, and an agent's records are refused: {listed(held.tokens)}."
        )
    return lines
