"""From what the files hold for one point to the intervals and events that will be stored."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from pqnet_central.analysis.compliance.derived_flags import overlapped
from pqnet_central.importers.conversion.aggregation import ENOUGH, aggregate, is_short
from pqnet_central.importers.conversion.frequencies import FREQUENCY, ten_second_values
from pqnet_central.importers.conversion.screening import (
    interruptions,
    row_extremes,
    screen,
    unconnected_phases,
)
from pqnet_central.importers.conversion.voltages import WORDS, keep_wiring
from pqnet_central.importers.conversion.waveforms import events_with_waveforms
from pqnet_central.importers.intervals import length_text
from pqnet_central.importers.reading import Measurements
from pqnet_central.importers.trend import Trend, join
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.events import Event
from pqnet_schema.records import INTERVAL_SECONDS, Mark, Origin, Wiring


@dataclass
class Prepared:
    wiring: Wiring
    trends: list[Trend] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    row_extremes: dict[float, tuple[float, float]] = field(default_factory=dict)  # see screening.row_extremes


def prepare(
    measured: Measurements, nominal: float, wiring: Wiring, connected: Collection[int] = ()
) -> Prepared:
    """Choose the voltages, join the files, aggregate, and mark what is irregular. No flag is derived.

    `connected` are the phases that are known to have a supply: at 0 V they are lost, not unused.
    """
    prepared = Prepared(wiring)
    raw = [trend for trend in measured.trends if trend.labels is None and len(trend)]
    if any(meaning.wiring not in (wiring, None) for trend in raw for meaning in trend.values):
        prepared.notes.append(f"Of the two sets of voltages, the {WORDS[wiring]} ones are taken.")
    origin: Origin = "simulation" if any(trend.origin == "simulation" for trend in raw) else "import"
    captures = (
        [profile for profile in each if profile.wiring in (wiring, None)] for each in measured.captures
    )
    prepared.events = events_with_waveforms(captures, nominal, origin)
    ready = (trend for trend in measured.trends if trend.labels is not None)
    prepared.trends = [_ready(trend, nominal, prepared) for trend in ready]
    parts: list[Trend] = []
    packed: list[Trend] = []
    joined = _joined_by_length([keep_wiring(trend, wiring) for trend in raw])
    for trend in joined:
        in_use = _without_unconnected(trend, nominal, connected, prepared)
        _add_interruptions(in_use, nominal, prepared)
        screened = screen(in_use, nominal)
        if ten_seconds := ten_second_values(screened):
            packed.append(ten_seconds)
            if any(
                FREQUENCY in other.values and not is_short(other).all()
                for other in joined
                if other is not trend
            ):
                screened = replace(
                    screened, values={k: v for k, v in screened.values.items() if k != FREQUENCY}
                )
        if screened.values:
            parts += _in_intervals(screened, prepared)
    if parts := [part for part in parts if len(part)]:
        whole = join(_side_by_side(parts, prepared.notes))
        ten_minutes = whole.starts[np.abs(whole.durations - INTERVAL_SECONDS) <= 1]
        packed = [each.rows(np.isin(each.starts, ten_minutes)) for each in packed[:1]]
        marks = [each.rows(np.isin(each.starts, whole.starts)) for each in raw if not each.values]
        prepared.trends.append(
            _finished(join([whole, *packed, *marks]) if packed or marks else whole, prepared)
        )
    return prepared


def _ready(trend: Trend, nominal: float, prepared: Prepared) -> Trend:
    """Records are stored as they are, but where the file leaves out events or marks, they are worked out."""
    if trend.flagged is None:
        trend = trend.rows(np.argsort(trend.starts))
        _add_interruptions(trend, nominal, prepared)
        trend = screen(trend, nominal)
    stated = trend.labels is not None and "marks" in trend.labels[0]
    return trend if stated else _marked(trend)


def _joined_by_length(trends: list[Trend]) -> list[Trend]:
    groups: dict[float, list[Trend]] = {}
    for trend in trends:
        if trend.values:
            groups.setdefault(round(float(np.median(trend.durations)), 1), []).append(trend)
    return [join(groups[length]) for length in sorted(groups)]


def _without_unconnected(
    trend: Trend, nominal: float, connected: Collection[int], prepared: Prepared
) -> Trend:
    phases = [phase for phase in unconnected_phases(trend, nominal) if phase not in connected]
    if not phases:
        return trend
    names = " and ".join(f"L{phase}" for phase in phases)
    text = f"{names} read no voltage throughout: taken as not connected, and left out."
    prepared.notes.append(text)
    # One live phase is a single-phase connection. Two live ones may be what a blown fuse has left.
    if lost := len({key.phase for key in trend.values if key.quantity == "u_rms"}) - len(phases) > 1:
        text += " It may be a lost phase; if it is not, leave its columns out with --skip-column."
    prepared.doubts.append(
        Doubt(kind=DoubtKind.SUSPECT_INPUT, text=text, quantities=("u_rms",), blocks_pass=lost)
    )
    values = {
        meaning: column
        for meaning, column in trend.values.items()
        if meaning.phase not in phases and "unbalance" not in meaning.quantity
    }
    return replace(trend, values=values)


def _add_interruptions(trend: Trend, nominal: float, prepared: Prepared) -> None:
    """Rows at 0 V are an interruption, unless the meter's own events or shorter rows already show it."""
    found = interruptions(trend, nominal)
    spans = np.array([(event.start.timestamp(), event.end.timestamp()) for event in found]).reshape(-1, 2)
    known = overlapped(
        spans[:, 0], spans[:, 1], [event for event in prepared.events if event.kind == "interruption"]
    )
    new = [event for event, told in zip(found, known, strict=True) if not told]
    if new:
        prepared.events += new
        length = length_text(round(sum(event.duration for event in new)))
        prepared.notes.append(f"Rows at 0 V ({length} in all) are flagged and stored as interruptions.")


