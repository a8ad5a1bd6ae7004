"""A feeder behind a supply impedance, solved as a circuit, with flicker made on either side.

Per unit on 230 V and 100 A. The solution uses none of the code under test.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, signal

VOLTS, AMPERES = 230.0, 100.0
OHMS = VOLTS / AMPERES
RATE = 200
SUPPLY = 0.01 + 0.06j
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


def times(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def sine(seconds, hertz):
    return np.sin(2 * np.pi * hertz * times(seconds))


def band_limited(samples, low=-1.0, high=35.0):
    hertz = np.abs(fft.fftfreq(samples.shape[-1], 1 / RATE))
    taper = np.clip((high + 10 - hertz) / 10, 0, 1) * (hertz > low)
    return fft.ifft(fft.fft(samples) * taper).real


def noise(seconds, seed, low=0.5, high=15.0):
    """Random fluctuation of unit standard deviation, like an arc furnace's."""
    samples = band_limited(np.random.default_rng(seed).standard_normal(round(seconds * RATE)), low, high)
    return samples / samples.std()


def pulses(seconds, period, duty=0.5):
    return band_limited((((times(seconds) + 0.37) / period) % 1 < duty).astype(float))


def impedance_load(power):
    """Draws `power` (P + jQ, constant or varying) at 1 per unit."""
    return lambda voltage: np.conj(power) * voltage


def constant_power(power):
    return lambda voltage: np.conj(power / voltage)


def motor(power, transient=0.03 + 0.18j, time_constant=0.08):
    """Constant power for slow changes; a voltage behind the transient impedance for fast ones."""

    def current(voltage):
        lag = 1 + 2j * np.pi * fft.fftfreq(voltage.shape[-1], 1 / RATE) * time_constant
        slow = fft.ifft(fft.fft(voltage) / lag)
        return np.conj(power / slow) + (voltage - slow) * abs(power) / transient

    return current


def on_phases(load, *present):
    return lambda voltage: load(voltage) * np.array(present)[:, None]


def between_phases(power):
    """An impedance from the first phase to the second."""
    return lambda voltage: np.conj(power) * (voltage[0] - voltage[1]) / 3 * np.array([[1], [-1], [0]])


@dataclass
class Feeder:
    seconds: float
    loads: list
    upstream: object = 0.0  # relative modulation of the source; complex modulates its phase too
    supply: object = SUPPLY
    phases: int = 3
    inductive: bool = False  # the supply also drops L dI/dt
    neutral: complex = 0
    unbalance: complex = 0
    offset: object = 0.0  # Hz from the nominal frequency
    mains: float = 50.0
    voltage: np.ndarray = field(init=False)
    current: np.ndarray = field(init=False)
    source: np.ndarray = field(init=False)

    def __post_init__(self):
        t = times(self.seconds)
        balanced = ROTATION + self.unbalance * ROTATION.conj()
        source = balanced[: self.phases] * (1 + self.upstream + 0 * t)
        voltage = source
        for _ in range(200):
            current = sum(load(voltage) for load in self.loads)
            error = source - self._drop(current) - voltage
            voltage = voltage + 0.8 * error
            if np.abs(error).max() < 1e-7:
                break
        else:
            raise ArithmeticError("the circuit has no solution")
        self._turn = np.cumsum(2 * np.pi * (self.offset + 0 * t)) / RATE
        turn = np.exp(1j * self._turn)
        self._periodic = voltage * VOLTS, current * AMPERES
        self.voltage, self.current, self.source = (
            voltage * VOLTS * turn,
            current * AMPERES * turn,
            source * VOLTS,
        )

    def _drop(self, current):
        drop = self.supply * current + self.neutral * current.sum(axis=0)
        if self.inductive:
            offsets = fft.fftfreq(current.shape[-1], 1 / RATE) / self.mains
            drop = drop + 1j * np.imag(self.supply) * fft.ifft(
                fft.fft(current) * offsets * (abs(offsets) < 1)
            )
        return drop

    def waveforms(self, rate=3200, harmonics=0.0, noise_level=0.0, seed=0):
        """Sampled voltages and currents. Harmonics and noise are parts of the nominal values."""
        count, random = round(self.seconds * rate), np.random.default_rng(seed)
        t = np.arange(count) / rate
        angle = 2 * np.pi * self.mains * t + np.interp(t, times(self.seconds), self._turn)
        carrier = np.exp(1j * angle)
        own = carrier * ROTATION[: self.phases]
        distortion = harmonics * (0.8 * own**5 + 0.6 * own**7 + 0.1 * own**2).real
        return [
            np.sqrt(2)
            * ((signal.resample(envelope, count, axis=1) * carrier).real + base * distorted * distortion)
            + base * noise_level * random.standard_normal((self.phases, count))
            for envelope, base, distorted in zip(self._periodic, (VOLTS, AMPERES), (1, 3), strict=True)
        ]


def furnace(seconds, seed=1, depth=0.06):
    return impedance_load(0.6 + 0.45j + depth * (0.4 * noise(seconds, seed) + 1j * noise(seconds, seed + 50)))


def eight_cases(seconds=60, phases=3):
    """Name -> (feeder, true side, share). Flicker power alone misreads the second, fifth and last."""
    upstream = 0.004 * noise(seconds, 2)
    wind = constant_power(-0.6 + 0j + 0.15 * (sine(seconds, 1.6) + 0.3 * noise(seconds, 3)))
    welder = impedance_load((0.08 + 0.15j) * pulses(seconds, 0.8, 0.3))
    cases = {
        "impedance load": ([impedance_load(0.9 + 0.4j)], upstream, "upstream", -0.03),
        "constant-power load": ([constant_power(0.9 + 0.2j)], upstream, "upstream", 0.02),
        "solar export": ([constant_power(-0.5 + 0j)], upstream, "upstream", 0.0),
        "furnace": ([furnace(seconds)], 0, "downstream", 1.0),
        "furnace behind capacitors": ([furnace(seconds), impedance_load(-1.0j)], 0, "downstream", 1.0),
        "wind farm": ([wind], 0, "downstream", 1.0),
        "welder on an exporting feeder": ([welder, constant_power(-0.7 + 0j)], 0, "downstream", 1.0),
        "both sides": ([furnace(seconds)], upstream, "both", 0.45),
    }
    return {
        name: (Feeder(seconds, loads, source, phases=phases), side, share)
        for name, (loads, source, side, share) in cases.items()
    }
