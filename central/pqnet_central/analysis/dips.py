"""Counting dips, swells and interruptions: the EN 50160 tables and the SARFI indices."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Final, Literal

from pydantic import BaseModel, ConfigDict

from pqnet_central.analysis.dip_curves import CURVES
from pqnet_central.rules.model import EventClasses, RuleSet, Status
from pqnet_schema.events import LONG_INTERRUPTION_SECONDS, Event

SARFI_THRESHOLDS = (140, 120, 110, 90, 80, 70, 50, 10)
SARFI_LONGEST = 60.0
SARFI_WINDOW = timedelta(seconds=60)
DIP_THRESHOLD = 90
# Events at several points are one incident: meters' clocks differ, and a fault may be cleared in stages.
COINCIDENCE = timedelta(seconds=2)
_KINDS: Final = ("dip", "swell", "interruption")


class _Value(BaseModel):
    model_config = ConfigDict(frozen=True)


class Disturbance(_Value):
    """An event reduced to what the statistics need."""

    kind: Literal["dip", "swell", "interruption"]
    start: datetime
    seconds: float
    percent: float
    """The extreme voltage, in % of nominal."""

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.seconds)


class EventTable(_Value):
    """Events counted by voltage (rows, highest first) and duration (columns)."""

    rows: list[str]
    columns: list[str]
    counts: list[list[int]]
    outside: int
    """Events that fit no cell, being too long or too shallow."""
    source: str
    status: Status


class EventSummary(_Value):
    dips: int = 0
    """Those that are not part of an interruption."""
    swells: int = 0
    short_interruptions: int = 0
    long_interruptions: int = 0
    """Longer than three minutes."""
    rapid_changes: int = 0
    dip_table: EventTable | None = None
    swell_table: EventTable | None = None
    sarfi: dict[str, int] = {}
    """Counts under `140` to `10`, `ITIC` and `SEMI F47`."""

    @property
    def counts(self) -> dict[str, int]:
        """By the kinds' names in words."""
        kinds = ("dips", "swells", "short_interruptions", "long_interruptions", "rapid_changes")
        return {kind.replace("_", " "): getattr(self, kind) for kind in kinds}


def disturbances(events: Iterable[Event], nominal_voltage: float) -> list[Disturbance]:
    """The dips, swells and interruptions whose voltage is known, in % of the reference they were found by."""
    found = []
    for event in events:
        volts = (event.extreme_voltage or 0.0) if event.kind == "interruption" else event.extreme_voltage
        if volts is not None and event.kind in _KINDS:
            # Rounded, so that 161 V is 70 % of 230 V and lies in the class that begins there.
            percent = round(100 * volts / (event.reference_voltage or nominal_voltage), 4)
            found.append(
                Disturbance(kind=event.kind, start=event.start, seconds=event.duration, percent=percent)
            )
    return found


def shows_short_events(imported: bool, events: Iterable[Event | Disturbance]) -> bool:
    """Whether short events were recorded. Imported trends alone give only interruptions (rows at 0 V)."""
    return not imported or any(event.kind != "interruption" for event in events)


def summarise_events(recorded: Sequence[Event], nominal_voltage: float, rules: RuleSet) -> EventSummary:
    events = disturbances(recorded, nominal_voltage)
    unsized = Counter(event.kind for event in recorded if event.extreme_voltage is None)
    interruptions = [event for event in events if event.kind == "interruption"]
    swells = [event for event in events if event.kind == "swell"]
    dips = [
        event
        for event in events
        if event.kind == "dip" and not any(i.start < event.end and event.start < i.end for i in interruptions)
    ]
    long = sum(event.seconds > LONG_INTERRUPTION_SECONDS for event in interruptions)
    return EventSummary(
        dips=len(dips) + unsized["dip"],
        swells=len(swells) + unsized["swell"],
        short_interruptions=len(interruptions) - long,
        long_interruptions=long,
        rapid_changes=sum(event.kind == "rapid_change" for event in recorded),
        dip_table=_table(dips, rules.dips, DIP_THRESHOLD) if rules.dips else None,
        swell_table=_table(swells, rules.swells, None) if rules.swells else None,
        sarfi=sarfi(events),
    )


def _table(events: Sequence[Disturbance], classes: EventClasses, ceiling: float | None) -> EventTable:
    counts = [[0] * (len(classes.seconds) - 1) for _ in classes.percent]
    for event in events:
        row = bisect_right(classes.percent, event.percent) - 1
        # Half a cycle at 60 Hz is under the table's 10 ms, and still belongs in its first column.
        column = max(bisect_left(classes.seconds, event.seconds) - 1, 0)
        beyond_threshold = event.percent < ceiling if ceiling else event.percent > classes.percent[0]
        if beyond_threshold and row >= 0 and event.seconds <= classes.seconds[-1]:
            counts[row][column] += 1
    tops = [*classes.percent[1:], ceiling]
    rows = [
        f"{low:g} to {top:g} %" if top else f"{low:g} % or more"
        for low, top in zip(classes.percent, tops, strict=True)
    ]
    return EventTable(
        rows=rows[::-1],
        columns=[f"{short:g} to {long:g} s" for short, long in pairwise(classes.seconds)],
        counts=counts[::-1],
        outside=len(events) - sum(map(sum, counts)),
        source=classes.source,
        status=classes.status,
    )


def incidents(events: Iterable[Disturbance]) -> list[list[Disturbance]]:
    """Short events gathered into minutes, so that a fault and its reclosures count once."""
    groups: list[list[Disturbance]] = []
    for event in sorted(events, key=lambda event: event.start):
        if event.seconds > SARFI_LONGEST:
            continue
        if groups and event.start - groups[-1][0].start < SARFI_WINDOW:
            groups[-1].append(event)
        else:
            groups.append([event])
    return groups


def sarfi(events: Iterable[Disturbance]) -> dict[str, int]:
    """How many events went beyond each threshold or tolerance curve; those within a minute count once."""
    groups = incidents(events)
    counts = {
        str(x): sum(any(e.percent > x if x > 100 else e.percent < x for e in group) for group in groups)
        for x in SARFI_THRESHOLDS
    }
    for curve in CURVES:
        counts[curve.name] = sum(any(curve.is_outside(e.seconds, e.percent) for e in g) for g in groups)
    return counts
