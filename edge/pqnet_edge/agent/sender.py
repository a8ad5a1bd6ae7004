"""Empties the spool into the centre, however poor the link."""

import logging
import random
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from pqnet_edge.agent.link import (
    TIMEOUT_SECONDS,
    CentreLink,
    CentreRefusedError,
    TooLargeError,
    UnreachableError,
)
from pqnet_edge.agent.older_centre import UnknownFields
from pqnet_edge.spool.items import OutgoingBatch
from pqnet_edge.spool.queue import MAX_OUTGOING_BYTES, PointStatus, Spool
from pqnet_schema.errors import PqnetError, ServiceError
from pqnet_schema.text import printable
from pqnet_schema.wire import MAX_PROBLEM_LENGTH, WIRE_VERSION, Envelope, Heartbeat, Outcome

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 60.0
LONGEST_RETRY_SECONDS = 300.0
_FIRST_BATCH_BYTES = 250_000
_LEAST_BATCH_BYTES = 10_000
_QUICK_SECONDS = 10.0
_IDLE_SECONDS = 1.0


class Backoff:
    """Waits that double after each failure, drawn at random so that a fleet does not return all at once."""

    def __init__(self, longest: float, first: float = 0.5) -> None:
        self._first, self._longest, self._ceiling = first, longest, first

    def next_wait(self, at_least: float = 0.0) -> float:
        wait = random.uniform(self._ceiling / 2, self._ceiling)
        self._ceiling = min(2 * self._ceiling, self._longest)
        return at_least + wait

    def reset(self) -> None:
        self._ceiling = self._first


@dataclass
class MeteringStatus:
    """What the measuring side wants the centre to know about a point."""

    signal: Sequence[str] = ()
    source_problem: str | None = None
    spool_problem: str | None = None

    @property
    def problem(self) -> str | None:
        return self.spool_problem or self.source_problem


def heartbeat_of(status: PointStatus, spool_bytes: int, health: MeteringStatus, finished: bool) -> Heartbeat:
    """How the point is doing. It is `finished` only once nothing waits."""
    now = datetime.now(UTC)
    return Heartbeat(
        sent_at=now,
        version=_own_version(),
        backlog=status.backlog,
        longest_wait=max((now - (status.waiting_since or now)).total_seconds(), 0),
        set_aside=status.set_aside,
        spool_bytes=spool_bytes,
        signal=list(health.signal),
        problem=printable("; ".join(filter(None, (health.problem, status.loss))))[:MAX_PROBLEM_LENGTH]
        or None,
        finished=finished and not status.backlog,
    )


@cache
def _own_version() -> str:
    return version("pqnet")


@dataclass
class _Schedule:
    backoff: Backoff
    next_attempt: float = 0.0
    next_heartbeat: float = 0.0


