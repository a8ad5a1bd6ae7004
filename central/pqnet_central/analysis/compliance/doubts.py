"""The doubts that a week's own values raise, and which of the stored ones stand in the way of a pass."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from pqnet_central.analysis.compliance.flagging import Mask, run_lengths
from pqnet_central.analysis.compliance.names import family, list_quantities, quantity_title
from pqnet_central.analysis.compliance.results import Check
from pqnet_central.analysis.compliance.series import WeekValues, unit_of
from pqnet_central.analysis.compliance.statistics import Floats, above, below
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.quantities import PHASES
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS

_MAY_FREEZE = ("u_rms", "pst", "u_thd", "u_unbalance", "frequency")
_FROZEN = 144  # intervals: a whole day, since a coarsely rounded value can stand still through a night
_LIVELY = 36  # intervals before it, in which the value changed at least two times in three
_AN_HOUR = 6  # intervals: the least that shows this, near the week's edge
_WHOLE_SYSTEM = ("frequency", "u_unbalance")
_JUDGED_AS = {"pst": ("pst", "plt"), "frequency_10s": ("frequency",)}


def doubts_of_values(week: WeekValues, recorded: RecordColumns, checks: Sequence[Check]) -> Iterator[Doubt]:
    yield from _zeros(week)
    yield from _implausible(checks)
    yield from _frozen(week)
    yield from _frequency_extremes(week, checks)
    yield from _other_intervals(week, recorded, checks)
    if week.flagging.unexplained.any():
        text = (
            f"Flagged intervals with a low voltage are left out as possible interruptions: "
            f"{week.flagging.unexplained.sum()}. Without the lowest voltage of each, this cannot be checked."
        )
        yield _doubt(week, week.flagging.unexplained, DoubtKind.SKIPPED_VALUES, text, "u_rms")


def weighed(doubt: Doubt, checks: Sequence[Check]) -> Doubt:
    """A doubt blocks a pass only if it concerns a limit; an unread column, only where values lack."""
    if not doubt.blocks_pass:
        return doubt
    names = {name for quantity in doubt.quantities for name in _JUDGED_AS.get(quantity, (quantity,))}
    concerned = [check for check in checks if family(check.quantity) in names]
    blocks = bool(concerned) or not names
    if doubt.kind == DoubtKind.UNREAD_COLUMN:
        phases = {check.phase for check in concerned if check.quantity not in _WHOLE_SYSTEM}
        blocks = 0 < len(phases) < PHASES or any(
            c.verdict == "not_measured" and c.period == "week" for c in concerned
        )
    return doubt if blocks else doubt.model_copy(update={"blocks_pass": False})


def _doubt(
    week: WeekValues, slots: Mask, kind: DoubtKind, text: str, *quantities: str, blocks: bool = False
) -> Doubt:
    found = np.flatnonzero(slots)
    start, end = (
        datetime.fromtimestamp((week.first_tick + int(slot)) * INTERVAL_SECONDS, UTC)
        for slot in (found[0], found[-1] + 1)
    )
    return Doubt(kind=kind, text=text, quantities=quantities, start=start, end=end, blocks_pass=blocks)


def _zeros(week: WeekValues) -> Iterator[Doubt]:
    for name, slots in week.zeros.items():
        text = (
            f"{quantity_title(name)} is exactly 0, which no meter measures on a live supply. "
            f"Intervals taken as not measured: {slots.sum()}."
        )
        yield _doubt(week, slots, DoubtKind.IMPLAUSIBLE_VALUE, text, name)


def _implausible(checks: Sequence[Check]) -> Iterator[Doubt]:
    found: dict[str, list[Check]] = {}
    for check in checks:
        if check.questioned:
            found.setdefault(family(check.quantity), []).append(check)
    for name, own in found.items():
        advice = "the order of the phases" if name == "u_unbalance" else "the meter's wiring"
        text = (
            f"Implausible values of {list_quantities(check.quantity for check in own)} are questioned, not "
            f"judged: {max(check.questioned for check in own)}. Check the unit, and {advice}."
        )
        yield Doubt(kind=DoubtKind.IMPLAUSIBLE_VALUE, text=text, quantities=(name,))


def _frozen(week: WeekValues) -> Iterator[Doubt]:
    """A value that stopped blocks a pass. One that never moved, while others did, is only named."""
    fields = {name: np.atleast_2d(week.fields[name]) for name in _MAY_FREEZE if name in week.fields}
    steps = {name: np.abs(np.diff(values)) for name, values in fields.items()}
    if not any((step > 0).sum(axis=-1).max() >= _LIVELY * 2 / 3 for step in steps.values()):
        return
    for name, step in steps.items():
        still = (step == 0) & ~week.flagging.interrupted[1:]
        found = [
            doubt
            for phase in np.flatnonzero(still.sum(axis=-1) >= _FROZEN - 1)
            for doubt in _standstills(week, name, fields[name][phase], still[phase], step[phase] > 0)
        ]
        if found:
            yield max(found, key=lambda doubt: doubt.blocks_pass)


def _standstills(week: WeekValues, name: str, values: Floats, still: Mask, moved: Mask) -> Iterator[Doubt]:
    long = still & (run_lengths(still) >= _FROZEN - 1)
    for first, last in np.flatnonzero(np.diff(long, prepend=False, append=False)).reshape(-1, 2):
        lively = (moved[max(first - _LIVELY, 0) : first], moved[last : last + _LIVELY])
        stopped = any(len(part) >= _AN_HOUR and part.mean() >= 2 / 3 for part in lively)
        slots = np.zeros(len(values), dtype=bool)
        slots[first : last + 1] = True
        shown = f"{values[first]:.6g} {unit_of(name)}".rstrip()
        text = (
            f"{quantity_title(name)} stays at exactly {shown} for {slots.sum() / 6:.0f} hours, as if frozen."
        )
        # The mean frequency of a large grid, rounded to 0.1 Hz, does stand still.
        yield _doubt(week, slots, DoubtKind.FROZEN_VALUE, text, name, blocks=stopped and name != "frequency")


def _frequency_extremes(week: WeekValues, checks: Sequence[Check]) -> Iterator[Doubt]:
    """A meter's extremes may be of 0.2 s, so they prove no failure. But the week cannot pass beside them."""
    limits = [check for check in checks if check.quantity == "frequency" and check.percentile == 100]
    if not limits or "frequency_min" not in week.fields:
        return
    lowest, highest = week.fields["frequency_min"], week.fields["frequency_max"]
    low, high = below(lowest, limits[0].lower or 0) & (lowest > 0), above(highest, limits[0].upper or np.inf)
    if not (low.any() or high.any()):
        return
    open_ = np.isnan(week.fields["frequency_10s"]).any(axis=0) & ~week.flagging.left_out & ~week.excluded
    for beyond, values, word, extreme in (
        (low, lowest, "minimum", np.min),
        (high, highest, "maximum", np.max),
    ):
        if (slots := beyond & open_).any():
            text = (
                f"The frequency has a {word} of {extreme(values[slots]):.5g} Hz, beyond the limit for every "
                "10-second value. Those values are not recorded, so the limit may have been broken."
            )
            yield _doubt(week, slots, DoubtKind.EXTREME_VALUE, text, "frequency", blocks=True)


def _other_intervals(week: WeekValues, recorded: RecordColumns, checks: Sequence[Check]) -> Iterator[Doubt]:
    if week.off_the_clock.any():
        text = (
            f"Intervals off the clock's 10-minute ticks: {week.off_the_clock.sum()}. They are judged, "
            "but a meter that follows IEC 61000-4-30 would give slightly different values."
        )
        yield _doubt(week, week.off_the_clock, DoubtKind.OFF_THE_CLOCK, text)
    if len(recorded) == week.present.sum() or "u_rms" not in recorded.values:
        return
    volts = recorded["u_rms"][~week.placed & ~recorded.flagged]
    for check in checks:
        if check.quantity == "u_rms" and check.percentile == 100 and check.phase in (None, 1):
            beyond = (below(volts, check.lower or 0) | above(volts, check.upper or np.inf)).any(axis=1)
            if beyond.any():
                text = (
                    "Records that are not whole 10-minute intervals, and so are not judged, have a "
                    f"voltage beyond its limit: {beyond.sum()}."
                )
                yield Doubt(kind=DoubtKind.EXTREME_VALUE, text=text, quantities=("u_rms",), blocks_pass=True)
