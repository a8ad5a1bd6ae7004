"""Flicker from a logged series of RMS values (Geiger, chapter 3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.flicker.flickermeter import Flickermeter
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting import SETTLING_SECONDS
from pqnet_schema.errors import InputError
from pqnet_schema.records import INTERVAL_SECONDS

_LOWEST_RATE = 400
_LONGEST_INTERVAL = 1.0
_COVERAGE = 0.9


@dataclass(frozen=True)
class SeriesFlicker:
    """`pst` is phases x whole ten minutes, counted from 20 s on; the others cover all from then on."""

    pst: Floats
    pst_overall: Floats
    pinst_max: Floats
    warning: str


def flicker_from_rms(
    values: ArrayLike, *, interval: float, lamp: int = 230, nominal_frequency: float = 50
) -> SeriesFlicker:
    """Estimate Pst from logged RMS values. Each is held for `interval` and fed to the flickermeter.

    Parameters
    ----------
    values : array_like
        RMS voltage [V], phases x values, with NaN where one is missing.
    interval : float
        Time from one value to the next [s], at most 1.
    lamp : {230, 120}
        The lamp that is modelled [V].
    nominal_frequency : {50, 60}
        Of the mains [Hz].

    Returns
    -------
    SeriesFlicker
        Pst of each ten minutes and of the whole, the highest Pinst, and a `warning` of what is missed.

    References
    ----------
    Geiger, "A Method to Discriminate Between Flicker Sources", chapter 3.

    Examples
    --------
    Steps of 0.894 % at 39 changes a minute give Pst 1 (IEC 61000-4-15, table 5):

    >>> t = (np.arange(31_000) + 0.5) / 50
    >>> rms = 230 * (1 + 0.00894 / 2 * np.sign(np.sin(np.pi * 39 / 60 * t)))
    >>> flicker_from_rms(rms, interval=0.02).pst.round(1).tolist()
    [[1.0]]
    """
    series = np.atleast_2d(np.asarray(values, float))
    if not 0 < interval <= _LONGEST_INTERVAL:
        raise InputError(f"flicker needs an RMS value at least every second, not every {interval:g} s")
    if series.ndim != 2 or lamp not in (120, 230) or nominal_frequency not in (50, 60):
        raise InputError("flicker needs phases x values, a lamp of 120 or 230 V and mains of 50 or 60 Hz")
    held = math.ceil(_LOWEST_RATE * interval)
    meter = Flickermeter(rate=held / interval, channels=len(series), lamp=lamp, mains=nominal_frequency)
    squares = np.where(np.isfinite(series), series, np.nan) ** 2
    lead_in, length = math.ceil(SETTLING_SECONDS / interval), round(INTERVAL_SECONDS / interval)
    meter.feed(np.repeat(squares[:, :lead_in], held, axis=1))

    overall, severities = Classifier(len(series)), []
    for first in range(lead_in, series.shape[1], length):
        part = Classifier(len(series))
        part.add(meter.feed(np.repeat(squares[:, first : first + length], held, axis=1)))
        overall.merge(part)
        if first + length <= series.shape[1]:
            severities.append(np.where(part.counts >= _COVERAGE * length * held, part.pst(), np.nan))
    pst = np.reshape(severities, (-1, len(series))).T
    return SeriesFlicker(pst, overall.pst(), overall.maximum, _warning(interval))


def _warning(interval: float) -> str:
    return (
        f"RMS values every {interval:g} s cannot show fluctuations above {0.5 / interval:g} Hz: those are "
        f"lost or appear at a false frequency, and from {0.125 / interval:g} Hz up they read low. "
        "Phase jumps and interharmonics are missed. This is an estimate, no IEC 61000-4-15 measurement."
    )
