"""Pst from the instantaneous flicker sensation (IEC 61000-4-15, block 5)."""

import numpy as np

from pqnet_edge.dsp.arrays import Floats, Integers
from pqnet_schema.plt import long_term_severity as long_term_severity

# Each weight multiplies the mean of the Pinst levels exceeded for these percentages of the time.
_TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
_QUANTILES = np.array([1 - percent / 100 for _, percents in _TERMS for percent in percents])
_WEIGHTS = np.array([weight / len(percents) for weight, percents in _TERMS for _ in percents])

# The leading bits of a float32 are a logarithmic class number: 256 classes to the octave.
_DROPPED_BITS = 15
_FIRST, _LAST = (np.array([2.0**-24, 2.0**26], np.float32).view(np.int32) >> _DROPPED_BITS).tolist()
_EDGES = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32).astype(float)
_CLASSES = _LAST - _FIRST


class Classifier:
    """Short-term flicker severity, Pst, from the distribution of Pinst, in constant memory.

    Pst = √(0.0314 P0.1 + 0.0525 P1s + 0.0657 P3s + 0.28 P10s + 0.08 P50s), where Px is the level that Pinst
    exceeds for x % of the time, and s marks a mean of neighbouring levels.

    Parameters
    ----------
    channels : int
        The rows of each block of Pinst.

    References
    ----------
    IEC 61000-4-15, block 5.

    Examples
    --------
    The weights add to 0.5096, so a constant Pinst of 100 gives √50.96:

    >>> classifier = Classifier(1)
    >>> classifier.add(np.full((1, 1000), 100.0))
    >>> classifier.pst().round(1).tolist()
    [7.1]
    """

    def __init__(self, channels: int) -> None:
        self._histogram = np.zeros((channels, _CLASSES), np.int64)
        self.maximum: Floats = np.full(channels, np.nan)

    @property
    def counts(self) -> Integers:
        """How many values each channel holds."""
        return np.asarray(self._histogram.sum(axis=1))

    def add(self, pinst: Floats) -> None:
        """Count further values, channels x samples; NaN is skipped."""
        for channel, row in enumerate(np.asarray(pinst, np.float32)):
            known = row[~np.isnan(row)]
            if known.size:
                classes = np.clip((known.view(np.int32) >> _DROPPED_BITS) - _FIRST, 0, _CLASSES - 1)
                self._histogram[channel] += np.bincount(classes, minlength=_CLASSES)
                self.maximum[channel] = np.fmax(self.maximum[channel], known.max())

    def merge(self, other: "Classifier") -> None:
        self._histogram += other._histogram
        self.maximum = np.fmax(self.maximum, other.maximum)

    def pst(self) -> Floats:
        """Pst of each channel; NaN where nothing was counted."""
        return np.array([_severity(row) if row.any() else np.nan for row in self._histogram])


def _severity(histogram: Integers) -> float:
    up_to = np.cumsum(histogram)
    ranks = _QUANTILES * up_to[-1]
    classes = np.searchsorted(up_to, ranks)
    above = (up_to[classes] - ranks) / histogram[classes]
    levels = _EDGES[classes + 1] - above * (_EDGES[classes + 1] - _EDGES[classes])
    return float(np.sqrt(_WEIGHTS @ levels))
