"""Changing a point's settings, for all time or from a date, and telling what differs."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time
from itertools import pairwise
from typing import Any

from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.zones import time_zone

KEYS = tuple(key for key in Point.model_fields if key != "id")
# The zone cuts the weeks and gives dates their meaning, and a file is matched before its times are known.
UNDATED_KEYS = ("timezone", "files")
# Values that were measured under one of these say nothing when they are judged under another.
_SUPPLY_KEYS = ("nominal_voltage", "nominal_frequency", "wiring")
_LIMIT_KEYS = (
    *("rules", "bus", "islanded", "generating"),
    *("pst_emission_limit", "plt_emission_limit", "demand_current", "short_circuit_current"),
)


@dataclass(frozen=True)
class SettingChange:
    """One key's old and new value. `start` and `end` are None where the time that it concerns is open."""

    key: str
    old: Any
    new: Any
    start: datetime | None = None
    end: datetime | None = None

    @property
    def span(self) -> Span:
        return Span(self.start or ALL_TIME.start, self.end or ALL_TIME.end)

    @property
    def is_reset(self) -> bool:
        """Whether the new value is the one that a point has if the key is left out."""
        return bool(self.key in KEYS and self.new == Point.model_fields[self.key].default)

    def text(self, zone: str = "UTC") -> str:
        """Such as `customer: "X" -> none, from 2026-03-01`."""
        change = f"{self.key}: {value_text(self.old)} -> {value_text(self.new)}"
        return ", ".join(filter(None, [change, span_text(self.span, zone)]))


def value_text(value: Any) -> str:
    if value is None or value == ():
        return "none"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, tuple):
        return ", ".join(map(value_text, value))
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def local_text(moment: datetime, zone: str) -> str:
    local = moment.astimezone(time_zone(zone))
    return f"{local:%Y-%m-%d}" if local.time() == time() else f"{local:%Y-%m-%d %H:%M}"


def span_text(span: Span, zone: str) -> str:
    """Empty for all time."""
    ends = {"from": (span.start, ALL_TIME.start), "until": (span.end, ALL_TIME.end)}
    return " ".join(f"{word} {local_text(end, zone)}" for word, (end, open_) in ends.items() if end != open_)


def _parts(points: Iterable[Point], span: Span = ALL_TIME) -> list[Span]:
    """All time, cut at the ends of `span` and wherever a setting of one of the points changes."""
    spans = [span, *(each for point in points for each, _ in point.versions())]
    return [Span(*ends) for ends in pairwise(sorted({end for s in spans for end in (s.start, s.end)}))]


def _rewritten(point: Point, parts: list[Span], values: Callable[[Span], dict[str, Any]]) -> Point:
    versions = [(part, point.versions(part)[0][1].model_copy(update=values(part))) for part in parts]
    return Point.of_versions(versions)


def with_settings(point: Point, values: Mapping[str, Any], span: Span | None = None) -> Point:
    """The point with these values during `span`. They are not checked.

    Without a span, a value replaces the key's latest one for as long as that has held. So a file without
    dates corrects the present contract and leaves an earlier one alone.
    """

    def holds(key: str) -> Span:
        return span if span and key not in UNDATED_KEYS else key_versions(point, key)[-1][0]

    spans = {key: holds(key) for key in values}
    parts = _parts([point], span or ALL_TIME)
    return _rewritten(point, parts, lambda part: {k: v for k, v in values.items() if spans[k].holds(part)})


def with_old_values(point: Point, changes: Iterable[SettingChange]) -> Point:
    """The point with these changes taken back. Its other keys, and other times, stay as they are."""
    for change in changes:
        point = with_settings(point, {change.key: change.old}, change.span)
    return point


def key_versions(point: Point, key: str) -> list[tuple[Span, Any]]:
    """The values that one key has over time, oldest first."""
    found: list[tuple[Span, Any]] = []
    for span, version in point.versions():
        value = getattr(version, key)
        start = found.pop()[0].start if found and found[-1][1] == value else span.start
        found.append((Span(start, span.end), value))
    return found


def setting_changes(before: Point, after: Point) -> list[SettingChange]:
    """By key, then by time."""
    if before == after:
        return []
    pairs = [(part, before.at(part.start), after.at(part.start)) for part in _parts([before, after])]
    found: list[SettingChange] = []
    for key in KEYS:
        for part, old, new in pairs:
            start = None if part.start == ALL_TIME.start else part.start
            end = None if part.end == ALL_TIME.end else part.end
            change = SettingChange(key, getattr(old, key), getattr(new, key), start, end)
            if change.old == change.new:
                continue
            if found and start and found[-1] == replace(change, start=found[-1].start, end=start):
                change = replace(change, start=found.pop().start)
            found.append(change)
    return found


def changes_within(point: Point, span: Span) -> tuple[Span, list[Doubt]]:
    """A week is judged by the settings at its start: the part of it that they fit, and what changes later."""
    end, doubts = span.end, []
    for (_, before), (part, after) in pairwise(point.versions(span)):
        changes = [each for each in setting_changes(before, after) if each.key in _SUPPLY_KEYS + _LIMIT_KEYS]
        if not changes:
            continue
        effect = "The whole week is judged by the earlier settings."
        if any(each.key in _SUPPLY_KEYS for each in changes):
            end, effect = min(end, part.start), "Later values are not judged in this week."
        what = "; ".join(each.text() for each in changes)
        text = f"The point's settings changed on {local_text(part.start, point.timezone)} ({what}). {effect}"
        doubts.append(Doubt(kind=DoubtKind.CHANGED_SETTING, text=text, start=part.start, end=span.end))
    return Span(span.start, end), doubts
