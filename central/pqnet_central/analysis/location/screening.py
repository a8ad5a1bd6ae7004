"""Step 2: leave out the readings that cannot be trusted, and say which and why."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.ndimage import binary_opening, grey_opening

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, known_mean, known_quantile, ratio
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.results import Notice
from pqnet_schema.records import INTERVAL_SECONDS

INTERVALS_PER_DAY = 24 * 3600 // INTERVAL_SECONDS
LEAST_INTERVALS = 12  # two hours: one Plt period
_ENOUGH = 0.9  # of the week measured; less gives a warning
_MANY_FLAGGED = 0.03  # of the week; more gives a warning
# One interval for a meter that stamps the end of its intervals; whole hours for a wrong time zone.
_CLOCK_OFFSETS = (1, 6, 12, 18)
_FLAG_SIGMAS = 3  # standard deviations of a Poisson count
BRIEF = 2  # intervals
MOST_DIPS = 0.05  # of the week; what comes more often is a load
# A peak is this many times the Pst around it, and higher by this much; at this part of the points, or more.
_PEAK_RATIO, _LEAST_PEAK, _PEAK_PART, _LEAST_PEAKING = 1.5, 0.1, 0.5, 3
_ALIKE = 0.1  # the RMS difference of two patterns of Pst, as a ratio
# Correlations of two points' changes in Pst; tuned.
_CORRELATED = 0.7
_GAIN_BY_SHIFT = 0.3  # over the best correlation without a shift
_PEAK_MARGIN = 0.1  # of the best lag over the next best


@dataclass(frozen=True)
class Screened:
    """`phase_pst` holds the `rows` (points) and `columns` (intervals) of the observations that are used.

    `pst` is its RMS over the phases.
    """

    rows: Indices
    columns: Indices
    pst: Floats
    phase_pst: Floats
    notices: list[Notice]


def screen(observations: Observations, least_intervals: int = LEAST_INTERVALS) -> Screened:
    flagged = _flagged_dips(observations.flagged)
    pst = np.where(flagged, np.nan, observations.pst)
    unflagged = _unflagged_dips(pst)
    pst[:, unflagged] = np.nan
    usable = np.isfinite(pst).sum(axis=1) >= least_intervals
    notices = _coverage_notices(observations, usable)
    if count := int(unflagged.sum()):
        first = observations.span.start + timedelta(seconds=INTERVAL_SECONDS * int(unflagged.argmax()))
        text = (
            f"Pst has a brief peak at most points in {count} interval{'s' * (count > 1)}, first on "
            f"{first:%Y-%m-%d at %H:%M} UTC. Such peaks are dips that the meters did not flag. They were "
            "left out, and count for no source."
        )
        notices.append(Notice(kind="flagged", text=text))
    for row, minutes in _clock_offsets(pst, usable).items():
        usable[row] = False
        name = observations.points[row].id
        text = (
            f"The flicker at {name} matches its neighbours' only when moved by {minutes} minutes. "
            "Check its clock and time zone; it was left out."
        )
        notices.append(Notice(kind="disagreeing_point", point=name, text=text))
    rows = np.flatnonzero(usable)
    columns = np.flatnonzero(np.isfinite(pst[rows]).any(axis=0))
    used = np.ix_(rows, columns)
    return Screened(rows, columns, pst[used], observations.phase_pst[used], notices)


def _flagged_dips(flagged: Mask) -> Mask:
    """Intervals briefly flagged at more points than chance explains: a shallower dip still raises Pst.

    Flags that last are no passing fault. A large source causes them while it works, so they hide nothing.
    """
    count = flagged.sum(axis=0)
    many = count > count.mean() + _FLAG_SIGMAS * np.sqrt(count.mean())
    brief: Mask = many & ~binary_opening(many, np.ones(BRIEF + 1))
    habitual = brief.mean() > MOST_DIPS and (flagged[:, brief].mean(axis=1) > 0.9).any()
    return brief & (not habitual)


def _unflagged_dips(pst: Floats) -> Mask:
    """Rare, brief peaks at most points, which at some of them are higher than any lasting flicker."""
    known = np.isfinite(pst)
    usual = grey_opening(np.where(known, pst, np.inf), size=(1, BRIEF + 1))
    peaks = (pst > _PEAK_RATIO * usual) & (pst > usual + _LEAST_PEAK)
    wide = peaks.sum(axis=0) >= np.maximum(_PEAK_PART * known.sum(axis=0), _LEAST_PEAKING)
    lasting = known_quantile(np.where(known & (usual < np.inf), usual, np.nan), 0.995)[:, None]
    dips: Mask = wide & ((peaks & (pst > _PEAK_RATIO * lasting)).sum(axis=0) >= _LEAST_PEAKING - 1)
    if dips.mean() > MOST_DIPS:
        return np.zeros(len(dips), bool)
    logs = np.log(pst)
    for interval in np.flatnonzero(dips):
        # A source's own highest peak has the proportions of many intervals that are almost as high.
        gap = logs[:, [interval]] - logs[:, ~wide]
        size = known_mean(gap, axis=0)
        spread = np.sqrt(known_mean((gap - size) ** 2, axis=0))
        dips[interval] = np.count_nonzero((size < np.log(2)) & (spread < _ALIKE)) < LEAST_INTERVALS
    return dips


def _coverage_notices(observations: Observations, usable: Mask) -> list[Notice]:
    notices = []
    measured = np.isfinite(observations.pst).mean(axis=1)
    for point, used, part, flagged in zip(
        observations.points, usable, measured, observations.flagged.mean(axis=1), strict=True
    ):
        if not used:
            text = (
                f"{point.id} has fewer than {LEAST_INTERVALS} usable 10-minute Pst values and was left out."
            )
            notices.append(Notice(kind="missing_data", point=point.id, text=text))
        elif part + flagged < _ENOUGH:
            text = f"{point.id} has no Pst for {100 * (1 - part - flagged):.0f} % of the week."
            notices.append(Notice(kind="missing_data", point=point.id, text=text))
        if flagged > _MANY_FLAGGED:
            text = f"{100 * flagged:.0f} % of the intervals at {point.id} are flagged and were left out."
            notices.append(Notice(kind="flagged", point=point.id, text=text))
    return notices


def _clock_offsets(pst: Floats, usable: Mask) -> dict[int, int]:
    """Minutes by which a point's clock is wrong, by row. Such a point would look like a separate source."""
    # Changes from one interval to the next, since daily duty cycles alone correlate the levels at any lag.
    change = np.diff(np.log(pst), axis=1)
    change = np.nan_to_num(change - known_mean(change, axis=1)[:, None]) * usable[:, None]
    change = ratio(change, np.linalg.norm(change, axis=1, keepdims=True))
    together = change @ change.T - np.eye(len(pst))
    best = together.max(axis=1, initial=0)
    offsets = {}
    for lag in _CLOCK_OFFSETS:
        later = change[:, lag:] @ change[:, :-lag].T
        apart = np.maximum(later, later.T) * (best > _CORRELATED) * (1 - np.eye(len(pst)))
        for row in np.flatnonzero(
            apart.max(axis=1, initial=0) > np.maximum(_CORRELATED, best + _GAIN_BY_SHIFT)
        ):
            # Sources that take turns by the clock match at many lags, and a clock offset at one.
            peaks = np.sort(np.correlate(change[row], change[apart[row].argmax()], "full"))
            if peaks[-1] > peaks[-2] + _PEAK_MARGIN:
                offsets[int(row)] = lag * INTERVAL_SECONDS // 60
    return offsets if (np.isfinite(pst).sum(axis=1).max(initial=0) >= INTERVALS_PER_DAY) else {}
