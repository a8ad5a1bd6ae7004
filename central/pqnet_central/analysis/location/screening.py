"""Step 2: leave out the readings that cannot be trusted, and say which and why."""

from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, known_mean, ratio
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
# Correlations of two points' changes in Pst; tuned.
_CORRELATED = 0.7
_GAIN_BY_SHIFT = 0.3  # over the best correlation without a shift
_PEAK_MARGIN = 0.1  # of the best lag over the next best


@dataclass(frozen=True)
class Screened:
    """`pst` holds the `rows` (points) and `columns` (intervals) of the observations that are used."""

    rows: Indices
    columns: Indices
    pst: Floats
    notices: list[Notice]


def screen(observations: Observations) -> Screened:
    pst = np.where(_disturbed(observations.flagged), np.nan, observations.pst)
    counts = np.isfinite(pst).sum(axis=1)
    usable = counts >= LEAST_INTERVALS
    notices = _coverage_notices(observations, usable)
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
    return Screened(rows, columns, pst[np.ix_(rows, columns)], notices)


def _disturbed(flagged: Mask) -> Mask:
    """Intervals flagged at more points than chance explains: a dip too shallow to flag still raises Pst."""
    count = flagged.sum(axis=0)
    disturbed: Mask = count > count.mean() + _FLAG_SIGMAS * np.sqrt(count.mean())
    return disturbed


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
