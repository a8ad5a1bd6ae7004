"""One point's signatures on the week's intervals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.signatures import BAND_HERTZ, BANDS, ROUNDING_NOISE, VERSION, Signatures, decode, layout_of

Floats = NDArray[np.floating[Any]]
Sums = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

FEWEST_INTERVALS = INTERVALS_IN_HOUR = 6
# The weighted relative RMS value of a random fluctuation that gives Pst 1; only for thresholds.
RMS_AT_PST_ONE = 1.1e-3
_LEVEL_QUANTILE = 0.98


@dataclass(frozen=True)
class Series:
    """Sums are rows x bands x intervals and variances rows x intervals, 0 where nothing was measured.

    The rows, `load` and `impedance` are those of `Signatures`; `impedance` is the median of the known ones.
    `undithered` is the part of the signatures that are of version 1.
    """

    voltage: Sums
    voltage_variance: Floats
    current: Sums
    current_variance: Floats
    load: Floats
    impedance: complex
    undithered: float = 0.0

    @property
    def present(self) -> Mask:
        return np.asarray(self.voltage_variance[0] > 0)

    @property
    def balanced(self) -> Sums:
        """The mean of the phases: the positive sequence, which passes a Dy transformer unchanged."""
        return mean_of_phases(self.voltage)

    @property
    def unbalanced(self) -> Sums:
        """Each phase less the mean, scaled to be an impedance times the negative sequence's rows."""
        phases = len(self.voltage)
        return np.asarray((self.voltage - self.balanced) * np.float32(np.sqrt((phases - 1) / phases)))

    def corrected(self, ahead: Floats) -> "Series":
        """As if measured by a true clock, when its own is `ahead` seconds in each interval."""
        turn = turns(ahead)
        return replace(self, voltage=self.voltage * turn, current=self.current * turn)


def line_up(encoded: Mapping[int, bytes], intervals: int) -> Series | None:
    """From signatures by interval number; None if there are too few. Later versions are left out."""
    layouts = {at: layout_of(each) for at, each in encoded.items() if each[0] <= VERSION}
    if len(layouts) < FEWEST_INTERVALS:
        return None
    phases = Counter(layout[1] for layout in layouts.values()).most_common(1)[0][0]
    usable = {layout for layout in layouts.values() if layout[1] == phases}
    rows = phases + max(layout[2] for layout in usable)
    whole = Signatures(
        phases,
        np.zeros((intervals, rows, BANDS), np.complex64),
        np.zeros((intervals, rows)),
        np.zeros(intervals),
        np.zeros(intervals, np.complex128),
    )
    for layout in usable:
        slots = [at for at, each in layouts.items() if each == layout]
        part, width = decode([encoded[at] for at in slots]), phases + layout[2]
        whole.sums[slots, :width], whole.variance[slots, :width] = part.sums, part.variance
        whole.load[slots], whole.impedance[slots] = part.load, part.impedance
    sums, variance = np.ascontiguousarray(whole.sums.transpose(1, 2, 0)), whole.variance.T
    known = whole.impedance[whole.impedance != 0]
    impedance = complex(np.median(known.real), np.median(known.imag)) if len(known) else 0j
    undithered = sum(layout[0] == 1 for layout in layouts.values()) / len(layouts)
    return Series(
        sums[:phases], variance[:phases], sums[phases:], variance[phases:], whole.load, impedance, undithered
    )


def turns(seconds: Floats) -> Sums:
    """Bands x times: the factor that moves a signal this much earlier."""
    angles = np.outer(2 * np.pi * BAND_HERTZ, seconds).astype(np.float32)
    return np.asarray(np.cos(angles) + 1j * np.sin(angles), np.complex64)


def power(sums: Sums) -> Floats:
    return np.asarray(np.abs(sums) ** 2)


def mean_of_phases(sums: Sums) -> Sums:
    """Without a complex division, which takes longer than the sum."""
    return np.asarray(sums.sum(axis=0) * (1 / len(sums)))


def level(variance: Floats) -> float:
    """About the Pst that a weighted relative variance gives in its loudest intervals."""
    return float(np.sqrt(max(float(np.quantile(variance, _LEVEL_QUANTILE)), 0.0)) / RMS_AT_PST_ONE)


def tone_significance(first: Sums, second: Sums) -> float:
    """In standard deviations. A tone gives one value an interval, so only its coherence can show it early.

    By chance, the squared coherence of n values exceeds c with the probability (1 - c) ** (n - 1).
    """
    sizes = power(np.stack([first, second])).astype(float) * (first.any(axis=0) & second.any(axis=0))
    totals = sizes.sum(axis=2) + 1e-30
    coherence = power((first * second.conj()).sum(axis=1)) / totals.prod(axis=0)
    # A few loud intervals count as few values.
    values = np.minimum(2 * totals**2 / ((sizes**2).sum(axis=2) + 1e-60), np.count_nonzero(sizes, axis=2))
    surprise = -(values.min(axis=0) - 1) * np.log1p(-np.minimum(coherence, 1 - ROUNDING_NOISE / 4))
    return float(np.sqrt(2 * max(surprise.max() - np.log(BANDS), 0)))


def block_sums(values: NDArray[Any], most: int) -> NDArray[Any]:
    """Sums over at most `most` blocks of neighbours along the last axis."""
    length = values.shape[-1]
    return np.add.reduceat(values, np.arange(0, length, -(-length // most)), axis=-1)


class CompactRows:
    """A row of sums for each point in half precision: a week of 2,000 points takes 390 MB."""

    def __init__(self, points: int, intervals: int) -> None:
        self._parts = np.zeros((points, BANDS, intervals, 2), np.float16)
        self.scale = np.zeros(points)
        self.intervals = intervals

    def __len__(self) -> int:
        return len(self._parts)

    def keep(self, points: int) -> None:
        """Drop the rows from this one on."""
        self._parts, self.scale = self._parts[:points], self.scale[:points]

    def __setitem__(self, point: int, sums: Sums) -> None:
        self.scale[point] = np.sqrt(power(sums).mean(dtype=np.float64))
        unit = np.ascontiguousarray(sums * float(1 / (self.scale[point] or 1)), np.complex64)
        self._parts[point] = unit.view(np.float32).reshape(BANDS, -1, 2)

    def unit(
        self, points: int | NDArray[np.intp], bands: slice = slice(None), times: slice = slice(None)
    ) -> Sums:
        """The sums over their point's `scale`."""
        return np.asarray(self._parts[points, bands, times].astype(np.float32).view(np.complex64)[..., 0])
