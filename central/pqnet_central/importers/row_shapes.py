"""Rows that are not simply one for each interval: a value at both its ends, and stray stamps."""

from collections.abc import Iterable

import numpy as np

from pqnet_central.importers.intervals import DRIFT, usual_step
from pqnet_central.importers.trend import FloatArray, Mask

_IN_ORDER = 0.9  # the part of the steps that go one way in a file that is not shuffled
_FAR = 30 * 86400  # seconds between a row and all the others


def both_ends(clock: FloatArray, columns: Iterable[FloatArray]) -> FloatArray | None:
    """The lengths of the intervals, if every second row only repeats the values at its interval's end."""
    if len(clock) < 4 or len(clock) % 2:
        return None
    lengths, gaps = (clock[1::2] - clock[::2]).round(3), clock[2::2] - clock[1:-1:2]
    usual = float(np.median(lengths))
    if usual <= 0 or np.median(np.abs(gaps)) > DRIFT * usual:
        return None
    if not all(np.array_equal(column[::2], column[1::2], equal_nan=True) for column in columns):
        return None
    # An end may be written a moment before the next start, and a change of the clocks adds or takes an hour.
    step = usual_step(clock[::2]) or usual
    regular = (np.abs(lengths - step) <= DRIFT * step) | (np.abs(np.abs(lengths - step) - 3600) <= 1)
    return np.where(regular | (lengths <= 0), step, lengths)


def is_in_order(clock: FloatArray) -> bool:
    """Whether nearly all rows follow each other in time, forwards or backwards."""
    steps = np.diff(clock)
    one_way = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(one_way >= min(_IN_ORDER, 1 - 1.5 / len(clock)) * len(steps))


def stray_rows(clock: FloatArray) -> Mask:
    """Single rows whose stamp breaks a regular run, and is another row's or lies outside the recording.

    A row that is only in the wrong place is not stray.
    """
    stray = np.zeros(len(clock), dtype=bool)
    step = usual_step(clock)
    if len(clock) < 6 or not step or not is_in_order(clock):
        return stray
    forwards = clock if np.median(np.diff(clock)) > 0 else -clock
    before, after = (forwards[1:-1] - forwards[:-2]) / step, (forwards[2:] - forwards[1:-1]) / step
    replaces = (np.abs(before + after - 2) < 0.1) & (np.minimum(before, after) < DRIFT)
    inserted = (np.abs(before + after - 1) < 0.1) & (np.minimum(before, after) < -0.5)
    stray[1:-1] = replaces | inserted
    others = clock[1:-1][~stray[1:-1]]
    if not others.size:
        return np.zeros(len(clock), dtype=bool)
    far = max(_FAR, 10 * np.ptp(others))
    stray[[0, -1]] = np.abs(clock[[0, -1]] - clock[[1, -2]]) > far
    stray[[0, -1]] &= ~stray[[1, -2]]
    rest = np.sort(clock[~stray])
    nearest = rest[np.searchsorted(rest, clock - DRIFT * step).clip(max=len(rest) - 1)]
    taken = np.abs(nearest - clock) <= DRIFT * step
    stray &= taken | (clock < rest[0] - 1.5 * step) | (clock > rest[-1] + 1.5 * step)
    return stray
