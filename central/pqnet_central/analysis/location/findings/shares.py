"""Each source's share of each point's flicker, Plt without it, and transfer coefficients."""

from collections.abc import Sequence

import numpy as np

from pqnet_central.analysis.compliance.statistics import count_usable, percentiles
from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.identification.matching import GAIN_ERROR
from pqnet_central.analysis.location.results import Transfer
from pqnet_schema.plt import PST_PER_PLT, long_term_severity, two_hour_blocks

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
