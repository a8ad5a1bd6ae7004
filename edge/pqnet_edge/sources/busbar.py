"""Feeders that share their voltage channels go through one meter, which solves them together."""

from collections import deque
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from pqnet_edge.meter.settings import FeederSettings, MeterSettings, make_settings
from pqnet_edge.sources.samples import Samples
from pqnet_edge.sources.setup.meter_setup import Setup

if TYPE_CHECKING:
    from pqnet_edge.meter.measurement import Completed, Measurement

LONGEST_WAIT_SECONDS = 30.0  # of one feeder's samples, for those of the others
_Name = TypeVar("_Name", bound=Hashable)


class BusbarFeeder(NamedTuple):
    """`origin` tells apart the files or streams in which channels have the same numbers."""

    setup: Setup
    settings: MeterSettings
    origin: Hashable = None

    @classmethod
    def of(cls, setup: Setup, options: Mapping[str, Any], origin: Hashable = None) -> "BusbarFeeder":
        return cls(setup, make_settings(**{**setup.meter_options(), **options}), origin)

    def is_beside(self, other: "BusbarFeeder") -> bool:
        """Whether both hang on one voltage, measured in one way, and have currents of their own."""
        own, others = self.setup.calibration.feeder, other.setup.calibration.feeder
        distinct = set(own.current).isdisjoint(set(others.current) - {None})
        return distinct and self._voltage() == other._voltage()

    def _voltage(self) -> tuple[object, ...]:
        calibration, settings = (
            self.setup.calibration,
            self.settings.model_dump(exclude=set(FeederSettings.model_fields)),
        )
        return self.origin, self.setup.rate, calibration.feeder.voltage, calibration.voltage_factors, settings


def group_by_busbar(feeders: Mapping[_Name, BusbarFeeder]) -> list[dict[_Name, BusbarFeeder]]:
    groups: list[dict[_Name, BusbarFeeder]] = []
    for name, feeder in feeders.items():
        group = next((each for each in groups if all(map(feeder.is_beside, each.values()))), None)
        if group is None:
            groups.append({name: feeder})
        else:
            group[name] = feeder
    return groups


class BusbarMeter:
    """Takes each feeder's samples as they come, and measures a time once all feeders have reached it.

    A feeder that stays behind, or lacks that time, is measured without its currents.
    """

    def __init__(self, feeders: Mapping[str, BusbarFeeder], **options: bool) -> None:
        """`options` are `history`, `partial` and `trace`, as in `Meter`."""
        from pqnet_edge.meter.multi_feeder import MultiFeederMeter

        setup, settings, _ = next(iter(feeders.values()))
        each = {name: feeder.settings for name, feeder in feeders.items()}
        self._meter = MultiFeederMeter(settings, each, rate=setup.rate, start=setup.start, **options)
        self._rate = setup.rate
        self._currents = {name: len(feeder.setup.current_channels) for name, feeder in feeders.items()}
        self._waiting: dict[str, deque[Samples]] = {name: deque() for name in feeders}

    def feed(self, feeder: str, samples: Samples) -> "list[dict[str, Completed]]":
        queue, done = self._waiting[feeder], []
        if samples.voltage.size:
            queue.append(samples)
        while all(self._waiting.values()) or (queue and seconds_held(queue) > LONGEST_WAIT_SECONDS):
            done.append(self._measure_earliest())
        return done

    def flush(self) -> "list[dict[str, Completed]]":
        return [*self.drain(), self._meter.flush()]

    def drain(self) -> "list[dict[str, Completed]]":
        """Measure what still waits for another feeder."""
        done = []
        while any(self._waiting.values()):
            done.append(self._measure_earliest())
        return done

    def finish(self) -> "dict[str, Measurement]":
        """Without `history`, call `drain` first for what that completes."""
        self.drain()
        return self._meter.finish()

    def _measure_earliest(self) -> "dict[str, Completed]":
        heads = {name: queue[0] for name, queue in self._waiting.items() if queue}
        first = min(heads.values(), key=lambda samples: samples.time)
        delays = {
            name: round((head.time - first.time).total_seconds() * self._rate) for name, head in heads.items()
        }
        length = min(delays[name] or head.voltage.shape[1] for name, head in heads.items())
        currents = {}
        for name, rows in self._currents.items():
            if delays.get(name) == 0:
                head = self._waiting[name].popleft()
                currents[name] = head.part(0, length, self._rate).current
                if head.voltage.shape[1] > length:
                    self._waiting[name].appendleft(head.part(length, None, self._rate))
            elif rows:
                currents[name] = np.full((rows, length), np.nan)
        return self._meter.feed(first.voltage[:, :length], currents, time=first.time)


def seconds_held(queue: deque[Samples]) -> float:
    """Without the last block, which may be long by itself."""
    return abs((queue[-1].time - queue[0].time).total_seconds())
