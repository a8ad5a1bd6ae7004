"""Rows that must not pass for normal values: those at 0 V, and those that a dip or swell ran through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.events import DIP, INTERRUPTION, SWELL, runs
from pqnet_central.importers.trend import FloatArray, Mask, Trend, moment
from pqnet_schema.events import Event

LONGEST_DIP = 60  # seconds (EN 50160); a longer excursion is an under- or overvoltage, and is to be judged
_NEED_VOLTAGE = ("frequency", "u_unbalance", "u_thd", "pst", "pinst", "power_factor")


def voltage_levels(trend: Trend, nominal: float) -> FloatArray:
    """Rows x phases, of the nominal voltage: the RMS value, or else the fundamental."""
    levels = trend.array("u_rms") / nominal
    for meaning, values in trend.values.items():
        if (meaning.quantity, meaning.element) == ("u_harmonics", 1):
            column = levels[:, meaning.position[0]]
            np.copyto(column, values / (100 if meaning.percent else nominal), where=np.isnan(column))
    return levels


def unconnected_phases(trend: Trend, nominal: float) -> list[int]:
    """Phases that read no voltage from beginning to end, while another does."""
    levels = voltage_levels(trend, nominal)
    live = (levels >= INTERRUPTION).any(axis=0)
    silent = ~live & (np.count_nonzero(levels < INTERRUPTION, axis=0) > 6)
    return [int(index) + 1 for index in np.flatnonzero(silent)] if live.any() else []


def screen(trend: Trend, nominal: float) -> Trend:
    """Flag the disturbed rows, and blank what a meter cannot know without voltage."""
    levels = voltage_levels(trend, nominal)
    dead = levels < INTERRUPTION
    lowest, highest = trend.array("u_rms_min") / nominal, trend.array("u_rms_max") / nominal
    flagged = trend.flags | (dead | (lowest < INTERRUPTION)).any(axis=1)
    outside = _on_any_phase((levels < DIP) | (levels > SWELL))
    if trend.flagged is None:
        flagged |= ~outside & ((lowest < DIP) | (highest > SWELL)).any(axis=1)
    for first, after in runs(outside):
        brief = trend.durations[first:after].sum() <= LONGEST_DIP
        flagged[first:after] |= brief
    # The rows on either side of an interruption hold its beginning and its end.
    for first, after in runs(_on_any_phase(dead)):
        for edge in (first - 1, after):
            if 0 <= edge < len(trend) and outside[edge]:
                flagged[edge] = True
    values = {meaning: _blanked(meaning, column, dead) for meaning, column in trend.values.items()}
    return replace(trend, flagged=flagged, values=values)


def _on_any_phase(mask: Mask) -> Mask:
    return np.asarray(mask.any(axis=1))


def _blanked(meaning: ColumnKey, values: FloatArray, dead: Mask) -> FloatArray:
    in_percent = meaning.percent and meaning.quantity.startswith("u_")
    if not dead.any() or not (in_percent or meaning.quantity.startswith(_NEED_VOLTAGE)):
        return values
    rows = (
        dead[:, meaning.phase - 1] if meaning.phase else dead.any(axis=1) & (values == 0) | dead.all(axis=1)
    )
    return np.where(rows, np.nan, values)


def interruptions(trend: Trend, nominal: float) -> list[Event]:
    """Rows with no voltage on any phase. The outage began before the first and ended after the last."""
    levels = trend.array("u_rms") / nominal
    measured = ~np.isnan(levels).all(axis=0)
    dead = ~_on_any_phase(~(levels[:, measured] < INTERRUPTION)) & measured.any()
    events = []
    for first, after in runs(dead):
        # A gap between two rows at 0 V is missing data, so they are two interruptions.
        gaps = trend.starts[first + 1 : after] - trend.ends[first : after - 1] > trend.durations[first] / 2
        for rows in np.split(np.arange(first, after), np.flatnonzero(gaps) + 1):
            events.append(
                Event(
                    kind="interruption",
                    start=moment(trend.starts[rows[0]]),
                    duration=round(trend.ends[rows[-1]] - trend.starts[rows[0]], 3),
                    extreme_voltage=float(np.nanmin(levels[rows])) * nominal,
                    phases=(np.flatnonzero(measured) + 1).tolist(),
                    reference_voltage=nominal,
                    truncated=True,
                    origin=trend.origin,
                )
            )
    return events


def overlapped(starts: FloatArray, ends: FloatArray, events: Sequence[Event]) -> Mask:
    """Which of these spans an event reaches into."""
    begun = np.searchsorted(np.sort([event.start.timestamp() for event in events]), ends, side="left")
    over = np.searchsorted(np.sort([event.end.timestamp() for event in events]), starts, side="right")
    return begun > over
