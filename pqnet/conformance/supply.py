"""The signals of IEC 62586-2, in closed form. Levels are percentages of the declared voltage."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from pqnet import Measurement
from pqnet.conformance.bench import Floats, play, square_wave

DECLARED = 230.0
FULL_CURRENT = 100.0
START_ANGLE = 0.1
"""Cycles at time zero: no zero crossing falls on a tick, where rounding would decide its side."""


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Step(_Strict):
    """A level held from each phase's first zero crossing after `second` and `after_cycles`."""

    level: float
    second: float
    cycles: float = 1e9
    after_cycles: float = 0
    phases: tuple[int, ...] = (1, 2, 3)


class Sweep(_Strict):
    """From the signal's own value at time zero to `to` in `seconds`, and back, over and over."""

    to: float
    seconds: float


class Supply(_Strict):
    mains: Literal[50, 60]
    hertz: float
    first: float = 0
    last: float = 11
    rate: float = 10_240
    levels: tuple[float, ...] = (100, 100, 100)
    angles: tuple[float, ...] = (0, -120, 120)
    harmonics: dict[float, float] = {}
    """Percent by order, which need not be whole; negative for 180°."""
    carrier: tuple[float, float] | None = None
    """Signalling: hertz and percent."""
    current_harmonics: dict[int, float] | None = None
    modulation: tuple[float, float] | None = None
    """Sinusoidal: hertz and amplitude in percent."""
    changes: tuple[float, float] | None = None
    """Rectangular: changes a minute and peak-to-peak percent."""
    steps: tuple[Step, ...] = ()
    level_sweep: Sweep | None = None
    frequency_sweep: Sweep | None = None
    settings: dict[str, Any] = {}

    def measure(self, *, trace: bool = True) -> Measurement:
        options = self.settings | ({"signalling_frequency": self.carrier[0]} if self.carrier else {})
        return play(
            self.voltage,
            self.current if self.current_harmonics else None,
            first=self.first,
            last=self.last,
            rate=self.rate,
            nominal_voltage=DECLARED,
            nominal_frequency=self.mains,
            lamp=230,
            trace=trace,
            **options,
        )

    def cycles(self, times: Floats) -> Floats:
        """The angle of phase 1."""
        steady = START_ANGLE + self.hertz * times
        if self.frequency_sweep is None:
            return steady
        half = self.frequency_sweep.seconds
        periods, into = np.divmod(times / half, 2)
        area: Floats = periods + np.where(into < 1, into**2 / 2, 1 - (2 - into) ** 2 / 2)
        return steady + (self.frequency_sweep.to - self.hertz) * half * area

    def fundamental(self, times: Floats) -> Floats:
        """Each phase's level, before modulation."""
        levels = np.repeat(np.array(self.levels, dtype=float)[:, np.newaxis], len(times), axis=1)
        if self.level_sweep:
            levels += (self.level_sweep.to - levels) * (1 - np.abs(times / self.level_sweep.seconds % 2 - 1))
        for step in self.steps:
            for phase in (phase - 1 for phase in step.phases if phase <= len(self.levels)):
                offset = START_ANGLE + self.angles[phase] / 360
                begins = np.ceil(2 * (self.hertz * step.second + step.after_cycles + offset)) / 2 - offset
                position = self.hertz * times - begins
                levels[phase, (position >= 0) & (position < step.cycles)] = step.level
        return levels

    def gain(self, times: Floats) -> Floats:
        gain = np.ones_like(times)
        if self.modulation:
            gain += self.modulation[1] / 100 * np.sin(2 * np.pi * self.modulation[0] * times)
        if self.changes:
            hertz = self.changes[0] / 120
            gain += self.changes[1] / 200 * square_wave(hertz * times, hertz / self.rate)
        return gain

    def rms(self, start: float, end: float) -> Floats:
        """Each phase's true RMS between two times, from the levels rather than from samples."""
        times = start + (np.arange(2000) + 0.5) / 2000 * (end - start)
        others = sum(level**2 for level in self.harmonics.values())
        square: Floats = np.mean((self.fundamental(times) ** 2 + others) * self.gain(times) ** 2, axis=1)
        return np.sqrt(square)

    def steady_subgroups(self) -> tuple[Floats, Floats]:
        """Harmonics and interharmonics above the fundamental, by order."""
        harmonics, interharmonics = np.zeros(51), np.zeros(50)
        for order, level in self.harmonics.items():
            (harmonics if order.is_integer() else interharmonics)[int(order)] = abs(level)
        return harmonics, interharmonics

    def ten_minute_subgroups(self) -> tuple[Floats, Floats]:
        """The same for each phase, by a plain DFT of exact windows: a step spreads into every line."""
        cycles = self.mains // 5
        windows = int(np.ceil(600 * self.hertz / cycles))
        squares = np.zeros((len(self.levels), 64 * cycles + 1))
        for numbers in np.array_split(np.arange(windows), 60):
            times = (numbers[:, np.newaxis] + np.arange(128 * cycles) / (128 * cycles)) * cycles / self.hertz
            samples = self.voltage(times.ravel()).reshape(len(self.levels), *times.shape) * 100 / DECLARED
            squares += (2 * np.abs(np.fft.rfft(samples, norm="forward")) ** 2).sum(axis=1) / windows
        centres = cycles * np.arange(51)[:, np.newaxis]
        harmonics, between = centres + np.arange(-1, 2), centres[:-1] + np.arange(2, cycles - 1)
        return np.sqrt(squares[:, harmonics].sum(axis=-1)), np.sqrt(squares[:, between].sum(axis=-1))

    def voltage(self, times: Floats) -> Floats:
        angles = self._angles(times)
        wave = self.fundamental(times) * np.sin(angles)
        for order, level in self.harmonics.items():
            wave += level * np.sin(order * angles)
        if self.carrier:
            wave += self.carrier[1] * np.sin(2 * np.pi * self.carrier[0] * times)
        return wave * self.gain(times) * (DECLARED / 100 * 2**0.5)

    def current(self, times: Floats) -> Floats:
        angles = self._angles(times)
        wave = np.sin(angles)
        for order, level in (self.current_harmonics or {}).items():
            wave += level / 100 * np.sin(order * angles)
        return wave * (FULL_CURRENT * 2**0.5)

    def _angles(self, times: Floats) -> Floats:
        return 2 * np.pi * self.cycles(times) + np.radians(self.angles[: len(self.levels)])[:, np.newaxis]
