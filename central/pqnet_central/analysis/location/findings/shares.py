"""Each source's share of each point's flicker, Plt without it, and transfer coefficients."""

from collections.abc import Sequence

import numpy as np

from pqnet_central.analysis.compliance.statistics import count_usable, percentiles
from pqnet_central.analysis.location.arrays import Floats, Mask, ratio
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.identification.matching import GAIN_ERROR
from pqnet_central.analysis.location.results import Transfer
from pqnet_schema.plt import PST_PER_PLT, long_term_severity, two_hour_blocks

UNSETTLED = 0.5  # a share whose range is wider than this is given only as that range
UNKNOWN = 1e3  # the standard error of a pattern's value that nothing shows
_SHARE_ERROR, _BACKGROUND_ERROR = 0.03, 0.25  # of any share, and as a part of the background's share
_BESIDE = 0.8  # of a source's highest Pst
_LEAST_TRANSFER_INTERVALS = 6
# The source's own Pst over the measured one, from which an interval counts for a transfer coefficient.
_DOMINANT_AT_ORIGIN, _DOMINANT_ELSEWHERE = 0.9, 0.7
_LEAST_OF_PEAK = 0.25  # of the 99 % value of Pst at the loudest point


def fractions_of(contributions: Floats, background: Floats, fitted: float, exponent: float) -> Floats:
    """Sources x points x intervals: each one's part of Pst ** exponent.

    `contributions` and `background` (points x intervals) are in Pst ** fitted.
    """
    parts: Floats = contributions ** (exponent / fitted)
    return ratio(parts, parts.sum(axis=0) + background ** (exponent / fitted))


def weekly_shares(fractions: Floats, pst: Floats, exponent: float) -> Floats:
    """Sources x points: each one's part of the week's sum of Pst ** exponent."""
    weight = np.nan_to_num(pst) ** exponent
    return ratio((fractions * weight).sum(axis=2), weight.sum(axis=1))


def share_ranges(components: list[Component], shares: Floats, exponent: float) -> Floats:
    """Sources x points x 2: the lowest and the highest share that the readings allow."""
    background, ranges = 1 - shares.sum(axis=0), np.zeros((*shares.shape, 2))
    unknown = np.array([each.errors >= UNKNOWN for each in components]).reshape(shares.shape)
    unclaimed = background + (shares * unknown).sum(axis=0)
    total = np.sum([np.abs(x.values) + x.doubt for x in components], axis=0)
    for index, (each, share) in enumerate(zip(components, shares, strict=True)):
        relative = np.minimum(2 * ratio(each.doubt, np.abs(each.values) + each.doubt), 1)
        # What another source gains or loses by its own doubt, this one loses or gains.
        spread = (1 - background) * ratio(each.doubt, total)
        margin = _SHARE_ERROR + np.maximum(relative * share * (1 - share), spread)
        margin += _BACKGROUND_ERROR * np.minimum(background, 4 * share) * (1 - background)
        low, high = share - np.minimum(margin, UNSETTLED / 2.1), share + np.minimum(margin, UNSETTLED / 2.1)
        if (each.steady or each.correlated) and each.feeder is None and each.pattern is None:
            # Nothing in time tells such sources apart, so away from it any of them may be the cause.
            away = each.values < _BESIDE**exponent * each.values.max()
            alike = sum(
                other for x, other in zip(components, shares, strict=True) if x.steady or x.correlated
            )
            low, high = np.where(away, 0, low), np.where(away, np.maximum(high, alike), high)
        ranges[index] = np.column_stack([low, high])
        ranges[index, unknown[index]] = np.outer(unclaimed[unknown[index]], [0, 1])
    return np.clip(ranges, 0, 1)


def settled_shares(components: list[Component], ranges: Floats) -> Mask:
    """Sources x points: whether a share is known well enough to be given as one number."""
    unknown = np.array([each.errors >= UNKNOWN for each in components]).reshape(ranges.shape[:2])
    settled: Mask = np.ptp(ranges, axis=2) <= np.where(unknown, 2 * _SHARE_ERROR, UNSETTLED)
    return settled


def plt95(pst: Floats, first_interval: int) -> float | None:
    """The worst phase's 95 % value of Plt; `pst` is intervals x phases, from that interval of the UTC day.

    Two-hour periods with gaps count only when fewer than half of those with data are complete.
    """
    blocks = two_hour_blocks(pst.T, first_interval)
    complete, half_full = long_term_severity(blocks), long_term_severity(blocks, PST_PER_PLT // 2)
    plt = complete if 2 * count_usable(complete).sum() >= count_usable(half_full).sum() else half_full
    return None if np.isnan(plt).all() else float(np.nanmax(percentiles(plt, 95)))


def transfers(
    number: int, loudest: int, fraction: Floats, pst: Floats, exponent: float, points: Sequence[str]
) -> list[Transfer]:
    """From a source's loudest point to each other one, over the intervals in which it dominates both.

    `fraction` (points x intervals) is the source's part of Pst ** exponent; the rest is taken out first.
    """
    amplitude = fraction ** (1 / exponent)
    own = np.log(np.where(amplitude > _DOMINANT_ELSEWHERE, pst * amplitude, np.nan))
    dominant = (amplitude[loudest] > _DOMINANT_AT_ORIGIN) & (
        pst[loudest] > _LEAST_OF_PEAK * np.nanquantile(pst[loudest], 0.99)
    )
    found = []
    for row, name in enumerate(points):
        logs = (own[row] - own[loudest])[dominant]
        logs = logs[np.isfinite(logs)]
        if row == loudest or len(logs) < _LEAST_TRANSFER_INTERVALS:
            continue
        middle = np.median(logs)
        # A median's variance is pi / 2 times a mean's. The two meters' gain errors do not average out.
        half_width = 2 * np.sqrt(np.pi / 2 * logs.var(ddof=1) / len(logs) + 2 * GAIN_ERROR**2)
        coefficient, low, high = np.exp(middle + half_width * np.array([0, -1, 1])).round(4)
        values = {
            "coefficient": coefficient,
            "low": low,
            "high": high,
            "intervals": len(logs),
            "source": number,
        }
        found.append(Transfer.model_validate({"from": points[loudest], "to": name} | values))
    return found
