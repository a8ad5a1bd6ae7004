"""Frequency excursions: runs of 10-second frequencies outside a band around the nominal one."""

from datetime import datetime
from typing import NamedTuple

from pqnet_schema.events import Event

_READING_SECONDS = 10


class FrequencyReading(NamedTuple):
    """The frequency over one 10-second clock interval."""

    start: datetime
    hertz: float
    flagged: bool


class ExcursionDetector:
    """A flagged reading is no evidence: it begins no excursion, and prolongs one that is open."""

    def __init__(self, nominal: float, threshold: float) -> None:
        self._nominal, self._band = nominal, nominal * threshold / 100
        self._seen_normal = False
        self._open: Event | None = None

    def add(self, reading: FrequencyReading | None) -> list[Event]:
        """Take the next reading, None if there is none; return the excursions that it ends."""
        if reading is None:
            self._seen_normal = False
            return self._close(truncated=True)
        ended: list[Event] = []
        if not reading.flagged:
            ended = self._judge(reading)
        if self._open:
            self._open.duration += _READING_SECONDS
        return ended

    def _judge(self, reading: FrequencyReading) -> list[Event]:
        departure = reading.hertz - self._nominal
        if abs(departure) <= self._band:
            self._seen_normal = True
            return self._close(truncated=False)
        extreme = (self._open.extreme_frequency or 0) - self._nominal if self._open else 0.0
        ended = self._close(truncated=False) if extreme * departure < 0 else []
        if self._open is None:
            self._open = Event(
                kind="frequency_excursion", start=reading.start, duration=0, truncated=not self._seen_normal
            )
        if ended or abs(departure) > abs(extreme):
            self._open.extreme_frequency = reading.hertz
        return ended

    def _close(self, *, truncated: bool) -> list[Event]:
        event, self._open = self._open, None
        if event is None:
            return []
        event.truncated |= truncated
        return [event]
