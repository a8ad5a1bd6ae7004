"""Design of linear-phase filters."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats


def lowpass(passband: float, stopband: float, attenuation: float) -> Floats:
    """An odd number of Kaiser-window taps. Edges are fractions of the rate; `attenuation` is over 50 dB.

    scipy.signal has the same, but importing it would take longer than measuring a short file.
    """
    reach = math.ceil((attenuation - 7.95) / (2.285 * 2 * math.pi * (stopband - passband)) / 2)
    taps = np.sinc((passband + stopband) * np.arange(-reach, reach + 1))
    taps *= np.kaiser(taps.size, 0.1102 * (attenuation - 8.7))
    return np.asarray(taps / taps.sum())
