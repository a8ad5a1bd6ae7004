"""A point on a live source: it works out its setup from the first seconds, then passes samples on."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import AnalogChannel, FloatArray, Recording, Run
from pqnet_edge.sources.samples import Samples, to_samples, used_channels
from pqnet_edge.sources.setup.meter_setup import Setup, work_out
from pqnet_edge.sources.setup.probe import SignalError, probe

POLL_SECONDS = 0.2  # the longest that a source waits before it looks whether to stop
_FIRST_SECONDS = 2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    """Samples for one point. `setup` stays the same object for as long as one meter can go on."""

    point: str
    setup: Setup
    samples: Samples


class StreamPoint:
    def __init__(
        self, point: str, options: RecordingOptions, channels: tuple[AnalogChannel, ...], rate: float
    ) -> None:
        self._point, self._options, self._channels, self._rate = point, options, channels, rate
        self._setup: Setup | None = None
        self._held: list[tuple[datetime, FloatArray]] = []
        self._refusal: SignalError | None = None

    def add(self, seconds: float, stored: FloatArray) -> Iterator[Delivery]:
        """Take all channels' samples, the first of them `seconds` after 1970."""
        self._held.append((datetime.fromtimestamp(seconds, UTC), stored))
        if self._setup or sum(values.shape[1] for _, values in self._held) >= _FIRST_SECONDS * self._rate:
            yield from self._release()

    def close(self) -> Iterator[Delivery]:
        """The source has ended. A point that never found its voltage must not pass for a success."""
        if sum(values.shape[1] for _, values in self._held) >= self._rate / 10:
            yield from self._release()
        if self._setup is None and self._refusal:
            raise self._refusal

    def _release(self) -> Iterator[Delivery]:
        self._setup = self._setup or self._work_out()
        held, self._held = self._held, []
        if self._setup:
            for time, stored in held:
                samples = to_samples(self._setup, time, stored[used_channels(self._setup)])
                yield Delivery(self._point, self._setup, samples)

    def _work_out(self) -> Setup | None:
        """None while the signal makes no sense, as when the agent starts during an outage."""
        values = np.hstack([stored for _, stored in self._held])
        run = Run(0, self._rate, values.shape[1])
        name = Path(f"point {self._point}")
        recording = Recording(name, "live", self._channels, (run,), lambda _: iter(()), self._held[0][0])
        try:
            setup = work_out(recording, self._options, [probe(values, self._rate)])
        except SignalError as error:
            if self._refusal is None:
                log.error("%s. Nothing is measured until the signal fits.", error)
            self._refusal = error
            return None
        return replace(setup, rate=self._rate, start=self._held[0][0])
