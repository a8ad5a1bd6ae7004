"""From common patterns to the shares of sources without a meter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.signatures.patterns import Patterns
from pqnet_central.analysis.signatures.series import INTERVALS_IN_HOUR, Floats, Indices, level
from pqnet_central.analysis.signatures.shares import COVERAGE, Contribution, Estimate

# To be named, a pattern needs this Pst, and this part of the flicker, at some point.
_LEAST_PST, _LEAST_SHARE = 0.3, 0.1
# Feeders of one busbar have its local flicker in common. So a source must also have this share on another.
_SEEN_ELSEWHERE = 0.01
_LEAST_LISTED = 0.001


@dataclass(frozen=True)
class Remainder:
    """What the metered sources leave of a point's flicker.

    `variance` is by interval, for the mean of the phases, and `part` is that over all of the flicker.
    `share` is the same for the week, and `unbalanced` the mean variance by which the phases differ.
    `leak` is the mean variance of metered sources that unequal clocks have left in the sums.
    `unsure` is that of all errors in the sums that other points may share.
    """

    variance: Floats
    part: Floats
    share: float
    unbalanced: float | None
    leak: float = 0.0
    unsure: float = 0.0


def named_patterns(patterns: Patterns, remainders: Sequence[Remainder], busbars: Indices) -> list[int]:
    means = np.array([_mean(each) / max(each.share, 1e-6) for each in remainders])
    # Points with like clocks have the leak in common, which is no further source.
    beyond_leak = np.maximum(patterns.variance.T - [each.leak for each in remainders], 0)
    named = []
    for index, (variance, activity) in enumerate(zip(beyond_leak, patterns.activity, strict=True)):
        loudest, shares = int(variance.argmax()), variance / means
        spreads = (shares[busbars != busbars[loudest]] > _SEEN_ELSEWHERE).any()
        if spreads and shares.max() >= _LEAST_SHARE and level(variance[loudest] * activity) >= _LEAST_PST:
            named.append(index)
    return named


def contributions(
    patterns: Patterns, remainders: Sequence[Remainder], named: Sequence[int]
) -> Mapping[int, dict[int, Contribution]]:
    """By pattern and point, for the `named` patterns."""
    extra, sure = _unbalanced_parts(patterns, remainders)
    found: dict[int, dict[int, Contribution]] = {index: {} for index in named}
    for point, remainder in enumerate(remainders):
        factor = 1 + extra * (remainder.unbalanced is not None)
        own = patterns.variance[point] * factor
        low, high = patterns.low[point] * (1 + (factor - 1) * sure), patterns.high[point] * factor
        whole = max(_mean(remainder), float(own.sum()))
        other = max((remainder.unbalanced or 0) - float((own - patterns.variance[point]).sum()), 0)
        total = own @ patterns.activity + patterns.local[point] + other
        measured = np.where(remainder.variance > 0, remainder.part, np.nan)
        for index in (k for k in named if high[k] * remainder.share > _LEAST_LISTED * whole):
            variance = Estimate(float(own[index]), float(low[index]), float(high[index]))
            fraction = own[index] * patterns.activity[index] / total * measured
            error = own[index] * patterns.activity_error[index]
            found[index][point] = Contribution(
                Estimate(*(min(each / whole, 1) * remainder.share for each in variance)),
                fraction[None].astype(np.float32),
                _hourly(fraction, total / np.maximum(measured, 1e-6), error, variance),
                variance,
            )
    return found


def _mean(remainder: Remainder) -> float:
    return float(remainder.variance.sum() / max(np.count_nonzero(remainder.variance), 1)) + 1e-30


def _unbalanced_parts(patterns: Patterns, remainders: Sequence[Remainder]) -> tuple[Floats, Floats]:
    """Each pattern's unbalanced variance over its balanced one, and the part of that which is certain.

    Lines and transformers pass both sequences alike, so the ratio is the same everywhere. The point with the
    least unbalance bounds it, and the bound is tight as far as the pattern dominates there.
    """
    rows = [row for row, each in enumerate(remainders) if each.unbalanced is not None]
    if not rows:
        return np.zeros(len(patterns.activity)), np.ones(len(patterns.activity))
    unbalanced = np.array([remainders[row].unbalanced for row in rows])
    balanced = np.array([_mean(remainders[row]) for row in rows]) - unbalanced
    ratios = unbalanced[:, None] / (patterns.variance[rows] + 1e-30)
    at, columns = ratios.argmin(axis=0), np.arange(ratios.shape[1])
    dominance = np.clip(patterns.variance[rows][at, columns] / np.maximum(balanced[at], 1e-30), 0, 1)
    return ratios[at, columns] * dominance, dominance**2


def _hourly(fraction: Floats, total: Floats, error: Floats, variance: Estimate) -> Floats:
    """The week's uncertainty of the pattern, and the hour's own of its activity."""
    terms = np.where(np.isnan(fraction), 0, [fraction * total, total, error**2])
    own, whole, errors = np.add.reduceat(terms, np.arange(0, len(total), INTERVALS_IN_HOUR), axis=1)
    whole = np.where(whole > 0, whole, np.nan)
    share = own / whole
    sampling = COVERAGE * np.sqrt(errors) / whole * (1 - share)
    down, up = (share * (limit / (variance.value + 1e-30) - 1) for limit in variance[1:])
    limits = [share, share - np.hypot(down, sampling), share + np.hypot(up, sampling)]
    return np.asarray(np.clip(limits, 0, 1).T, np.float32)
