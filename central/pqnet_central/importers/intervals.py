"""From stamps to intervals: how long each row is, and which end of it the stamp marks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.options import ImportOptions, Stamps
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.trend import FloatArray, Mask, Trend
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.plt import PST_PER_PLT, long_term_severity
from pqnet_schema.records import INTERVAL_SECONDS, Mark

HOUR = 3600
SHORTEST, LONGEST = 0.15, 24 * HOUR  # seconds; the standard's basic window is 0.2
DRIFT = 0.02  # of an interval: a stamp this near to a clock tick counts as on it
INSTANT = 10  # seconds: for rows this short it hardly matters which end is stamped


@dataclass(frozen=True, eq=False)
class StampedRows:
    """Rows as a file has them: one stamp each, in UTC seconds and in any order."""

    file: str
    stamps: FloatArray
    values: dict[ColumnKey, FloatArray]
    flagged: Mask | None = None
    marks: dict[Mark, Mask] = field(default_factory=dict)
    lines: NDArray[np.int64] | None = None
    durations: FloatArray | None = None  # where the file states them


@dataclass(frozen=True)
class StampConvention:
    """Which end a format stamps, and how that is known."""

    stamps: Stamps
    reason: str
    certain: bool = False
    guessed: bool = False

    @classmethod
    def named(cls, stamps: Stamps) -> Self:
        return cls(stamps, "as the column's name says", certain=True)

    @classmethod
    def assumed(cls, stamps: Stamps = "end") -> Self:
        reason = "assumed, as in IEC 61000-4-30; --stamps start if not"
        return cls(stamps, reason if stamps == "end" else "assumed; --stamps end if not", guessed=True)


BOTH_ENDS = StampConvention("start", "each value is written at both ends of its interval", certain=True)


class UnknownStampsError(InputError):
    """Nothing shows which end of its interval a stamp marks."""


def shared_convention(
    parts: Sequence[StampedRows], own: Sequence[StampConvention | None]
) -> list[StampConvention | None]:
    """The tables or time axes of one file stamp the same end, so what one of them shows holds for all."""
    shown = next(filter(None, (_shown_by_plt_of(part, parts) for part in parts)), None)
    known = min(filter(None, own), key=lambda each: each.guessed or each.certain, default=None)
    if shown:
        known = StampConvention(shown, "as the file's Plt and Pst show")
    return [each if each and (each.certain or not shown) else known for each in own]


def _shown_by_plt_of(rows: StampedRows, parts: Sequence[StampedRows]) -> Stamps | None:
    """Plt may have rows of its own, every two hours."""
    pst = {meaning: values for meaning, values in rows.values.items() if meaning.quantity == "pst"}
    if not pst or usual_step(rows.stamps) != INTERVAL_SECONDS:
        return None
    stamps = snapped(rows.stamps, INTERVAL_SECONDS)
    for part in parts:
        for meaning in (each for each in part.values if each.quantity == "plt"):
            _, mine, theirs = np.intersect1d(
                stamps, snapped(part.stamps, INTERVAL_SECONDS), return_indices=True
            )
            pst[meaning] = np.full(len(stamps), np.nan)
            pst[meaning][mine] = part.values[meaning][theirs]
    return _shown_by_plt(stamps, pst)


def usual_step(stamps: FloatArray) -> float | None:
    """The commonest spacing of the stamps, to the nearest round number."""
    gaps = np.diff(np.unique(stamps))
    if not gaps.size:
        return None
    coarse = np.where(
        gaps >= 50, np.round(gaps / 10) * 10, np.where(gaps >= 0.9, gaps.round(), gaps.round(2))
    )
    steps, counts = np.unique(coarse, return_counts=True)
    step = float(steps[counts.argmax()])
    # A few 10-minute rows with gaps between them are not rows of 20 or 30 minutes.
    sparse = INTERVAL_SECONDS in steps and step % INTERVAL_SECONDS == 0 and counts.max() < 6
    return INTERVAL_SECONDS if sparse else step


def length_text(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"


def to_trends(
    rows: StampedRows, usual: StampConvention | None, options: ImportOptions, reading: ParsedFile
) -> list[Trend]:
    """The rows with their intervals. Flicker columns with another interval become separate trends."""
    step = _step(rows, options)
    stamps = snapped(rows.stamps, step)
    convention = _convention(rows, stamps, step, usual, options, reading)
    reading.note(
        f"Rows are {length_text(step)} long; "
        f"stamps mark the {convention.stamps} of each ({convention.reason})."
    )
    if convention.guessed and step > INSTANT:
        text = f"The file's times are assumed to mark the {convention.stamps} of each interval."
        reading.doubt(DoubtKind.GUESSED_STAMP, text)
    at_end = convention.stamps == "end"
    durations = _durations(stamps, step, at_end) if rows.durations is None else rows.durations
    starts = np.round(stamps - durations, 3) if at_end else stamps
    whole = Trend(rows.file, starts, durations, rows.values, rows.flagged, rows.marks, rows.lines)
    plt = {meaning: values for meaning, values in rows.values.items() if meaning.quantity == "plt"}
    pst = _slower_pst(whole, step)
    rest = {meaning: values for meaning, values in rows.values.items() if meaning not in plt | pst}
    trends = [replace(whole, values=rest)] if rest else []
    if pst:
        ticks = snapped(stamps, INTERVAL_SECONDS)
        trends.append(_own_pace(whole, pst, ticks - at_end * INTERVAL_SECONDS, INTERVAL_SECONDS))
    if plt:
        trends.append(_plt_trend(whole, plt, stamps, step))
    return trends


def _step(rows: StampedRows, options: ImportOptions) -> float:
    if rows.durations is not None:
        return float(np.median(rows.durations))
    spacing = usual_step(rows.stamps)
    if options.interval and spacing is not None and spacing < options.interval * (1 - DRIFT):
        raise InputError(
            f"{rows.file}: --interval is {length_text(options.interval)}, but the time column steps by "
            f"{length_text(spacing)}; leave --interval out, or mend the time column"
        )
    step = options.interval or (INTERVAL_SECONDS if spacing is None else spacing)
    if step < SHORTEST:
        raise InputError(f"{rows.file}: rows under {SHORTEST} s apart are a waveform; use pqnet measure")
    if step > LONGEST:
        raise InputError(
            f"{rows.file}: rows are {step / LONGEST:.3g} days apart; give their length as --interval"
        )
    return step


def snapped(stamps: FloatArray, step: float) -> FloatArray:
    ticks = np.round(stamps / step) * step
    rounded = np.round(stamps, 0 if step > INSTANT else 3)
    return np.where(np.abs(stamps - ticks) <= DRIFT * min(step, INTERVAL_SECONDS), ticks.round(3), rounded)


def _durations(stamps: FloatArray, step: float, at_end: bool) -> FloatArray:
    """A row is one step long, or shorter where it would overlap its neighbour."""
    ordered, index = np.unique(stamps, return_inverse=True)
    room = np.diff(ordered, prepend=-np.inf) if at_end else np.diff(ordered, append=np.inf)
    return np.where(room < step * (1 - 2 * DRIFT), room, step)[index]


def _convention(
    rows: StampedRows,
    stamps: FloatArray,
    step: float,
    usual: StampConvention | None,
    options: ImportOptions,
    reading: ParsedFile,
) -> StampConvention:
    shown = _shown_by_plt(stamps, rows.values) if step == INTERVAL_SECONDS else None
    if usual is BOTH_ENDS:
        return BOTH_ENDS
    if options.stamps:
        if shown and shown != options.stamps:
            reading.warn(
                f"Stamps are read as the {options.stamps}, but the file's Plt fits --stamps {shown}."
            )
        return StampConvention(options.stamps, "as given")
    if usual and usual.certain:
        return usual
    if shown:
        return StampConvention(shown, "as the file's Plt and Pst show")
    if usual:
        return usual
    if step <= INSTANT:
        return StampConvention.assumed("start")
    raise UnknownStampsError(
        f"{rows.file}: nothing shows whether a stamp marks the start or the end of its {length_text(step)}; "
        "give --stamps start or --stamps end"
    )


def _shown_by_plt(stamps: FloatArray, values: dict[ColumnKey, FloatArray]) -> Stamps | None:
    """A Plt stamped on the hour includes the Pst of its own row only if that row ends there."""
    order = np.argsort(stamps)
    for meaning, column in values.items():
        pst = values.get(replace(meaning, quantity="pst"))
        if meaning.quantity != "plt" or pst is None or len(stamps) <= PST_PER_PLT:
            continue
        if np.any(stamps[~np.isnan(column)] % HOUR):
            return None
        means = long_term_severity(sliding_window_view(pst[order], PST_PER_PLT))
        plt = column[order][PST_PER_PLT:]
        errors = np.abs([means[1:] - plt, means[:-1] - plt])
        errors = errors[:, ~np.isnan(errors).any(axis=0)]
        if errors.shape[1] >= 3:
            with_own_row, without = np.median(errors, axis=1)
            if min(with_own_row, without) * 5 < max(with_own_row, without):
                return "end" if with_own_row < without else "start"
    return None


def _present(values: dict[ColumnKey, FloatArray]) -> Mask:
    present: Mask = np.logical_or.reduce([~np.isnan(column) for column in values.values()])
    return present


def _slower_pst(trend: Trend, step: float) -> dict[ColumnKey, FloatArray]:
    """Pst columns that are filled once in 10 minutes, among shorter rows."""
    pst = {meaning: values for meaning, values in trend.values.items() if meaning.quantity == "pst"}
    slower = pst and step < INTERVAL_SECONDS and usual_step(trend.starts[_present(pst)]) == INTERVAL_SECONDS
    return pst if slower else {}


def _own_pace(whole: Trend, values: dict[ColumnKey, FloatArray], starts: FloatArray, length: float) -> Trend:
    return Trend(whole.file, starts, np.full(len(whole), float(length)), values, lines=whole.lines).rows(
        _present(values)
    )


def _plt_trend(whole: Trend, plt: dict[ColumnKey, FloatArray], stamps: FloatArray, step: float) -> Trend:
    """A record holds the Plt that ends with it. A meter that stamps starts writes it in the row after."""
    written_after = step < 2 * HOUR and not np.any(stamps[_present(plt)] % HOUR)
    ends = stamps if written_after else whole.ends
    length = step if INTERVAL_SECONDS <= step < 2 * HOUR else INTERVAL_SECONDS
    trend = _own_pace(whole, plt, ends - length, length)
    return trend if step >= INTERVAL_SECONDS else trend.rows(trend.starts % INTERVAL_SECONDS == 0)
