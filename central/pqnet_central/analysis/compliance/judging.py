"""From a point's records and events to its verdict for the week."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.compliance import wording
from pqnet_central.analysis.compliance.checks import run_checks
from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.doubts import doubts_of_values, weighed
from pqnet_central.analysis.compliance.flagging import DIP, INTERRUPTION, SWELL, Mask, decide_flags
from pqnet_central.analysis.compliance.names import family
from pqnet_central.analysis.compliance.results import Assessment, Basis, Check, Verdict
from pqnet_central.analysis.compliance.series import WeekValues
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.analysis.dips import EventSummary
from pqnet_central.rules.model import RuleSet
from pqnet_schema.doubts import Doubt, DoubtKind, Exclusion
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS, QUANTITIES, Mark

# Meters stamp and close their intervals a few milliseconds off the tick.
_TICK_TOLERANCE = 1.0
_NOT_A_WHOLE_INTERVAL = (Mark.INCOMPLETE, Mark.LONG_INTERVAL)
_NEVER_ZERO = ("pst", "plt", "u_thd", "frequency")  # meters write 0 where they have no value
_METHOD = 2
_NO_CONTEXT = RecordContext()
_DOUBTFUL = (
    Mark.GAP,
    Mark.CLOCK_STEP,
    Mark.MISSING_SAMPLES,
    Mark.CLIPPING,
    Mark.STUCK_CHANNEL,
    Mark.PHASE_ORDER,
    Mark.UNSYNCHRONISED,
)


def place_on_grid(
    recorded: RecordColumns,
    site: Site,
    first_day: date,
    days: Sequence[Span],
    events: Sequence[Event] = (),
    exclusions: Sequence[Exclusion] = (),
) -> WeekValues:
    """Keeps only whole 10-minute intervals: the limits mean nothing for values of any other length."""
    first_tick, end_tick = (
        math.ceil(t.timestamp() / INTERVAL_SECONDS) for t in (days[0].start, days[-1].end)
    )
    size = end_tick - first_tick
    seconds = (recorded.start - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    whole, slots, on_tick = _slots(recorded, seconds, days[0].start.timestamp(), first_tick, size)

    def on_grid(mask: Mask) -> Mask:
        grid = np.zeros(size, dtype=bool)
        grid[slots] = mask[whole]
        return grid

    present, flagged = on_grid(whole), on_grid(recorded.flagged)
    complete = present.all() and len(recorded) == size
    fields, phases = {}, recorded.phases.max(initial=1)
    for name, column in recorded.values.items():
        values = column[:, :phases] if QUANTITIES[name].per_phase else column
        fields[name] = np.ascontiguousarray(
            np.moveaxis(values if complete else _spread(values[whole], slots, size), 0, -1)
        )
    starts = (first_tick + np.arange(size, dtype=float)) * INTERVAL_SECONDS
    starts[slots] = np.where(on_tick[whole], starts[slots], seconds[whole])
    level, lowest, highest = _voltages(fields, site, (phases, size))
    outages = _touched(starts, [event for event in events if event.kind == "interruption"])
    flagging = decide_flags(flagged, level, lowest, highest, outages)
    zeros = _blank_zeros(fields, level, flagging.interrupted)
    excluded = _touched(starts, exclusions)
    return WeekValues(
        site,
        first_day,
        days,
        first_tick,
        present,
        flagged,
        fields,
        flagging,
        excluded,
        on_grid(~on_tick),
        zeros,
        whole,
    )


def _slots(
    recorded: RecordColumns, seconds: Floats, begins: float, first_tick: int, size: int
) -> tuple[Mask, NDArray[np.int64], Mask]:
    """Which records are judged, their places, and which lie on a tick. The others take free places."""
    ticks = np.rint(seconds / INTERVAL_SECONDS)
    on_tick = np.abs(seconds - ticks * INTERVAL_SECONDS) <= _TICK_TOLERANCE
    slots = np.where(on_tick, ticks - first_tick, (seconds - begins) // INTERVAL_SECONDS).astype(np.int64)
    whole = np.abs(recorded.duration - INTERVAL_SECONDS) <= _TICK_TOLERANCE
    whole &= (slots >= 0) & (slots < size) & ~recorded.marked(*_NOT_A_WHOLE_INTERVAL)
    if not on_tick.all():
        rows = np.concatenate([np.flatnonzero(whole & on_tick), np.flatnonzero(whole & ~on_tick)])
        whole = np.zeros_like(whole)
        whole[rows[np.unique(slots[rows], return_index=True)[1]]] = True
    return whole, slots[whole], on_tick


def _voltages(fields: dict[str, Floats], site: Site, shape: tuple[int, int]) -> Iterator[Floats]:
    """The level, the lowest and the highest voltage, in parts of the nominal one."""
    for name in ("u_rms", "u_rms_min", "u_rms_max"):
        volts = fields.get(name, np.full(shape, np.nan))
        if name == "u_rms" and "u_harmonics" in fields:
            volts = np.where(np.isnan(volts), fields["u_harmonics"][:, 1], volts)
        yield volts / site.nominal_voltage


def _touched(starts: Floats, spans: Sequence[Event | Exclusion]) -> Mask:
    touched = np.zeros(len(starts), dtype=bool)
    for span in spans:
        touched |= (starts < span.end.timestamp()) & (starts + INTERVAL_SECONDS > span.start.timestamp())
    return touched


def _blank_zeros(fields: dict[str, Floats], level: Floats, interrupted: Mask) -> dict[str, Mask]:
    """Also blanks ratios to the voltage on a phase that has none. Returns the zeros on live phases."""
    dead = level < INTERRUPTION
    zeros: dict[str, Mask] = {}
    for name in fields.keys() & _NEVER_ZERO:
        if (zero := fields[name] == 0).any():
            fields[name] = np.where(zero, np.nan, fields[name])
            live = (zero & ~dead).any(axis=0) & ~interrupted
            zeros |= {name: live} if live.any() else {}
    if dead.any():
        for name in fields.keys() & {"pst", "u_thd", "u_harmonics"}:
            fields[name] = np.where(dead[:, None] if name == "u_harmonics" else dead, np.nan, fields[name])
    return dict(sorted(zeros.items()))


def _spread(values: Floats, slots: NDArray[np.int64], size: int) -> Floats:
    grid = np.full((size, *values.shape[1:]), np.nan, dtype=values.dtype)
    grid[slots] = values
    return grid


def overall_verdict(checks: Sequence[Check], doubts: Sequence[Doubt] = ()) -> Verdict:
    verdicts = {check.verdict for check in checks}
    if "fail" in verdicts:
        return "fail"
    undecided = "insufficient_data" in verdicts or any(doubt.blocks_pass for doubt in doubts)
    return "pass" if "pass" in verdicts and not undecided else "insufficient_data"


def judge(
    point: Point,
    recorded: RecordColumns,
    week: WeekValues,
    events: EventSummary,
    rules: RuleSet,
    context: RecordContext = _NO_CONTEXT,
) -> Assessment:
    checks, doubts = _findings(point, recorded, week, rules, context)
    verdict, basis, without = overall_verdict(checks, doubts), _basis(recorded, week, rules, context), None
    if context.exclusions:
        put_back = replace(week, excluded=np.zeros_like(week.excluded))
        without = overall_verdict(*_findings(point, recorded, put_back, rules, context))
    marks = {str(mark): count for mark in _DOUBTFUL if (count := int(recorded.marked(mark).sum()))}
    return Assessment(
        point=point.id,
        rules=rules.name,
        start=week.days[0].start,
        end=week.days[-1].end,
        timezone=point.timezone,
        verdict=verdict,
        reason=wording.reason(verdict, checks, basis, doubts, without),
        coverage=basis.records / basis.intervals,
        checks=checks,
        events=events,
        notes=[
            *wording.notes(checks, basis, marks),
            *wording.exclusion_notes(context.exclusions, point.timezone),
            *dict.fromkeys(doubt.sentence for doubt in doubts),
            *wording.setting_notes(checks, week.site),
        ],
        basis=basis,
        doubts=doubts,
        not_covered=list(dict.fromkeys(family(c.quantity) for c in checks if c.verdict == "not_measured")),
        excluded=list(context.exclusions),
        verdict_without_exclusions=without,
    )


def _findings(
    point: Point, recorded: RecordColumns, week: WeekValues, rules: RuleSet, context: RecordContext
) -> tuple[list[Check], list[Doubt]]:
    checks = run_checks(week, week.site.limits(rules), rules)
    nominal = wording.nominal_doubts(checks, point, week.site, rules)
    doubts = [
        *context.doubts,
        *doubts_of_values(week, recorded, checks),
        *_unknown_flags(week, rules, context),
        *(Doubt(kind=DoubtKind.ASSUMED_NOMINAL, text=text, quantities=("u_rms",)) for text in nominal),
    ]
    span = Span(week.days[0].start, week.days[-1].end)
    return checks, [weighed(doubt.during(span), checks) for doubt in doubts]


def _unknown_flags(week: WeekValues, rules: RuleSet, context: RecordContext) -> Iterator[Doubt]:
    """No pass may rest on flags of unknown source whose records show that the voltage kept its band."""
    starts = [start.timestamp() for start, source in context.flag_sources.items() if source == "unknown"]
    if not starts or not rules.exclude_flagged:
        return
    _, lowest, highest = _voltages(dict(week.fields), week.site, (1, len(week.present)))
    calm = (np.fmin.reduce(lowest) >= DIP) & (np.fmax.reduce(highest) <= SWELL)
    kept = ~(calm & np.isin(week.first_tick + np.arange(len(calm)), np.array(starts) // INTERVAL_SECONDS))
    flags = week.flagging
    doubted = replace(flags, left_out=flags.left_out & kept, flicker_left_out=flags.flicker_left_out & kept)
    decisive = overall_verdict(run_checks(replace(week, flagging=doubted), week.site.limits(rules), rules))
    text = f"Flags stored by pqnet 0.1, which did not keep whether the meter set them: {len(starts)}."
    if blocks := decisive == "fail" and not kept.all():
        text += " The stored voltages show no dip or swell there, and without them the week fails."
    text += " Import the files again to settle it."
    yield Doubt(kind=DoubtKind.UNKNOWN_FLAGS, text=text, blocks_pass=blocks)


def _basis(recorded: RecordColumns, week: WeekValues, rules: RuleSet, context: RecordContext) -> Basis:
    sources = Counter(context.flag_sources.values())
    digest = hashlib.blake2b(week.present.tobytes() + week.flagged.tobytes(), digest_size=16)
    for name in sorted(week.fields):
        digest.update(name.encode())
        digest.update(week.fields[name].astype("<f4", copy=False).data)
    records = int(week.present.sum())
    return Basis(
        rules_title=rules.title,
        rules_digest=rules.digest,
        minimum_usable_percent=rules.minimum_usable_percent,
        exclude_flagged=rules.exclude_flagged,
        settings=asdict(week.site),
        intervals=len(week.present),
        records=records,
        flagged_records=int(week.flagged.sum()),
        other_records=len(recorded) - records,
        origins=sorted(set(recorded.labels["origin"].tolist())),
        data_digest=digest.hexdigest(),
        derived_flags=sources["derived"],
        unknown_flags=sources["unknown"],
        sustained_records=int(week.flagging.sustained.sum()),
        interrupted_records=int(week.flagging.interrupted.sum()),
        excluded_records=int(week.excluded.sum()),
        method=_METHOD,
    )
