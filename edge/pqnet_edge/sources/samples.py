"""Timed blocks of primary volts and amperes: what a source hands to the meter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from pqnet_edge.sources.recording import FloatArray, Recording
from pqnet_edge.sources.resample import even_blocks
from pqnet_edge.sources.setup.meter_setup import Setup

NO_CLOCK = datetime(1970, 1, 1, tzinfo=UTC)
CLOCK_DRIFT = 2e-4  # seconds a second: more than a crystal drifts, and too little for the meter to see a gap


@dataclass(frozen=True)
class Samples:
    """Phases x samples, with NaN for a missing one. `time` is that of the first."""

    time: datetime
    voltage: FloatArray
    current: FloatArray | None

    def end(self, rate: float) -> datetime:
        return self.time + timedelta(seconds=self.voltage.shape[1] / rate)

    def part(self, first: int, stop: int | None, rate: float) -> "Samples":
        current = None if self.current is None else self.current[:, first:stop]
        return Samples(self.time + timedelta(seconds=first / rate), self.voltage[:, first:stop], current)


def used_channels(setup: Setup) -> list[int]:
    feeder = setup.calibration.feeder
    return [*feeder.voltage, *(index for index in feeder.current if index is not None)]


def to_samples(setup: Setup, time: datetime, stored: FloatArray) -> Samples:
    """`stored` holds the rows of `used_channels`."""
    calibration, feeder = setup.calibration, setup.calibration.feeder
    primary = stored * np.array([*calibration.voltage_factors, *calibration.current_factors])[:, None]
    voltage, current = np.split(primary, [len(feeder.voltage)])
    if None in feeder.current:
        recorded, current = current, np.full((len(feeder.current), stored.shape[1]), np.nan)
        current[[index is not None for index in feeder.current]] = recorded
    return Samples(time, voltage, current if feeder.current else None)


class Joiner:
    """Strings files together.

    A file's start is stamped by another clock than the one that takes its samples, and is often rounded.
    Where it is off by no more than those explain and the wave runs on, the file continues the last one, and
    its times are eased onto its stamp.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._cycle = round(setup.rate / setup.nominal_frequency)
        self._tail = np.empty((len(setup.voltage_channels), 0))
        self._end: datetime | None = None
        self._drift = 0.0

    def samples(self, recording: Recording, start: datetime) -> Iterator[Samples]:
        rate = self._setup.rate
        error: float | None = None
        for block in even_blocks(recording, used_channels(self._setup), rate):
            whole = to_samples(self._setup, start + timedelta(seconds=block.offset), block.values)
            error = self._stamp_error(whole) if error is None else error
            length = int(rate) if error else whole.voltage.shape[1]
            for first in range(0, whole.voltage.shape[1], length):
                piece = whole.part(first, first + length, rate)
                piece = replace(piece, time=piece.time + timedelta(seconds=error))
                self._end = piece.end(rate)
                self._tail = np.hstack([self._tail, piece.voltage[:, -self._cycle :]])[:, -self._cycle :]
                step = CLOCK_DRIFT * piece.voltage.shape[1] / rate
                error -= min(max(error, -step), step)
                yield piece
        self._drift = CLOCK_DRIFT * recording.seconds + abs(error or 0)

    def _stamp_error(self, first: Samples) -> float:
        if self._end is None:
            return 0.0
        error = (self._end - first.time).total_seconds()
        rounding = 0.999 if first.time.microsecond == 0 else 0.001
        return error if abs(error) <= rounding + self._drift and self._runs_on(first.voltage) else 0.0

    def _runs_on(self, voltage: FloatArray) -> bool:
        """The first cycle is in phase with the last one before it, to within ten degrees."""
        if min(voltage.shape[1], self._tail.shape[1]) < self._cycle:
            return True
        turn = np.exp(
            -2j * np.pi * self._setup.nominal_frequency / self._setup.rate * np.arange(2 * self._cycle)
        )
        before, after = self._tail @ turn[: self._cycle], voltage[:, : self._cycle] @ turn[self._cycle :]
        return bool(abs(np.angle(np.nansum(after * before.conjugate()), deg=True)) < 10)
