"""Pst from the instantaneous flicker sensation (IEC 61000-4-15, block 5)."""

import numpy as np

from pqnet_edge.dsp.arrays import Floats, Integers
from pqnet_edge.dsp.compiled import kernel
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
        # Only the classes from `_lowest` on that were met: Pinst seldom spans a third of them all.
        self._histogram, self._lowest = np.zeros((channels, 0), np.int64), 0
        self.maximum: Floats = np.full(channels, np.nan)

    @property
    def counts(self) -> Integers:
        """How many values each channel holds."""
        return np.asarray(self._histogram.sum(axis=1))

    def add(self, pinst: Floats) -> None:
        """Count further values, channels x samples; NaN is skipped."""
        values = np.ascontiguousarray(pinst, np.float32)
        if len(values) != len(self._histogram):
            raise ValueError(f"Pinst has {len(values)} channels, not {len(self._histogram)}")
        if values.size:
            maximum = np.fmax.reduce(values, axis=1)
            self.maximum = np.fmax(self.maximum, maximum)
            if not np.isnan(maximum).all():
                extremes = np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(maximum)])
                lowest, highest = np.clip(
                    (extremes.view(np.int32) >> _DROPPED_BITS) - _FIRST, 0, _CLASSES - 1
                )
                self._widen(int(lowest), int(highest) + 1)
                _count(values, values.view(np.int32), _FIRST + self._lowest, self._histogram)

    def merge(self, other: "Classifier") -> None:
        if width := other._histogram.shape[1]:
            self._widen(other._lowest, other._lowest + width)
            self._histogram[:, other._lowest - self._lowest :][:, :width] += other._histogram
            self.maximum = np.fmax(self.maximum, other.maximum)

    def pst(self) -> Floats:
        """Pst of each channel; NaN where nothing was counted."""
        edges = _EDGES[self._lowest :]
        return np.array([_severity(row, edges) if row.any() else np.nan for row in self._histogram])

    def _widen(self, lowest: int, end: int) -> None:
        old, width = self._histogram, self._histogram.shape[1]
        if width:
            lowest, end = min(lowest, self._lowest), max(end, self._lowest + width)
        if end - lowest > width:
            self._histogram = np.zeros((len(old), end - lowest), np.int64)
            self._histogram[:, self._lowest - lowest :][:, :width] = old
            self._lowest = lowest


@kernel
def _count(values: Floats, bits: Integers, first: int, histogram: Integers) -> None:
    last = histogram.shape[1] - 1
    for channel in range(len(histogram)):
        for n in range(values.shape[1]):
            if not np.isnan(values[channel, n]):
                histogram[channel, min(max((bits[channel, n] >> _DROPPED_BITS) - first, 0), last)] += 1


def _severity(histogram: Integers, edges: Floats) -> float:
    up_to = np.cumsum(histogram)
    ranks = _QUANTILES * up_to[-1]
    classes = np.searchsorted(up_to, ranks)
    above = (up_to[classes] - ranks) / histogram[classes]
    levels = edges[classes + 1] - above * (edges[classes + 1] - edges[classes])
    return float(np.sqrt(_WEIGHTS @ levels))
