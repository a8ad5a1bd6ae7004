"""Voltage inputs that read nothing while current flows: a loose lead or a blown fuse, not an interruption."""

from dataclasses import replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.conversion.events import INTERRUPTION, runs
from pqnet_central.importers.reading import Measurements, ParsedFile
from pqnet_central.importers.trend import FloatArray, Mask, Trend, moment
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.periods import Span

LEAST_CURRENT = 1.0  # A; and this part of the usual current, since a large clamp has amperes of noise
LEAST_OF_USUAL = 0.2
LONGEST_FAULT = 60  # seconds; a short circuit has current without voltage too, but protection soon ends it
_NOISE = 2.0  # V; a steady voltage above this, however small, may be a transformer's secondary
_OF_CURRENT_ALONE = "i_"


def leave_out_dead_inputs(measured: Measurements, nominal: float, reading: ParsedFile) -> None:
    """Blank all that needs the voltage, in every trend, wherever one trend shows a dead input."""
    for witness in list(measured.trends):
        if witness.labels is not None and witness.flagged is not None:
            continue  # records, which are stored as they are
        for phase in (1, 2, 3):
            dead = _dead_rows(witness, phase, nominal)
            if not dead.any():
                continue
            starts, ends = np.sort(witness.starts[dead]), np.sort(witness.ends[dead])
            measured.trends = [_blanked(trend, phase, starts, ends) for trend in measured.trends]
            text = (
                f"The voltage input of L{phase} reads nothing for {np.sum(ends - starts) / 3600:.3g} h while "
                "current flows. That is taken as a fault of the input or its leads, not as an interruption: "
                "the voltage is not measured there."
            )
            reading.warn(text)
            reading.doubt(DoubtKind.SUSPECT_INPUT, text, ["u_rms"], Span(moment(starts[0]), moment(ends[-1])))


def _dead_rows(trend: Trend, phase: int, nominal: float) -> Mask:
    dead = np.zeros(len(trend), dtype=bool)
    current = trend.values.get(ColumnKey("i_rms", phase))
    voltages = {key: column for key, column in trend.values.items() if key.quantity == "u_rms"}
    own = [column for key, column in voltages.items() if key.phase == phase]
    if current is None or not own:
        return dead
    voltage = np.fmin.reduce(own)
    any_live = any((column >= INTERRUPTION * nominal).any() for column in voltages.values())
    silent = voltage < (INTERRUPTION * nominal if any_live else _NOISE)
    supplied = current[~silent & ~np.isnan(current)]
    least = max(LEAST_CURRENT, LEAST_OF_USUAL * float(np.median(supplied)) if supplied.size else 0)
    order = np.argsort(trend.starts)
    for first, after in runs((silent & (current > least))[order]):
        dead[order[first:after]] = trend.durations[order[first:after]].sum() > LONGEST_FAULT
    return dead & ~_earth_fault(voltages, phase, nominal)


def _earth_fault(voltages: dict[ColumnKey, FloatArray], phase: int, nominal: float) -> Mask:
    """With an isolated neutral, an earthed phase carries its load at 0 V, and the others rise by √3."""
    raised = np.zeros(len(next(iter(voltages.values()))), dtype=bool)
    for key, column in voltages.items():
        if (
            key.phase != phase
            and key.wiring != "line"
            and (live := column[column > INTERRUPTION * nominal]).size
        ):
            raised |= column > 1.4 * np.percentile(live, 10)
    return raised


def _blanked(trend: Trend, phase: int, starts: FloatArray, ends: FloatArray) -> Trend:
    begun = np.searchsorted(starts, trend.ends - 1e-3, side="left")
    during = begun > np.searchsorted(ends, trend.starts + 1e-3, side="right")
    values = {
        key: np.where(during, np.nan, column) if _spoiled(key, phase) else column
        for key, column in trend.values.items()
    }
    return replace(trend, values=values)


def _spoiled(key: ColumnKey, phase: int) -> bool:
    if key.quantity.startswith(_OF_CURRENT_ALONE):
        return False
    if key.quantity.startswith("frequency"):
        return phase == 1  # meters take it from their first input
    # L12 and L31 both use the input of L1.
    return key.phase in (None, phase) or (key.wiring == "line" and key.phase == (phase + 1) % 3 + 1)
