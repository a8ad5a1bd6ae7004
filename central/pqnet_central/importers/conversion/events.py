"""Dips, swells and interruptions from the RMS profiles and event lists of another meter (IEC 61000-4-30)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.importers.reading import RmsProfile
from pqnet_central.importers.trend import FloatArray, Mask, moment
from pqnet_schema.events import MAX_TRACE_SAMPLES, Event, EventKind, Trace
from pqnet_schema.records import Origin

DIP, SWELL, INTERRUPTION, HYSTERESIS = 0.9, 1.1, 0.05, 0.02  # of the nominal voltage


@dataclass(frozen=True)
class _Excursion:
    kind: EventKind
    start: float
    end: float
    extreme: float  # of the nominal voltage
    phases: frozenset[int]
    truncated: bool
    capture: list[RmsProfile]


def runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """The first index of each stretch of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def find_events(captures: Iterable[list[RmsProfile]], nominal: float, origin: Origin) -> list[Event]:
    """Excursions that overlap, on any phase, are one event."""
    excursions = [found for capture in captures for found in _excursions(_per_unit(capture, nominal))]
    merged: list[_Excursion] = []
    for found in sorted(excursions, key=lambda each: (each.kind, each.start)):
        if merged and merged[-1].kind == found.kind and found.start <= merged[-1].end:
            merged[-1] = _merged(merged[-1], found)
        else:
            merged.append(found)
    return [_event(found, nominal, origin) for found in sorted(merged, key=lambda each: each.start)]


def _per_unit(capture: list[RmsProfile], nominal: float) -> list[RmsProfile]:
    return [
        profile
        if profile.per_unit
        else replace(profile, lowest=profile.lowest / nominal, highest=profile.highest / nominal)
        for profile in capture
    ]


def _excursions(capture: list[RmsProfile]) -> Iterator[_Excursion]:
    traced = [profile for profile in capture if not profile.listed]
    for profile in capture:
        if not profile.listed:
            yield from _crossings("dip", profile, profile.lowest, DIP, traced)
            yield from _crossings("swell", profile, profile.highest, SWELL, traced)
    if traced and all(np.array_equal(profile.starts, traced[0].starts) for profile in traced):
        best_phase = np.max([profile.lowest for profile in traced], axis=0)
        for found in _crossings("interruption", traced[0], best_phase, INTERRUPTION, traced):
            yield replace(found, phases=frozenset(profile.phase for profile in traced))
    yield from _listed([profile for profile in capture if profile.listed])


def _listed(entries: list[RmsProfile]) -> Iterator[_Excursion]:
    """A listed voltage below 5 % is an interruption if it is listed for every phase, or for no named one."""
    collapsed: dict[int, set[int]] = {}
    for entry in entries:
        if entry.lowest[0] < INTERRUPTION:
            collapsed.setdefault(round(entry.starts[0]), set()).add(entry.phase)
    for entry in entries:
        phases = collapsed.get(round(entry.starts[0]), set())
        everywhere = entry.lowest[0] < INTERRUPTION and (0 in phases or len(phases) == 3)
        for kind, extreme in (("dip", entry.lowest[0]), ("swell", entry.highest[0])):
            if extreme < DIP if kind == "dip" else extreme > SWELL:
                named: EventKind = "swell" if kind == "swell" else "interruption" if everywhere else "dip"
                yield _Excursion(
                    named, entry.starts[0], entry.ends[0], extreme, frozenset({entry.phase}), False, []
                )


def _crossings(
    kind: EventKind, profile: RmsProfile, values: FloatArray, threshold: float, capture: list[RmsProfile]
) -> Iterator[_Excursion]:
    beyond = values - threshold if kind == "swell" else threshold - values
    for first, after in runs(beyond > -HYSTERESIS):
        begun = np.flatnonzero(beyond[first:after] > 0)
        if begun.size:
            start = first + int(begun[0])
            extreme = values[first + int(beyond[first:after].argmax())]
            unseen = start == 0 or after == len(values)
            span = profile.starts[start], profile.ends[after - 1]
            yield _Excursion(kind, *span, extreme, frozenset({profile.phase}), unseen, capture)


def _merged(first: _Excursion, second: _Excursion) -> _Excursion:
    worse = max if first.kind == "swell" else min
    return replace(
        first,
        end=max(first.end, second.end),
        extreme=worse(first.extreme, second.extreme),
        phases=first.phases | second.phases,
        truncated=first.truncated or second.truncated,
    )


def _event(found: _Excursion, nominal: float, origin: Origin) -> Event:
    return Event(
        kind=found.kind,
        start=moment(round(found.start, 6)),
        duration=round(found.end - found.start, 5),
        extreme_voltage=found.extreme * nominal,
        phases=sorted(found.phases - {0}),
        reference_voltage=nominal,
        truncated=found.truncated,
        origin=origin,
        profile=_profile(found, nominal),
    )


def _profile(found: _Excursion, nominal: float) -> Trace | None:
    """The capture's voltages, if its phases are in order and evenly spaced."""
    profiles = sorted(found.capture, key=lambda profile: profile.phase)
    if not profiles or [profile.phase for profile in profiles] != [1, 2, 3][: len(profiles)]:
        return None
    starts = profiles[0].starts
    steps = np.diff(starts)
    even = steps.min() > 1e-4 and steps.max() < 1.05 * steps.min()
    if not even or len(starts) > MAX_TRACE_SAMPLES or any(len(c.starts) != len(starts) for c in profiles):
        return None
    voltage = [
        ((c.highest if found.kind == "swell" else c.lowest) * nominal).round(2).tolist() for c in profiles
    ]
    return Trace(offset=starts[0] - found.start, rate=1 / steps.mean(), voltage=voltage)
