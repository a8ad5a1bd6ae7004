"""The agent as a service: a thread for each source measures into the spool, and one more sends."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from pqnet_edge.agent.config import AgentConfig, reads_stdin
from pqnet_edge.agent.link import CentreLink
from pqnet_edge.agent.live_point import LivePoint
from pqnet_edge.agent.sender import Backoff, Sender
from pqnet_edge.agent.shared_meters import SharedMeters
from pqnet_edge.sources.live.config import FolderSource
from pqnet_edge.sources.live.feed import read_live
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError, PqnetError, ServiceError
from pqnet_schema.locks import FileLock

log = logging.getLogger(__name__)

_ATTEND_SECONDS = 0.5
_LAST_SEND_SECONDS = 5.0
_STEADY_BLOCKS = 100


class _SourceThread(threading.Thread):
    """Reads one source into its points. A fault here stops no other source."""

    def __init__(self, name: str, config: AgentConfig, spool: Spool, stop: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._source, self._stopping = config.sources[name], stop
        self._options = {point.id: point for point in config.points_of(name)}
        self._blocks = 0
        self.failure: PqnetError | None = None
        meters = SharedMeters(len(self._options))
        self.points = {
            point.id: LivePoint(
                point.id,
                spool,
                replays=isinstance(self._source, FolderSource),
                origin="simulation" if config.simulated else "agent",
                meter_options=point.meter,
                meters=meters,
                part=point.part,
            )
            for point in self._options.values()
        }

    def run(self) -> None:
        backoff = Backoff(longest=300.0, first=2.0)
        while not self._stopping.is_set():
            blocks_before = self._blocks
            try:
                self._read()
                return
            except Exception as error:
                failure = self._report(error)
                if reads_stdin(self._source) or (isinstance(error, InputError) and not self._blocks):
                    self.failure = failure
                    return
            if self._blocks - blocks_before > _STEADY_BLOCKS:
                backoff.reset()
            self._stopping.wait(backoff.next_wait())

    def _read(self) -> None:
        resume = {name: since for name, point in self.points.items() if (since := point.rewind())}
        for delivery in read_live(self._source, self._options, self._stopping, resume=resume):
            point = self.points[delivery.point]
            point.feed(delivery.setup, delivery.samples)
            point.health.source_problem = None
            self._blocks += 1

    def _report(self, error: Exception) -> PqnetError:
        expected = isinstance(error, PqnetError | OSError)
        message = f"source {self.name}: {error if expected else repr(error)}"
        log.error("%s", message, exc_info=not expected)
        for point in self.points.values():
            point.health.source_problem = message
        return InputError(message) if isinstance(error, InputError) else ServiceError(message)


def run_service(
    config: AgentConfig, link: CentreLink | None, stop: threading.Event, give_up_after: float
) -> None:
    """Until `stop` is set; or until every source has ended, as standard input does, and all is sent."""
    max_bytes = config.spool_megabytes * 10**6
    with Spool(config.spool, max_bytes=max_bytes, replace=True) as spool, _only_agent(config.spool):
        sources = [_SourceThread(name, config, spool, stop) for name in config.sources]
        health = {name: point.health for source in sources for name, point in source.points.items()}
        sender = Sender(spool, link, list(health), health) if link else None
        log.info("Measuring %s for %s", ", ".join(health), link.url if link else "the spool alone")
        with _sending(sender, config) if sender else nullcontext():
            _measure(sources)
        if failure := next((source.failure for source in sources if source.failure), None):
            raise failure
        if sender and not stop.is_set():
            sender.drain(give_up_after, finished=False, stop=stop)
        log.info("Stopped; %d items wait in the spool", sum(spool.status(point).backlog for point in health))


def _measure(sources: list[_SourceThread]) -> None:
    points = [point for source in sources for point in source.points.values()]
    for source in sources:
        source.start()
    while running := [source for source in sources if source.is_alive()]:
        running[0].join(_ATTEND_SECONDS)
        for point in points:
            point.attend()
    if unsaved := sum(point.close() for point in points):
        raise ServiceError(f"{unsaved} records and events are lost, because the spool could not take them")


@contextmanager
def _sending(sender: Sender, config: AgentConfig) -> Iterator[None]:
    """At the end the sender gets a last round, but a dead link is not waited for: the spool has it all."""
    stop = threading.Event()
    timing = (config.heartbeat_seconds, config.longest_retry_seconds)
    thread = threading.Thread(target=sender.run, args=(stop, *timing), name="sender", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_LAST_SEND_SECONDS)


@contextmanager
def _only_agent(folder: Path) -> Iterator[None]:
    with FileLock(folder / "agent.lock") as lock:
        if not lock.try_acquire():
            raise ServiceError(f"{folder}: another agent is running on this spool")
        yield
