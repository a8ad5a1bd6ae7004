"""Change a point's settings, list how they were changed, and bring old ones back."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from difflib import get_close_matches
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.settings import (
    KEYS,
    UNDATED_KEYS,
    SettingChange,
    key_versions,
    setting_changes,
    span_text,
    value_text,
    with_old_values,
    with_settings,
)
from pqnet_central.grids.sheets.points import typed_setting
from pqnet_central.services.records import Time, chosen_span
from pqnet_central.services.zone_changes import note_zone_change
from pqnet_central.store.audit import log_change
from pqnet_central.store.database import LARGEST_INTEGER
from pqnet_central.store.network import load_network, lock_network, store_points
from pqnet_central.store.point_history import HistoryEntry, add_history, load_history
from pqnet_central.store.points import get_point
from pqnet_central.store.rules import rule_names
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Network, Point
from pqnet_schema.network_file import reference_problems
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.toml_file import Problem, validate_tables

DRY_RUN = "Dry run: nothing was stored."


@dataclass(frozen=True)
class ChangedSettings:
    """The settings that a command changed, or would change in a dry run."""

    changes: dict[str, list[SettingChange]] = field(default_factory=dict)
    """By point id."""
    zones: dict[str, str] = field(default_factory=dict)
    number: int | None = None
    """In the history; None if nothing was stored."""
    notes: list[str] = field(default_factory=list)
    dry_run: bool = False

    @property
    def change_lines(self) -> list[str]:
        return [
            f"point {point}: {each.text(self.zones[point])}"
            for point, changes in self.changes.items()
            for each in changes
        ]

    @property
    def lines(self) -> list[str]:
        if not self.changes:
            return ["No setting changes."]
        way_back = f"To take this back: pqnet point restore {self.number}"
        return [*self.change_lines, DRY_RUN if self.dry_run else way_back]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet point set` and `restore`."""
        changes = [{"point": point} | vars(each) for point, own in self.changes.items() for each in own]
        return json_values(
            {"change": self.number, "changes": changes, "notes": self.notes, "dry_run": self.dry_run}
        )


def record_changes(
    connection: Connection,
    command: str,
    reason: str | None,
    points: Iterable[tuple[Point | None, Point]],
    dry_run: bool,
) -> ChangedSettings:
    """Put stored changes, as each point before and after, into the history and the audit trail."""
    changed = [(before, after) for before, after in points if before != after]
    if not changed:
        return ChangedSettings(dry_run=dry_run)
    number = add_history(connection, command, reason, changed)
    changes, notes = {}, []
    for before, after in changed:
        text = "Added the point."
        if before:
            changes[after.id] = setting_changes(before, after)
            text = "; ".join(each.text(after.timezone) for each in changes[after.id])
            notes += note_zone_change(connection, before, after)
        log_change(connection, command, after.id, text, reason=reason, details={"change": number})
    zones = {after.id: after.timezone for _, after in changed}
    return ChangedSettings(changes, zones, None if dry_run else number, notes, dry_run)


def setting_span(zone: str, start: Time | None, end: Time | None = None) -> Span | None:
    """The time in which a setting is to hold; None if no date is given."""
    if start is None and end is None:
        return None
    span = chosen_span(zone, start=start, end=end)
    if not (ALL_TIME.holds(span) and span.start < span.end):
        raise InputError("give times from the year 1900 to 2199, with --to later than --from")
    return Span(span.start.astimezone(UTC), span.end.astimezone(UTC))


def set_point(
    engine: Engine,
    point: str,
    settings: Mapping[str, Any],
    *,
    start: Time | None = None,
    end: Time | None = None,
    reason: str | None = None,
    dry_run: bool = False,
) -> ChangedSettings:
    """Change the given keys of a point, and no others. The weeks that they concern are judged again.

    Parameters
    ----------
    engine : Engine
        The store.
    point : str
        The point's id.
    settings : mapping
        Keys of `[[point]]`. A value may be text, as in the sheet of sites. None or "" means the default.
    start, end : str, date or datetime, optional
        The values hold only from `start` and until `end`. Without an offset, in the point's time zone.
    reason : str, optional
        For the history and the audit trail.
    dry_run : bool
        Say what would change, and store nothing.
    """
    values = _values(settings)
    if (start is not None or end is not None) and (undated := set(values) & set(UNDATED_KEYS)):
        raise InputError(f"{min(undated)} holds for all time; set it without --from and --to")
    with engine.connect() as connection:
        lock_network(connection)
        before = get_point(connection, point)
        after = with_settings(before, values, setting_span(before.timezone, start, end))
        return _store(connection, "point set", reason, [(before, after)], dry_run)


def _key(given: str) -> str:
    key = re.sub(r"[\s-]+", "_", given.strip().lower())
    if key == "id":
        raise InputError("the id is changed by `pqnet point rename OLD NEW`")
    if key not in KEYS:
        near = get_close_matches(key, KEYS, n=1)
        advice = f"did you mean {near[0]}?" if near else f"choose from {', '.join(KEYS)}"
        raise InputError(f"a point has no key {given!r}; {advice}")
    return key


