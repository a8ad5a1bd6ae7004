"""Test signals for the meter, and a plain flickermeter to compare it with."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy import signal

TICK = datetime(2026, 1, 5, 12, tzinfo=UTC)
THREE_PHASE = np.radians([0, -120, 120])[:, None]


def before_tick(seconds):
    return TICK - timedelta(seconds=seconds)


def times(seconds, rate):
    return np.arange(round(seconds * rate)) / rate


def wave(t, hertz=50.0, rms=230.0, angles=THREE_PHASE, harmonics=None):
    """Sines; `harmonics` maps any order, whole or not, to its RMS as a fraction of the fundamental's."""
    angle = 2 * np.pi * hertz * t + angles
    shape = np.sin(angle) + sum(
        part * np.sin(order * angle + order) for order, part in (harmonics or {}).items()
    )
    return np.sqrt(2) * rms * shape


def level(t, *spans):
    """1, but for each (start, end, value)."""
    result = np.ones_like(t)
    for start, end, value in spans:
        result[(t >= start - 1e-9) & (t < end - 1e-9)] = value
    return result


def rectangular(t, changes_per_minute, percent):
    """A square modulation, averaged over each sample's time so that its edges fall between samples."""
    step, hertz = t[1], changes_per_minute / 120
    triangle = [np.abs((hertz * (t + side * step / 2)) % 1 - 0.5) for side in (-1, 1)]
    return 1 + percent / 200 * (triangle[0] - triangle[1]) / (hertz * step)


LAMPS = {
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}


def plain_pinst(u, rate, lamp=230, mains=50):
    """IEC 61000-4-15 block by block at the full rate, sharing nothing with the meter."""
    half = round(rate / mains / 2)
    rms = np.repeat(np.sqrt(np.add.reduceat(u**2, np.arange(0, u.size, half)) / half), half)[: u.size]
    keep = np.exp(-1 / (27.3 * rate))
    slow, _ = signal.lfilter([1 - keep], [1, -keep], rms, zi=[keep * rms[: round(10 * rate)].mean()])
    return plain_sensation((u / slow) ** 2 - 1, rate, lamp, mains)


def plain_sensation(deviation, rate, lamp, mains):
    """Blocks 3 and 4: Pinst from the relative deviation of u²."""
    k, *corners = LAMPS[lamp]
    damping, w1, w2, w3, w4 = 2 * np.pi * np.array(corners)
    eye = signal.bilinear_zpk(
        [0, -w2], [*np.roots([1, 2 * damping, w1**2]), -w3, -w4], k * w1 * w3 * w4 / w2, rate
    )
    sections = np.vstack(
        [
            signal.butter(1, 0.05, "high", fs=rate, output="sos"),
            signal.butter(6, 35 if mains == 50 else 42, fs=rate, output="sos"),
            signal.zpk2sos(*eye),
        ]
    )
    keep = np.exp(-1 / (0.3 * rate))
    return 309_600 * signal.lfilter([1 - keep], [1, -keep], signal.sosfilt(sections, deviation) ** 2)


def plain_pst(pinst):
    def exceeded(*percents):
        return np.percentile(pinst, 100 - np.array(percents)).mean()

    return np.sqrt(
        0.0314 * exceeded(0.1)
        + 0.0525 * exceeded(0.7, 1, 1.5)
        + 0.0657 * exceeded(2.2, 3, 4)
        + 0.28 * exceeded(6, 8, 10, 13, 17)
        + 0.08 * exceeded(30, 50, 80)
    )
