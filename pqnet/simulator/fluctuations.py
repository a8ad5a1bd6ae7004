"""The fast fluctuation of each kind of source, scaled so that as a relative voltage change it gives Pst 1.

The scale comes from a small flickermeter of the simulator's own (IEC 61000-4-15, 230 V lamp), so that a test
of the real meter against the simulator compares two independent calculations.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from pqnet.simulator.habits import Floats
from pqnet.simulator.scenario import SourceKind
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.signatures import BAND_EDGES, FRAME_SECONDS

RATE = 400
SAMPLES = RATE * INTERVAL_SECONDS
# The angle of the fluctuating power, in degrees: 0 is active, 90 reactive.
POWER_ANGLES: dict[SourceKind, float] = {"furnace": 80, "welder": 60, "wind": 25, "crusher": 45}

# A sine of 0.25 % from peak to peak at 8.8 Hz is just perceptible.
_PERCEPTIBLE_VARIANCE = 0.00125**2 / 2
_PST_TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
_HERTZ = np.arange(SAMPLES // 2 + 1) / INTERVAL_SECONDS


def fluctuation(kind: SourceKind, random: np.random.Generator) -> Floats:
    """Ten minutes at RATE, fading in and out within a second so that intervals join without a step."""
    spectrum = _spectrum(kind, random)
    scale = np.sqrt(weighted_variance(kind) / _variance(spectrum * _weighting()))
    edge = np.minimum(np.arange(SAMPLES), np.arange(SAMPLES)[::-1]) / RATE
    signal: Floats = fft.irfft(spectrum) * scale * np.minimum(edge, 1)
    return signal


@cache
def weighted_variance(kind: SourceKind) -> float:
    """The variance, after the lamp's weighting, of a fluctuation of this kind that gives Pst 1."""
    weighted = fft.irfft(_spectrum(kind, np.random.default_rng(0)) * _weighting())
    keep = np.exp(-1 / (0.3 * RATE))
    sensation = lfilter([1 - keep], [1, -keep], weighted**2 / _PERCEPTIBLE_VARIANCE)
    pst_squared = sum(
        weight * np.percentile(sensation, 100 - np.array(exceeded)).mean() for weight, exceeded in _PST_TERMS
    )
    return float(weighted.var() / pst_squared)


@cache
def band_variances(kind: SourceKind) -> Floats:
    """The weighted variance in each band of a flicker signature."""
    density = np.abs(_spectrum(kind, np.random.default_rng(0)) * _weighting()) ** 2
    edges = np.searchsorted(_HERTZ, (BAND_EDGES - 0.5) / FRAME_SECONDS)
    return np.asarray(np.add.reduceat(density, edges)[:-1] / density.sum() * weighted_variance(kind))


@cache
def variance(kind: SourceKind) -> float:
    """The plain variance of the same."""
    return float(fluctuation(kind, np.random.default_rng(0)).var())


def _spectrum(kind: SourceKind, random: np.random.Generator) -> np.ndarray:
    if kind == "welder":
        cycles = np.cumsum(np.repeat(random.uniform(1.5, 3, INTERVAL_SECONDS), RATE)) / RATE
        spectrum, shape = fft.rfft((cycles % 1 < 0.3).astype(float)), np.ones(len(_HERTZ))
    else:
        spectrum = np.exp(2j * np.pi * random.random(len(_HERTZ)))
        shape = {
            "furnace": 1 / np.sqrt(1 + _HERTZ),
            "wind": 0.6 / (1 + _HERTZ) + 1 / (1 + ((_HERTZ - 1.5) / 0.2) ** 2),
            "crusher": 1 / (1 + ((_HERTZ - 4) / 1.5) ** 2),
        }[kind]
    limited: np.ndarray = spectrum * shape * (_HERTZ > 0.3) / (1 + (_HERTZ / 28) ** 12)
    return limited


def _variance(spectrum: np.ndarray) -> float:
    return float(2 * np.sum(np.abs(spectrum) ** 2) / SAMPLES**2)


@cache
def _weighting() -> np.ndarray:
    """The flickermeter's filters at each frequency, with unit gain at 8.8 Hz."""
    s = 1j * _HERTZ
    lamp = s / (s**2 + 2 * 4.05981 * s + 9.15494**2) * (1 + s / 2.27979) / (1 + s / 1.22535) / (1 + s / 21.9)
    gain: np.ndarray = lamp * s / (s + 0.05) / np.sqrt(1 + (_HERTZ / 35) ** 12)
    return gain / abs(gain[round(8.8 * INTERVAL_SECONDS)])  # type: ignore[no-any-return]
