"""Timed blocks of primary volts and amperes: what a source hands to the meter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from pqnet_edge.sources.recording import FloatArray, Recording
from pqnet_edge.sources.resample import even_blocks
from pqnet_edge.sources.setup import Setup

NO_CLOCK = datetime(1970, 1, 1, tzinfo=UTC)
CLOCK_DRIFT = 2e-4  # the most by which a sampling clock is taken to differ from the wall clock
_SMALLEST_JUMP = 2e-4  # seconds; the meter follows less than this without calling it a gap


@dataclass(frozen=True)
class Samples:
    """Phases x samples, with NaN for a missing one. `time` is that of the first."""

    time: datetime
    voltage: FloatArray
    current: FloatArray | None

    def end(self, rate: float) -> datetime:
        return self.time + timedelta(seconds=self.voltage.shape[1] / rate)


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

    A file's start is stamped by another clock than the one that takes its samples, and is often rounded. Where
    it is off by no more than those explain and the wave runs on, the file continues the last one, and its times
    are eased onto its stamp.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._cycle = round(setup.rate / setup.nominal_frequency)
        self._tail = np.empty((0, 0))
        self._end: datetime | None = None
        self._drift = 0.0

    def samples(self, recording: Recording, start: datetime) -> Iterator[Samples]:
        error: float | None = None
        for block in even_blocks(recording, used_channels(self._setup), self._setup.rate):
            whole = to_samples(self._setup, start + timedelta(seconds=block.offset), block.values)
            if error is None:
                error = self._stamp_error(whole)
            for piece in self._seconds(whole) if error else [whole]:
                piece = replace(piece, time=piece.time + timedelta(seconds=error))
                self._end = piece.end(self._setup.rate)
                self._tail = np.hstack(
                    [self._tail.reshape(len(piece.voltage), -1), piece.voltage[:, -self._cycle :]]
                )[:, -self._cycle :]
                step = _SMALLEST_JUMP * piece.voltage.shape[1] / self._setup.rate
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

    def _seconds(self, whole: Samples) -> Iterator[Samples]:
        length = int(self._setup.rate)
        for first in range(0, whole.voltage.shape[1], length):
            part = np.s_[:, first : first + length]
            time = whole.time + timedelta(seconds=first / self._setup.rate)
            yield Samples(time, whole.voltage[part], None if whole.current is None else whole.current[part])
