"""The signal of the meter's benchmarks: a distorted, fluctuating load behind a supply impedance."""

from datetime import UTC, datetime

import numpy as np

SECONDS = 630
START = datetime(2026, 1, 5, 11, 59, 30, tzinfo=UTC)
REPEAT_SECONDS = (
    30  # 1501 cycles, so the mains is a little off nominal and the signal repeats without a seam.
)
_HERTZ = 1501 / REPEAT_SECONDS
_SUPPLY = 0.05 + 0.15j


def fluctuating_load(rate: int, seconds: int = SECONDS) -> np.ndarray:
    """Three voltages and three currents, in single precision."""
    random, count = np.random.default_rng(1), REPEAT_SECONDS * rate
    hertz = np.fft.fftfreq(count, 1 / rate)
    swing = np.fft.ifft(np.exp(2j * np.pi * random.random(count)) * (np.abs(hertz) < 15))
    current = 60 - 25j + 5 * swing / swing.std()
    angle = 2 * np.pi * (_HERTZ * np.arange(count) / rate - np.arange(3)[:, None] / 3)
    voltages = (
        ((235 - _SUPPLY * current) * np.exp(1j * angle)).real + 7 * np.cos(5 * angle) + 4 * np.cos(7 * angle)
    )
    currents = (current * np.exp(1j * angle)).real + 12 * np.sin(5 * angle) + 5 * np.sin(11 * angle)
    signal = np.sqrt(2) * np.vstack([voltages, currents]) + random.normal(0, 0.02, (6, count))
    return np.tile(signal.astype(np.float32), seconds // REPEAT_SECONDS)
