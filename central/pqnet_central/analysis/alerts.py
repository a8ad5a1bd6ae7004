"""What an alert is, and which dips and interruptions belong in one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pqnet_central.analysis.dips import COINCIDENCE

AlertKind = Literal[
    "dip",
    "interruption",
    "silent",
    "heading_for_failure",
    "failed",
    "no_verdict",
    "new_source",
    "recovered",
    "digest",
    "test",
]
DIGEST_FROM = 5
"""So many alerts of one kind at a time are more than a person reads singly."""
LATE = timedelta(hours=1)
"""An event that reaches the centre this long after its end is part of a backlog."""


@dataclass(frozen=True)
class Alert:
    """`points` has the worst first. `page` is an address relative to the centre's."""

    kind: AlertKind
    points: Sequence[str]
    title: str
    details: Sequence[str]
    page: str
    simulated: bool = False


@dataclass(frozen=True)
class ReceivedEvent:
    """A dip or interruption. `residual` is in % of the reference voltage; None if the meter gave none."""

    point: str
    timezone: str
    kind: Literal["dip", "interruption"]
    start: datetime
    seconds: float
    residual: float | None
    truncated: bool
    simulated: bool
    received: datetime
    told_at: datetime | None

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.seconds)

    @property
    def late(self) -> bool:
        return self.received - self.end > LATE

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Lowest for the worst."""
        return self.kind == "dip", 100 if self.residual is None else self.residual, -self.seconds

    def reaches(self, residual: float) -> bool:
        """A dip of unknown depth counts, since it cannot be shown to be shallow."""
        return self.kind == "interruption" or self.residual is None or self.residual <= residual


@dataclass(frozen=True)
class AlertIncident:
    """Events with one cause, the worst first."""

    events: Sequence[ReceivedEvent]

    @property
    def worst(self) -> ReceivedEvent:
        return self.events[0]

    @property
    def by_point(self) -> list[ReceivedEvent]:
        """The worst event of each point."""
        worst = {event.point: event for event in reversed(self.events)}
        return sorted(worst.values(), key=lambda event: (event.rank, event.point))

    @property
    def untold(self) -> list[ReceivedEvent]:
        return [event for event in self.events if event.told_at is None]

    @property
    def is_news(self) -> bool:
        """A point that reports later adds no alert, unless it brings the first interruption."""
        told = {event.kind for event in self.events if event.told_at}
        return not told or (self.worst.kind == "interruption" and "interruption" not in told)

    @property
    def late(self) -> bool:
        return all(event.late for event in self.untold)


def group_incidents(events: Iterable[ReceivedEvent]) -> list[AlertIncident]:
    """Events that start together, and an interruption with the dip that it lies in. The earliest first."""
    groups: list[list[ReceivedEvent]] = []
    last_dips: dict[str, tuple[ReceivedEvent, list[ReceivedEvent]]] = {}
    for event in sorted(events, key=lambda event: (event.start, event.kind)):
        dip, group = last_dips.get(event.point, (None, []))
        if not (dip and event.kind == "interruption" and event.start < dip.end):
            if not groups or event.start - groups[-1][0].start > COINCIDENCE:
                groups.append([])
            group = groups[-1]
        group.append(event)
        if event.kind == "dip":
            last_dips[event.point] = event, group
    return [AlertIncident(sorted(group, key=lambda event: event.rank)) for group in groups]
