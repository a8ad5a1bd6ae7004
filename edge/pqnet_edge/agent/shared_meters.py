"""The meters of one live source. Its points that lie on one busbar share one, and each sees it as its own."""

import logging
import threading
from collections import deque
from collections.abc import Iterable, Mapping

from pqnet_edge.meter.measurement import Completed
from pqnet_edge.sources.busbar import (
    LONGEST_WAIT_SECONDS,
    BusbarFeeder,
    BusbarMeter,
    group_by_busbar,
    seconds_held,
)
from pqnet_edge.sources.samples import Samples

log = logging.getLogger(__name__)


class _Member:
    def __init__(self, feeder: BusbarFeeder) -> None:
        self.feeder = feeder
        self.meter: BusbarMeter | None = None
        self.held: deque[Samples] = deque()  # until it has a meter


class SharedMeters:
    """Each call returns what has been completed for that point, also by the samples of other points.

    Which points share a busbar shows only in their setups. So the first samples wait for the other points
    for a while; a point that comes later than that is measured alone.
    """

    def __init__(self, points: int = 1) -> None:
        self._points, self._lock = points, threading.Lock()
        self._members: dict[str, _Member] = {}
        self._done: dict[str, Completed] = {}

    def join(self, point: str, feeder: BusbarFeeder) -> None:
        with self._lock:
            self._members[point] = _Member(feeder)

    def feed(self, point: str, samples: Samples) -> Completed:
        with self._lock:
            member = self._members[point]
            if member.meter:
                self._hand_out(member.meter.feed(point, samples))
            else:
                member.held.append(samples)
                ready = sum(bool(each.meter or each.held) for each in self._members.values())
                if ready >= self._points or seconds_held(member.held) > LONGEST_WAIT_SECONDS:
                    self._start_meters()
            return self._take(point)

    def collect(self, point: str) -> Completed:
        with self._lock:
            return self._take(point)

    def flush(self, point: str) -> Completed:
        with self._lock:
            if meter := self._meter_of(point):
                self._hand_out(meter.flush())
            return self._take(point)

    def leave(self, point: str, *, finish: bool) -> Completed:
        """Ends the meter, for its other points too. With `finish`, what it has only begun is completed."""
        with self._lock:
            if meter := self._meter_of(point):
                self._hand_out(meter.drain())
                for name, rest in meter.finish().items() if finish else ():
                    self._hand_out([{name: Completed(rest.records, rest.events)}])
                for member in self._members.values():
                    member.meter = None if member.meter is meter else member.meter
            del self._members[point]
            return self._take(point)

    def _meter_of(self, point: str) -> BusbarMeter | None:
        if self._members[point].held:
            self._start_meters()
        return self._members[point].meter

    def _start_meters(self) -> None:
        waiting = {point: member.feeder for point, member in self._members.items() if member.held}
        for group in group_by_busbar(waiting):
            meter, members = BusbarMeter(group, history=False, partial=True), self._members
            if len(group) > 1:
                log.info("The points %s share a busbar, and are solved together", ", ".join(group))
            blocks = [(point, samples) for point in group for samples in members[point].held]
            for point in group:
                members[point].meter, members[point].held = meter, deque()
            for point, samples in (
                sorted(blocks, key=lambda block: block[1].time) if len(group) > 1 else blocks
            ):
                self._hand_out(meter.feed(point, samples))

    def _hand_out(self, results: Iterable[Mapping[str, Completed]]) -> None:
        for result in results:
            for point, (records, events) in result.items():
                done = self._done.setdefault(point, Completed([], []))
                done.records.extend(records)
                done.events.extend(events)

    def _take(self, point: str) -> Completed:
        return self._done.pop(point, None) or Completed([], [])
