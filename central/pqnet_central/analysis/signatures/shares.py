"""From the power of each source in each interval to shares and their 95 % intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.series import INTERVALS_IN_HOUR, Floats, Indices, Mask, Sums, power

COVERAGE = 1.96
# Standard errors that more data does not lower, fitted by maximum likelihood to some 20 simulated networks.
# The first is a part of the correction for unequal clocks, which assumes a broad spectrum. The second is how
# much of a passive load's following acts on a share: the errors of two metered sources largely cancel.
_CORRECTION_ERROR, _FOLLOWING_ERROR = 0.1, 0.15
_MOST_CALIBRATION = 2.0
_OVERLAP_ERROR = 0.15  # of a source's overlap: the fit parts coherent sources less well


class Estimate(NamedTuple):
    """A value and its 95 % interval."""

    value: float
    low: float
    high: float


class Overlap(NamedTuple):
    """The parts of a point's variance that belong to no single source, because sources are coherent.

    `own` is from the pairs that one source is in, and `everyone` from all pairs. They are negative where
    sources cancel.
    """

    own: float
    everyone: float


@dataclass(frozen=True)
class Power:
    """One source's weighted relative variance at one point: phases x intervals.

    The rest is by interval, for the mean of the phases. `sampling` is the variance of the error that is new
    in each interval: it comes from keeping only a few sums. `crossing` sums to the variance that chance
    likeness to other flicker gives the whole time's gain. `corrected` is the part that was added for unequal
    clocks, and `contamination` the RMS part of the source's current that may be following.
    """

    variance: Floats
    sampling: Floats
    crossing: Floats
    corrected: Floats
    contamination: float = 0.0

    @classmethod
    def of(
        cls,
        whole: Floats,
        seen: Floats,
        rest: Floats,
        calibration: Floats,
        currents: Floats,
        gain_error: Floats | float = 0.0,
        contamination: float = 0.0,
    ) -> "Power":
        """From powers by phase, band and interval. The source's exact variance corrects most sampling."""
        own, currents = whole.mean(axis=0, dtype=np.float64), currents * whole.any(axis=(0, 1))
        sizes, by_phase = currents.sum(axis=0, dtype=np.float64), whole.sum(axis=1, dtype=np.float64)
        usual = by_phase.sum(axis=1, keepdims=True) / (sizes.sum() or 1)
        # A tone's one sum can be near 0, and then says nothing of the gain: the usual one holds.
        trusted = np.minimum(calibration, _MOST_CALIBRATION)
        variance = by_phase * trusted + usual * sizes * (calibration - trusted)
        mean = variance.mean(axis=0)
        # An interval's ratio of voltage to current depends on the bands that its sums happen to favour.
        uneven = own - currents * (own.sum(axis=0) / (sizes + 1e-60))
        uneven -= np.outer(uneven.sum(axis=1), sizes / (sizes.sum() or 1))
        return cls(
            variance,
            (uneven**2).sum(axis=0) * trusted**2 + gain_error * mean**2,
            2 * (own * rest.mean(axis=0)).sum(axis=0),
            (whole - seen).mean(axis=0).sum(axis=0),
            contamination,
        )

    def errors(self, starts: Indices, measured: Mask) -> Floats:
        """The variance of its estimate, summed over the periods that begin at these intervals."""
        terms = np.stack([self.variance.mean(axis=0), self.sampling]) * measured
        own, sampling = np.add.reduceat(terms, starts, axis=1)
        return np.asarray(sampling + self.crossing.sum() * (own / (own.sum() or 1)) ** 2)


def sampling_error(rest: Sums, powers: Floats) -> Floats:
    """By interval, the variance of the error of the `rest`'s `powers`: summed over bands, mean of phases.

    The mean of n independent squared sums has the variance 1 / (n + 1) times its mean square.
    """
    covariance = np.array([[np.vdot(first, second) for first in rest] for second in rest], complex)
    independent = np.trace(covariance).real ** 2 / (power(covariance).sum() or 1)
    return np.asarray((powers.mean(axis=0, dtype=np.float64) ** 2).sum(axis=0) / (1 + independent))


@dataclass(frozen=True)
class Contribution:
    """One source at one point, over the intervals in which both were measured.

    Attributes
    ----------
    share
        Its part of the mean square of the weighted voltage, over all phases.
    fraction
        The same by phase and interval; NaN where not measured.
    hourly
        Hours x (share, low, high); NaN where not measured.
    variance
        Its own weighted relative variance, summed over the intervals.
    """

    share: Estimate
    fraction: Floats
    hourly: Floats
    variance: Estimate

    @classmethod
    def among(
        cls,
        own: Power,
        everyone: Sequence[Power],
        rest: Floats,
        rest_error: Floats,
        measured: Mask,
        overlap: Overlap,
    ) -> "Contribution":
        """`rest` is the variance that no source explains, and `rest_error` the variance of its estimate."""
        total = rest + sum(each.variance for each in everyone)
        terms = (
            np.stack([own.variance.mean(axis=0), total.mean(axis=0), own.corrected, rest_error]) * measured
        )
        contamination = np.sqrt(np.mean([each.contamination**2 for each in everyone]))

        def shares(starts: Indices) -> Floats:
            size, whole, corrected, others = np.add.reduceat(terms, starts, axis=1)
            others = others + sum(each.errors(starts, measured) for each in everyone if each is not own)
            whole = np.where(whole > 0, whole, np.nan)
            share = size / whole
            random = np.sqrt((1 - share) ** 2 * own.errors(starts, measured) + share**2 * others) / whole
            # A contaminated current draws other flicker to itself, in proportion to both RMS values.
            following = 2 * _FOLLOWING_ERROR * contamination * np.sqrt(np.abs(share * (1 - share)))
            squares = following**2 + (_CORRECTION_ERROR * corrected / whole) ** 2
            limits = _interval(share, random, np.sqrt(squares + (_OVERLAP_ERROR * overlap.own) ** 2), 1)
            # What it would cause alone, and what would go with it, are then as right as its share.
            alone = limits[1:] * (1 - overlap.everyone)
            low, high = np.stack([limits[1:], alone, alone + overlap.own], axis=1)
            return np.stack([limits[0], low.min(axis=0), high.max(axis=0)]).clip(0, 1)

        week, size, corrected = np.zeros(1, np.intp), terms[0].sum(), terms[2].sum()
        fraction = own.variance / np.where(measured & (total > 0), total, np.nan)
        variance = _interval(
            size, np.sqrt(own.errors(week, measured)[0]), _CORRECTION_ERROR * corrected, np.inf
        )
        return cls(
            Estimate(*shares(week)[:, 0].tolist()),
            fraction.astype(np.float32),
            shares(np.arange(0, len(measured), INTERVALS_IN_HOUR)).T.astype(np.float32),
            Estimate(*variance.tolist()),
        )


def _interval(value: Floats, random: Floats, systematic: Floats, highest: float) -> Floats:
    """A power is the square of something with a normal error, so a small one has its room above it."""
    root = np.sqrt(value)
    reach = COVERAGE * np.hypot(random, systematic) / (2 * root + 1e-30)
    return np.minimum(np.stack([value, np.maximum(root - reach, 0) ** 2, (root + reach) ** 2]), highest)
