"""Rows and phases at 0 V, which must not pass for normal values."""

from dataclasses import replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.events import INTERRUPTION, runs
from pqnet_central.importers.trend import FloatArray, Mask, Trend, moment
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS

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
    """Blank what a meter cannot know without voltage."""
    dead = voltage_levels(trend, nominal) < INTERRUPTION
    values = {meaning: _blanked(meaning, column, dead) for meaning, column in trend.values.items()}
    return replace(trend, values=values)


def row_extremes(trend: Trend) -> dict[float, tuple[float, float]]:
    """By 10-minute tick, the lowest and the highest voltage of the rows that reach into its interval."""
    volts = np.tile(trend.array("u_rms"), (2, 1))
    times = np.concatenate([trend.starts, trend.ends - 1e-3])
    ticks, bins = np.unique(times // INTERVAL_SECONDS * INTERVAL_SECONDS, return_inverse=True)
    lowest, highest = np.full((2, len(ticks)), np.nan)
    np.fmin.at(lowest, bins, np.fmin.reduce(volts, axis=1))
    np.fmax.at(highest, bins, np.fmax.reduce(volts, axis=1))
    found = zip(ticks.tolist(), lowest.tolist(), highest.tolist(), strict=True)
    return {tick: (low, high) for tick, low, high in found if not np.isnan(low)}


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
