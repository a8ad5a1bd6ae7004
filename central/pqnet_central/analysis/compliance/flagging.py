"""Which flags keep a value out of the verdict.

A flag keeps one short event from being counted twice: as an event, and as voltage, flicker or distortion
(IEC 61000-4-30, 4.7). But a meter also flags a voltage that stays low for hours, and that must be judged.
Voltages here are phases x intervals, in parts of the nominal voltage.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.compliance.statistics import Floats, above, below, percentiles
from pqnet_schema.records import INTERVAL_SECONDS

Mask = NDArray[np.bool_]

DIP, SWELL, INTERRUPTION, HYSTERESIS = 0.9, 1.1, 0.05, 0.02  # the usual thresholds of EN 50160
LONGEST_DIP = 60  # seconds (EN 50160); a longer excursion is an under- or overvoltage
_EVENT_SHARE = LONGEST_DIP / INTERVAL_SECONDS
_HIGHEST_SWELL = 3**0.5  # a sound phase during an earth fault
_TOUCHED_BY_ONE_EVENT = 2  # intervals, unless the event fills one of them
_STEP = 0.1  # a change as large as the shallowest dip, which raises Pst as that does
_DRIFT_STEPS = 4  # the level may differ from its neighbour's by this many median steps: about 2.7 sigma
_MOST_UNSEEN_INTERRUPTIONS = 10  # intervals: 1 % of a week


@dataclass(frozen=True)
class Flagging:
    """One entry an interval."""

    left_out: Mask
    flicker_left_out: Mask
    interrupted: Mask
    """Without supply for all or a part of the interval."""
    sustained: Mask
    """Flagged but judged, because the voltage stayed low or high."""
    unexplained: Mask
    """Flagged, low and left out: it may hold an interruption, and the record cannot show whether it does."""


def decide_flags(flagged: Mask, level: Floats, lowest: Floats, highest: Floats, in_outage: Mask) -> Flagging:
    """`in_outage` marks the intervals that a stored interruption reaches into."""
    low, high = below(level, DIP), above(level, SWELL)
    is_low, is_high = _any_phase(low), _any_phase(high)
    if not (is_low.any() or is_high.any() or flagged.any()):
        nothing = np.zeros_like(flagged)
        return Flagging(flagged, flagged, nothing, nothing, nothing)

    top, bottom = np.fmax.reduce(level, axis=0), np.fmin.reduce(level, axis=0)
    dead = top < INTERRUPTION
    collapsed = _collapsed(level, lowest)
    unseen = np.isnan(lowest).all(axis=0)
    alike = top <= bottom * (1 + _STEP)  # an interruption lowers all phases alike
    edge = (
        collapsed & alike | (in_outage | beside(dead)) & unseen | beside(dead) & collapsed | in_outage & alike
    )
    interrupted = dead | edge & is_low & ~is_high

    outside = (is_low | is_high) & ~interrupted
    brief = outside & (run_lengths(outside) <= _TOUCHED_BY_ONE_EVENT)
    excused = brief & (brief.any() and _one_short_event(level, lowest, highest, low, high))
    unexplained = flagged & brief & ~excused & unseen & alike & ~is_high
    if unexplained.sum() > _MOST_UNSEEN_INTERRUPTIONS:
        unexplained = np.zeros_like(flagged)
    staying = outside & ~excused & ~unexplained
    # A meter ends a dip only at 92 %, so a voltage that stays near a threshold keeps the flag on for hours.
    held = flagged & ~interrupted & _near_threshold(level, lowest, highest)
    lasting = _runs_with(held | staying, staying) | (run_lengths(held) > _TOUCHED_BY_ONE_EVENT)
    sustained = flagged & (staying | held & ~excused & ~unexplained & lasting)
    left_out = flagged & ~sustained | interrupted
    stepped = sustained & _stepped(level, lowest, highest)
    return Flagging(left_out, left_out | stepped, interrupted, sustained, unexplained)


def _any_phase(mask: Mask) -> Mask:
    return np.asarray(mask.any(axis=0))


def _near_threshold(level: Floats, lowest: Floats, highest: Floats) -> Mask:
    """The mean lies where an event would not end, or the voltage reaches there without a jump."""

    def reaches(low: Floats, high: Floats) -> Mask:
        return _any_phase((low < DIP + HYSTERESIS) | (high > SWELL - HYSTERESIS))

    return reaches(level, level) | reaches(lowest, highest) & ~_any_phase(highest - lowest > _STEP)


def _collapsed(level: Floats, lowest: Floats) -> Mask:
    """Every measured phase fell to nothing at some moment."""
    return np.asarray(((lowest < INTERRUPTION) | np.isnan(level)).all(axis=0) & ~np.isnan(level).all(axis=0))


def beside(mask: Mask) -> Mask:
    """The intervals before and after those marked."""
    near = np.zeros_like(mask)
    near[1:] |= mask[:-1]
    near[:-1] |= mask[1:]
    return near


def _run_numbers(mask: Mask) -> NDArray[np.int_]:
    return np.cumsum(np.diff(mask, prepend=False))


def run_lengths(mask: Mask) -> NDArray[np.int_]:
    """The length of the run that each entry lies in."""
    numbers = _run_numbers(mask)
    return np.bincount(numbers)[numbers]


def _runs_with(mask: Mask, member: Mask) -> Mask:
    numbers = _run_numbers(mask)
    return mask & (np.bincount(numbers, member)[numbers] > 0)


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    return padded[:, :-2], padded[:, 2:]


def _one_short_event(level: Floats, lowest: Floats, highest: Floats, low: Mask, high: Mask) -> Mask:
    """Whether one minute at the extreme voltage takes the level of the next interval to this one's."""
    before, after = _neighbours(np.where(low | high, np.nan, level))
    drift = _DRIFT_STEPS * np.nan_to_num(percentiles(abs(np.diff(level)), 50))[:, None]

    def reached(usual: Floats, extreme: Floats) -> Floats:
        return np.asarray(np.sqrt((1 - _EVENT_SHARE) * usual**2 + _EVENT_SHARE * extreme**2))

    by_dip = level >= reached(np.maximum(np.fmin(before, after) - drift, DIP), np.nan_to_num(lowest))
    by_swell = level <= reached(
        np.minimum(np.fmax(before, after) + drift, SWELL), np.nan_to_num(highest, nan=_HIGHEST_SWELL)
    )
    return ~_any_phase(low & ~by_dip | high & ~by_swell)


def _stepped(level: Floats, lowest: Floats, highest: Floats) -> Mask:
    """Where the voltage jumped, as it does when an undervoltage begins or ends."""
    before, after = _neighbours(level)
    spread = highest - lowest
    return _any_phase(
        np.where(np.isnan(spread), np.fmax(abs(level - before), abs(level - after)), spread) > _STEP
    )
