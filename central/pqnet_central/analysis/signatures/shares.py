"""From the power of each source in each interval to shares and their 95 % intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Mask

INTERVALS_IN_HOUR = 6
COVERAGE = 1.96
# Standard errors that more data does not lower: of a share for what the model leaves out (a network that
# is switched, a load that follows), and of the correction for unequal clocks, which assumes a broad spectrum.
_MODEL_ERROR, _CORRECTION_ERROR = 0.004, 0.3
_TRACKING = 1.1  # the clocks are fitted to the same data, which widens the random error; from simulation


class Estimate(NamedTuple):
    """A value and its 95 % interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Power:
    """One source's weighted relative variance at one point: phases x intervals.

    The rest is by interval, for the mean of the phases. `sampling` is the variance of the estimate that comes
    from keeping only a few sums, `crossing` that from chance likeness to other flicker, and `corrected` the
    part that was added for unequal clocks.
    """

    variance: Floats
    sampling: Floats
    crossing: Floats
    corrected: Floats

    @classmethod
    def of(cls, whole: Floats, seen: Floats, rest: Floats, calibration: Floats, currents: Floats) -> "Power":
        """From powers by phase, band and interval. The source's exact variance corrects most sampling."""
        own = whole.mean(axis=0, dtype=np.float64)
        uneven = own - currents * (own.sum() / (float(currents[:, own.any(axis=0)].sum()) or 1))
        return cls(
            whole.sum(axis=1) * calibration,
            (uneven**2).sum(axis=0),
            2 * (own * rest.mean(axis=0)).sum(axis=0),
            (whole - seen).mean(axis=0).sum(axis=0),
        )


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
        cls, own: Power, everyone: Sequence[Power], rest: Floats, rest_error: Floats, measured: Mask
    ) -> "Contribution":
        """`rest` is the variance that no source explains, and `rest_error` the variance of its estimate."""
        total = rest + sum(each.variance for each in everyone)
        others = rest_error + sum(each.sampling + each.crossing for each in everyone if each is not own)
        terms = np.stack(
            [
                own.variance.mean(axis=0),
                total.mean(axis=0),
                own.sampling + own.crossing,
                others,
                own.corrected,
            ]
        )
        terms *= measured
        hours = np.add.reduceat(terms, np.arange(0, len(measured), INTERVALS_IN_HOUR), axis=1)
        week = terms.sum(axis=1)
        fraction = own.variance / np.where(measured & (total > 0), total, np.nan)
        variance = _interval(week[0], np.sqrt(week[2]), _CORRECTION_ERROR * week[4], np.inf)
        return cls(
            Estimate(*_shares(week).tolist()),
            fraction.astype(np.float32),
            _shares(hours).T.astype(np.float32),
            Estimate(*variance.tolist()),
        )


def _shares(terms: Floats) -> Floats:
    own, total, own_error, others_error, corrected = terms
    total = np.where(total > 0, total, np.nan)
    share = own / total
    error = np.sqrt((1 - share) ** 2 * own_error + share**2 * others_error) / total * _TRACKING
    return _interval(
        share, error, np.hypot(_MODEL_ERROR * np.sqrt(share), _CORRECTION_ERROR * corrected / total), 1
    )


def _interval(value: Floats, random: Floats, systematic: Floats, highest: float) -> Floats:
    """A power is the square of something with a normal error, so a small one has its room above it."""
    root = np.sqrt(value)
    reach = COVERAGE * np.hypot(random, systematic) / (2 * root + 1e-30)
    return np.minimum(np.stack([value, np.maximum(root - reach, 0) ** 2, (root + reach) ** 2]), highest)