def _values(settings: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for given, value in settings.items():
        key = _key(given)
        if key in values:
            raise InputError(f"{key} is given twice")
        value = typed_setting(key, value) if isinstance(value, str) else value
        if value is None and Point.model_fields[key].is_required():
            raise InputError(f"{key} cannot be empty")
        values[key] = Point.model_fields[key].default if value is None else value
    if not values:
        raise InputError("give at least one setting, such as customer=Acme")
    return values


def checked_point(
    entry: Mapping[str, Any], name: str, known: Network | None = None, rule_sets: Sequence[str] | None = None
) -> Point:
    """By the rules of the network file. `name` is what the errors call the entry."""

    def check(tables: Mapping[str, Any]) -> Iterable[Problem]:
        return reference_problems(tables, known or Network(), rule_sets)

    network, problems = validate_tables({"point": [entry]}, Network, check)
    if network is None:
        raise InputError("\n".join(": ".join([name, *map(str, p.place[2:3]), p.message]) for p in problems))
    return network.points[0]


def _checked(point: Point, known: Network, rule_sets: Sequence[str]) -> Point:
    from_bus = {branch.id: branch.from_bus for branch in known.branches}
    versions = []
    for span, version in point.versions():
        name = f"point {point.id} {span_text(span, 'UTC')}".strip()
        valid = checked_point(dict(version), name, known, rule_sets)
        versions.append(
            (span, valid.model_copy(update={"bus": valid.bus or from_bus.get(valid.branch or "")}))
        )
    return Point.of_versions(versions)


def _store(
    connection: Connection,
    command: str,
    reason: str | None,
    points: Sequence[tuple[Point, Point]],
    dry_run: bool,
) -> ChangedSettings:
    known, rule_sets = load_network(connection), list(rule_names(connection))
    checked = [(before, _checked(after, known, rule_sets)) for before, after in points]
    store_points(connection, [after for _, after in checked])
    result = record_changes(connection, command, reason, checked, dry_run)
    if not dry_run:
        connection.commit()
    return result


def restore_settings(
    engine: Engine,
    number: int,
    *,
    point: str | None = None,
    keys: str | Sequence[str] = (),
    only_reset: bool = False,
    reason: str | None = None,
    dry_run: bool = False,
) -> ChangedSettings:
    """Bring back the values that a change replaced. Keys that it did not change stay as they are now.

    Parameters
    ----------
    engine : Engine
        The store.
    number : int
        The change's number in the history.
    point : str, optional
        Only for this point; by default for all that the change concerned.
    keys : str or list of str
        Only these keys.
    only_reset : bool
        Only the keys that the change put back to their default, as a file does that leaves them out.
    reason, dry_run
        As for `set_point`.
    """
    wanted = {_key(key) for key in ([keys] if isinstance(keys, str) else keys)} or set(KEYS)
    with engine.connect() as connection:
        lock_network(connection)
        entries = (
            load_history(connection, point_id=point, number=number) if 0 < number < LARGEST_INTEGER else []
        )
        if not entries:
            whose = f" of point {point!r}" if point else ""
            raise InputError(f"there is no change {number}{whose}; `pqnet point history ID` lists them")
        points = []
        for entry in entries:
            changes = [c for c in _changes(entry) if c.key in wanted and (c.is_reset or not only_reset)]
            if changes:
                now = get_point(connection, entry.point)
                points.append((now, with_old_values(now, changes)))
        if not points:
            raise InputError(_nothing_to_restore(entries[0]))
        return _store(connection, f"point restore {number}", reason, points, dry_run)


def _changes(entry: HistoryEntry) -> list[SettingChange]:
    return setting_changes(entry.before, entry.after) if entry.before else []


def _nothing_to_restore(entry: HistoryEntry) -> str:
    if entry.before and entry.before.id != entry.after.id:
        back = shlex.join(["pqnet", "point", "rename", entry.point, entry.before.id])
        return f"change {entry.number} is a rename; to take it back: {back}"
    return f"change {entry.number} replaced no such setting; `pqnet point history ID` shows what it did"


@dataclass(frozen=True)
class PointHistory:
    """A point's settings with their dates, and the changes that led there; the latest first."""

    point: Point
    entries: list[HistoryEntry]

    @property
    def lines(self) -> list[str]:
        lines = [f"Settings of {self.point.id}", *(f"  {line}" for line in self._settings())]
        for entry in self.entries:
            when = f"{entry.changed_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
            why = f" ({entry.reason})" if entry.reason else ""
            lines.append(f"Change {entry.number}: {entry.command}, by {entry.changed_by}, {when}{why}")
            told = [each.text(self.point.timezone) for each in _with_id(entry)] or ["added the point"]
            lines += [f"  {line}" for line in told]
        if any(map(_changes, self.entries)):
            lines.append("To take a change back: pqnet point restore NUMBER --point ID")
        return lines

    def _settings(self) -> Iterable[str]:
        for key in KEYS:
            versions = key_versions(self.point, key)
            if len(versions) > 1 or getattr(self.point, key) not in (None, (), False):
                for span, value in versions:
                    parts = [value_text(value), span_text(span, self.point.timezone)]
                    yield f"{key}: {', '.join(filter(None, parts))}"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet point history`."""
        settings = [
            {
                "start": None if span.start == ALL_TIME.start else span.start,
                "end": None if span.end == ALL_TIME.end else span.end,
                "settings": version.model_dump(mode="json"),
            }
            for span, version in self.point.versions()
        ]
        history = [
            {"change": entry.number}
            | {name: getattr(entry, name) for name in ("changed_at", "changed_by", "command", "reason")}
            | {"added": entry.before is None, "changes": [vars(each) for each in _with_id(entry)]}
            for entry in self.entries
        ]
        return json_values({"point": self.point.id, "periods": settings, "history": history})


def _with_id(entry: HistoryEntry) -> list[SettingChange]:
    if entry.before and entry.before.id != entry.after.id:
        return [SettingChange("id", entry.before.id, entry.after.id)]
    return _changes(entry)


def point_history(engine: Engine, point: str) -> PointHistory:
    """A point's settings with the dates from which they hold, and every change of them."""
    with engine.connect() as connection:
        return PointHistory(get_point(connection, point), load_history(connection, point_id=point))
