"""The mains sine that best fits a window of about two cycles, whatever its frequency."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.sources.recording import FloatArray

MAINS_BAND = (40.0, 72.0)
WINDOW_SECONDS = 0.033
_FREQUENCIES = np.arange(MAINS_BAND[0], MAINS_BAND[1] + 0.1, 0.5)
_CLEAN = 0.9  # of the alternating power: a THD of 33 %


class SineFit(NamedTuple):
    """One value a window."""

    phasor: NDArray[np.complex128]  # RMS, with the angle at the window's middle
    frequency: FloatArray
    purity: FloatArray  # the part of the alternating power that the sine explains

    @property
    def is_mains(self) -> NDArray[np.bool_]:
        return (self.purity > _CLEAN) & (self.frequency > MAINS_BAND[0]) & (self.frequency < MAINS_BAND[1])


def window_length(rate: float) -> int:
    return max(int(WINDOW_SECONDS * rate), 12)


def fit_sines(windows: FloatArray, rate: float) -> SineFit:
    """Least squares with an offset, along the last axis. Missing samples count as 0."""
    length = windows.shape[-1]
    windows = np.nan_to_num(windows)
    windows = windows - windows.mean(axis=-1, keepdims=True)
    # About the window's middle the sine is odd and the cosine even, so each is fitted by itself.
    angles = 2 * np.pi * np.outer(np.arange(length) - (length - 1) / 2, _FREQUENCIES) / rate
    cosines, sines = np.cos(angles) - np.cos(angles).mean(axis=0), np.sin(angles)
    even, odd = (np.maximum((basis**2).sum(axis=0), 1e-9) for basis in (cosines, sines))
    real, imaginary = windows @ cosines / even, -(windows @ sines) / odd
    explained = real**2 * even + imaginary**2 * odd
    best = explained.argmax(axis=-1)
    phasor = np.take_along_axis(real + 1j * imaginary, best[..., None], -1)[..., 0] / np.sqrt(2)
    purity = explained.max(axis=-1) / np.maximum((windows**2).sum(axis=-1), 1e-300)
    return SineFit(phasor, _FREQUENCIES[best], purity)
