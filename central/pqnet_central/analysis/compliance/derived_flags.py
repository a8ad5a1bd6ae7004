"""The flags that pqnet sets on imported records, where a meter would have set them."""

from collections.abc import Sequence

import numpy as np

from pqnet_central.analysis.compliance.flagging import DIP, INTERRUPTION, LONGEST_DIP, SWELL, Mask
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_schema.events import Event
from pqnet_schema.record_columns import RecordColumns

FIELDS = ("u_rms", "u_rms_min", "u_rms_max", "u_harmonics")


def derive_flags(
    records: RecordColumns, nominal: float, flagless: Mask, of_rows: Floats, events: Sequence[Event]
) -> Mask:
    """Which records a dip, swell or interruption touched.

    Extremes count only for records from files without flags (`flagless`): a meter that flags knows best.
    `of_rows` has each record's lowest and highest voltage among the shorter rows that it was made from.
    """
    volts = np.where(np.isnan(records["u_rms"]), records["u_harmonics"][..., 1], records["u_rms"])
    bottom, top = np.fmin.reduce(volts, axis=1) / nominal, np.fmax.reduce(volts, axis=1) / nominal
    lowest = np.fmin.reduce(records["u_rms_min"], axis=1) / nominal
    highest = np.fmax.reduce(records["u_rms_max"], axis=1) / nominal
    row_lowest, row_highest = of_rows.T / nominal
    dead, outside = bottom < INTERRUPTION, (bottom < DIP) | (top > SWELL)
    starts = (records.start - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    ends = starts + records.duration

    flagged = dead | (np.fmin(lowest, row_lowest) < INTERRUPTION)
    # The records on either side of an interruption hold its beginning and its end.
    adjoining = starts[1:] - ends[:-1] < records.duration[1:] / 2
    flagged[1:] |= dead[:-1] & adjoining & outside[1:]
    flagged[:-1] |= dead[1:] & adjoining & outside[:-1]
    flagged |= flagless & ((lowest < DIP) | (highest > SWELL))
    flagged |= flagless & ~outside & ((row_lowest < DIP) | (row_highest > SWELL))
    disturbing = [event for event in events if _crosses_threshold(event, nominal)]
    short = [event for event in disturbing if event.kind == "interruption" or event.duration <= LONGEST_DIP]
    return np.asarray(
        flagged | overlapped(starts, ends, short) | overlapped(starts, ends, disturbing) & ~outside
    )


def _crosses_threshold(event: Event, nominal: float) -> bool:
    """It may have been found against another nominal voltage."""
    if event.kind not in ("dip", "swell") or event.extreme_voltage is None:
        return event.kind in ("dip", "swell", "interruption")
    return not DIP <= event.extreme_voltage / nominal <= SWELL


def overlapped(starts: Floats, ends: Floats, events: Sequence[Event]) -> Mask:
    """Which of these spans an event reaches into."""
    begun = np.searchsorted(np.sort([event.start.timestamp() for event in events]), ends, side="left")
    over = np.searchsorted(np.sort([event.end.timestamp() for event in events]), starts, side="right")
    return np.asarray(begun > over)