class Sender:
    """Sends the items of some points, a batch of each in turn."""

    def __init__(
        self,
        spool: Spool,
        link: CentreLink,
        points: Sequence[str],
        health: Mapping[str, MeteringStatus] | None = None,
    ) -> None:
        self._spool, self._link, self._points = spool, link, points
        self._batch_bytes = _FIRST_BATCH_BYTES
        self._unknown_fields = UnknownFields()
        self._health = health or {point: MeteringStatus() for point in points}
        self.outcomes: Counter[tuple[str, str]] = Counter()
        """How many items of each (kind, status) this sender has settled."""

    def drain(
        self, give_up_after: float, *, finished: bool = True, stop: threading.Event | None = None
    ) -> None:
        """Send until nothing waits. Raises when refused, or after so many seconds without any progress."""
        for point in self._points:
            try:
                self._drain_point(point, give_up_after, finished, stop or threading.Event())
            except PqnetError as error:
                self._spool.note_problem(point, str(error))
                raise
            self._spool.note_problem(point, None)

    def _drain_point(self, point: str, give_up_after: float, finished: bool, stop: threading.Event) -> None:
        backoff = Backoff(longest=min(15.0, max(give_up_after / 8, 0.5)))
        deadline = time.monotonic() + give_up_after
        # The first heartbeat shows the backlog; the last, that it is gone.
        announced = False
        while not stop.is_set():
            timeout = min(TIMEOUT_SECONDS, max(deadline - time.monotonic(), 2.0))
            try:
                if not (announced and self._send_batch(point, timeout)):
                    if self._send_heartbeat(point, timeout, finished).backlog == 0:
                        return
                    announced = True
            except UnreachableError as error:
                left = deadline - time.monotonic()
                if left <= error.retry_after:
                    raise ServiceError(f"{error}; gave up after {give_up_after:g} s") from error
                wait = min(backoff.next_wait(error.retry_after), left)
                log.info("%s; trying again in %.1f s", error, wait, extra={"point": point})
                stop.wait(wait)
            else:
                backoff.reset()
                deadline = time.monotonic() + give_up_after

    def run(
        self,
        stop: threading.Event,
        heartbeat_seconds: float = HEARTBEAT_SECONDS,
        longest_retry: float = LONGEST_RETRY_SECONDS,
    ) -> None:
        """Send until told to stop. Nothing makes it give up, and a point in trouble holds up no other."""
        schedules = {point: _Schedule(Backoff(longest_retry)) for point in self._points}
        last_round = False
        while not last_round:
            last_round = stop.is_set()
            sent = [self._take_turn(point, due, heartbeat_seconds) for point, due in schedules.items()]
            if not any(sent):
                stop.wait(min(_IDLE_SECONDS, heartbeat_seconds))

    def _take_turn(self, point: str, schedule: _Schedule, heartbeat_seconds: float) -> bool:
        if time.monotonic() < schedule.next_attempt:
            return False
        try:
            if time.monotonic() >= schedule.next_heartbeat:
                self._send_heartbeat(point, TIMEOUT_SECONDS, finished=False)
                schedule.next_heartbeat = time.monotonic() + heartbeat_seconds
            sent = self._send_batch(point, TIMEOUT_SECONDS)
        except Exception as error:  # No error may end this thread.
            passing = isinstance(error, UnreachableError)
            wait = schedule.backoff.next_wait(error.retry_after if isinstance(error, UnreachableError) else 0)
            schedule.next_attempt = time.monotonic() + wait
            level = logging.WARNING if passing else logging.ERROR
            log.log(level, "%s; nothing is lost, next try in %.0f s", error, wait, extra={"point": point})
            self._note_problem(point, str(error))
            return False
        schedule.backoff.reset()
        self._note_problem(point, self._health[point].problem)
        return sent

    def _note_problem(self, point: str, problem: str | None) -> None:
        try:
            self._spool.note_problem(point, problem)
        except ServiceError as error:
            log.error("%s", error, extra={"point": point})

    def _send_heartbeat(self, point: str, timeout: float, finished: bool) -> Heartbeat:
        """It is sent alone, so that no long upload is mistaken for a clock offset."""
        status, size = self._spool.status(point), self._spool.used_bytes()
        heartbeat = heartbeat_of(status, size, self._health[point], finished)
        envelope = Envelope(version=WIRE_VERSION, point=point, heartbeat=heartbeat)
        try:
            receipt = self._link.send(envelope.model_dump_json().encode(), timeout)
        except TooLargeError as error:
            raise CentreRefusedError(str(error)) from error
        self._spool.note_contact(point, receipt.clock_offset)
        return heartbeat

    def _send_batch(self, point: str, timeout: float) -> bool:
        """Send one batch; False if nothing waits."""
        batch = self._spool.next_batch(point, self._batch_bytes)
        if batch is None:
            return False
        body = self._unknown_fields.removed_from(batch.to_json())
        try:
            outcomes = self._exchange(batch, body, timeout)
        except TooLargeError as error:
            if len(batch.items) > 1:
                self._batch_bytes = len(body) // 2
                return True
            outcomes = [Outcome(status="rejected", reason=str(error))]
        if not self._unknown_fields.learn(outcomes[: batch.count("record")]):
            self._settle(batch, outcomes)
        return True

    def _exchange(self, batch: OutgoingBatch, body: bytes, timeout: float) -> list[Outcome]:
        """Batches shrink on a link that breaks, until they get through, and grow on one that is quick."""
        began = time.monotonic()
        try:
            receipt = self._link.send(body, timeout)
        except UnreachableError as error:
            if not error.retry_after:
                self._batch_bytes = max(self._batch_bytes // 2, _LEAST_BATCH_BYTES)
            raise
        if (len(receipt.records), len(receipt.events)) != (batch.count("record"), batch.count("event")):
            raise UnreachableError(f"the receipt from {self._link.url} is not for the batch that was sent")
        if time.monotonic() - began < _QUICK_SECONDS:
            self._batch_bytes = min(self._batch_bytes * 3 // 2, MAX_OUTGOING_BYTES)
        return receipt.records + receipt.events

    def _settle(self, batch: OutgoingBatch, outcomes: Sequence[Outcome]) -> None:
        self._spool.settle(batch, outcomes)
        pairs = zip(batch.items, outcomes, strict=True)
        self.outcomes.update((item.kind, outcome.status) for item, outcome in pairs)
        if reasons := [outcome.reason for outcome in outcomes if not outcome.acknowledged]:
            message = "Set aside %d items that the centre refused; the first: %s"
            log.error(message, len(reasons), reasons[0], extra={"point": batch.point})