def _in_intervals(trend: Trend, prepared: Prepared) -> list[Trend]:
    short, notes = is_short(trend), prepared.notes
    if not short.any():
        return [trend]
    rows = trend if short.all() else trend.rows(short)
    intervals, left_out = aggregate(rows)
    prepared.row_extremes = row_extremes(rows) | prepared.row_extremes
    intervals = replace(intervals, flagged=None) if trend.flagged is None else intervals
    if len(intervals):
        notes.append(f"{np.count_nonzero(short):,} shorter rows make {len(intervals):,} 10-minute records.")
    if left_out:
        notes.append(f"Intervals less than {ENOUGH:.0%} covered are left out: {left_out:,}.")
    return [intervals, trend.rows(~short)]


def _side_by_side(parts: list[Trend], notes: list[str]) -> list[Trend]:
    """A point has one record for each start. Of two rows that start together, the longer moves 1 s later."""
    placed: list[Trend] = []
    for part in parts:
        clash = np.zeros(len(part), dtype=bool)
        for other in placed:
            _, mine, theirs = np.intersect1d(part.starts, other.starts, return_indices=True)
            clash[mine] |= np.abs(part.durations[mine] - other.durations[theirs]) > 1
        if clash.any():
            notes.append(f"Rows that start with one of another length are stored 1 s later: {clash.sum():,}.")
        placed.append(replace(part, starts=part.starts + clash))
    return placed


def _finished(trend: Trend, prepared: Prepared) -> Trend:
    """Rows that hold nothing, or only the Plt of hours before the recording, are no records."""
    columns = [column for meaning, column in trend.values.items() if meaning.quantity != "plt"]
    filled = np.zeros(len(trend), dtype=bool)
    for column in columns or trend.values.values():
        filled |= ~np.isnan(column)
    trend = _marked(trend.rows(filled))
    irregular = np.count_nonzero(trend.marks[Mark.LONG_INTERVAL] | trend.marks[Mark.UNALIGNED])
    if irregular:
        prepared.notes.append(
            f"Rows longer than 10 minutes or off the clock's ticks are kept and marked: {irregular:,}."
        )
    return trend


def _marked(trend: Trend) -> Trend:
    long = trend.durations > INTERVAL_SECONDS + 1
    unaligned = trend.starts % np.where(long, trend.durations, INTERVAL_SECONDS) != 0
    return replace(trend, marks=trend.marks | {Mark.LONG_INTERVAL: long, Mark.UNALIGNED: unaligned})
