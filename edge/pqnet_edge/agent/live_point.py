"""One point of a live agent: its meter, and what it takes to pick up after a restart."""

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from pqnet_edge.agent.sender import MeteringStatus
from pqnet_edge.agent.shared_meters import SharedMeters
from pqnet_edge.meter.measurement import Completed
from pqnet_edge.sources.busbar import BusbarFeeder
from pqnet_edge.sources.samples import Samples
from pqnet_edge.sources.setup.meter_setup import Setup
from pqnet_edge.spool.items import kind_of
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import ServiceError
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Record
from pqnet_schema.wire import AgentOrigin

log = logging.getLogger(__name__)

# Far enough back for the flicker filters to settle and for Plt to have its twelve values again.
_REPLAY = timedelta(hours=2, minutes=10)
# What the spool remembers beside items: the first sample of the last run, and its last if it ended in order.
_RUN, _STOP = "run", "stop"
_SILENT_STREAM_SECONDS = 30.0
_SILENT_FOLDER_SECONDS = 3 * 3600.0
_SAVE_AGAIN_SECONDS = 30.0
_HARMLESS_MARKS = (Mark.GROUPS, Mark.RESTART, Mark.INCOMPLETE)


class LivePoint:
    """Measures one point into the spool.

    A source that `replays` (a folder) is read again from before the last record, and what that repeats is
    dropped. A stream cannot be read again, so the intervals that a restart broke are marked.
    The points of one source are given the same `meters`; `part` is the point's stream within that source.
    """

    def __init__(
        self,
        point: str,
        spool: Spool,
        *,
        replays: bool,
        origin: AgentOrigin,
        meter_options: Mapping[str, Any],
        meters: SharedMeters | None = None,
        part: str | None = None,
    ) -> None:
        self.id, self.health = point, MeteringStatus()
        self._spool, self._replays, self._origin, self._meter_options = spool, replays, origin, meter_options
        self._lock = threading.Lock()
        self._meters, self._part = meters or SharedMeters(), part
        self._setup: Setup | None = None  # while it is being measured
        self._repeats_until: dict[str, datetime] = {}
        self._unsaved: list[Record | Event] = []
        self._heard = self._tried_saving = time.monotonic()
        self._silent = self._restarted = False
        self._recorded_until: datetime | None = None
        self._last_block: datetime | None = None

    def rewind(self) -> datetime | None:
        """Before the source is (again) read: from when on it should deliver, if it can choose."""
        with self._lock:
            self._end_meter()
            latest = self._spool.latest(self.id)
            self._recorded_until = latest.get("record")
            if not self._replays:
                return None
            self._repeats_until = latest
            return latest["record"] - _REPLAY if "record" in latest else None

    def feed(self, setup: Setup, samples: Samples) -> None:
        with self._lock:
            if self._silent:
                self.health.signal = ()
            self._heard, self._silent = time.monotonic(), False
            if setup is not self._setup:
                self._finish_meter()
                self._start_meter(setup, samples.time)
            self._last_block = samples.time
            self._keep_all(self._meters.feed(self.id, samples))

    def attend(self) -> None:
        """Every second or so: notice silence, and try again to save what a full disk refused."""
        with self._lock:
            self._keep_all(self._meters.collect(self.id))
            now = time.monotonic()
            patience = _SILENT_FOLDER_SECONDS if self._replays else _SILENT_STREAM_SECONDS
            if not self._silent and now - self._heard > patience:
                log.error("No signal for %.0f s", patience, extra={"point": self.id})
                self._flush()
                self._silent, self.health.signal = True, ["no_signal"]
            if self._unsaved and now - self._tried_saving > _SAVE_AGAIN_SECONDS:
                self._save()

    def close(self) -> int:
        """Save what the meter holds back. Returns how many items could not be saved."""
        with self._lock:
            self._end_meter()
            self._save()
            return len(self._unsaved)

    def _end_meter(self) -> None:
        # Cutting an interval or event short would be wrong where the rest of it can be read later.
        if not self._replays:
            self._finish_meter()
        elif self._setup is not None:
            self._setup = None
            self._keep_all(self._meters.leave(self.id, finish=False))

    def _finish_meter(self) -> None:
        if self._setup is not None:
            self._setup = None
            self._keep_all(self._meters.leave(self.id, finish=True))
            if self._last_block is not None:
                with suppress(ServiceError):
                    self._spool.note_latest(self.id, _STOP, self._last_block)

    def _flush(self) -> None:
        if self._setup is not None:
            self._keep_all(self._meters.flush(self.id))

    def _start_meter(self, setup: Setup, first_sample: datetime | None) -> None:
        for assumption in setup.assumptions:
            log.info("%s", assumption, extra={"point": self.id})
        self._meters.join(self.id, BusbarFeeder.of(setup, self._meter_options, self._part))
        self._setup = setup
        if not self._replays and first_sample is not None:
            try:
                latest = self._spool.latest(self.id)
                self._keep(_lost_interval(latest, first_sample))
                self._restarted = _RUN in latest
                self._spool.note_latest(self.id, _RUN, first_sample)
            except ServiceError as error:
                log.error("%s", error, extra={"point": self.id})

    def _keep_all(self, done: Completed) -> None:
        self._keep([*done.records, *done.events])

    def _keep(self, items: Sequence[Record | Event]) -> None:
        for item in items:
            if not self._is_repeat(item):
                self._unsaved.append(self._noted(item) if isinstance(item, Record) else item)
            if isinstance(item, Record):
                self._restarted = False
        if items:
            self._save()

    def _is_repeat(self, item: Record | Event) -> bool:
        """True for an item that was read before, or for the rest of an interval that has a record."""
        if isinstance(item, Record) and Mark.INCOMPLETE in item.marks and item.end == self._recorded_until:
            return True
        until = self._repeats_until.get(kind_of(item))
        return until is not None and (item.start < until or item.end <= until)

    def _noted(self, record: Record) -> Record:
        self._recorded_until = record.end
        self.health.signal = [mark.value for mark in record.marks if mark not in _HARMLESS_MARKS]
        if self._repeats_until and record.start > max(self._repeats_until.values()):
            self._repeats_until = {}
        if self._restarted and Mark.RESTART not in record.marks:
            return record.model_copy(update={"marks": [*record.marks, Mark.RESTART]})
        return record

    def _save(self) -> None:
        """Measuring goes on when the spool fails: the items wait in memory, without their excerpts."""
        self._tried_saving = time.monotonic()
        try:
            self._spool.add(self.id, self._unsaved, self._origin)
        except ServiceError as error:
            self.health.spool_problem = f"{len(self._unsaved)} items are held in memory only: {error}"
            log.critical("%s", self.health.spool_problem, extra={"point": self.id})
            for item in self._unsaved:
                if isinstance(item, Event):
                    item.excerpt = None
        else:
            self._unsaved, self.health.spool_problem = [], None


def _lost_interval(latest: Mapping[str, datetime], resumed: datetime) -> list[Record]:
    """An empty record for the interval that the last run was measuring when it was killed."""
    if _RUN not in latest or latest.get(_STOP, latest[_RUN]) > latest[_RUN]:
        return []
    began = _tick_before(latest[_RUN])
    lost = max(began, latest.get("record", began))
    if lost >= _tick_before(resumed):
        return []
    return [Record(start=lost, flagged=True, marks=[Mark.INCOMPLETE, Mark.RESTART])]


def _tick_before(moment: datetime) -> datetime:
    return datetime.fromtimestamp(moment.timestamp() // INTERVAL_SECONDS * INTERVAL_SECONDS, UTC)
