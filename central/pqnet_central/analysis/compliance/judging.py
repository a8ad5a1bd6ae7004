"""From a point's records and events to its verdict for the week."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.compliance import wording
from pqnet_central.analysis.compliance.checks import run_checks
from pqnet_central.analysis.compliance.results import Assessment, Basis, Check, Verdict
from pqnet_central.analysis.compliance.series import WeekValues
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.analysis.dips import EventSummary
from pqnet_central.rules.model import RuleSet
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS, QUANTITIES, Mark

# Meters stamp and close their intervals a few milliseconds off the tick.
_TICK_TOLERANCE = 1.0
_NOT_A_WHOLE_INTERVAL = (Mark.INCOMPLETE, Mark.UNALIGNED, Mark.LONG_INTERVAL)
_DOUBTFUL = (
    Mark.GAP,
    Mark.CLOCK_STEP,
    Mark.MISSING_SAMPLES,
    Mark.CLIPPING,
    Mark.STUCK_CHANNEL,
    Mark.PHASE_ORDER,
    Mark.UNSYNCHRONISED,
)


def place_on_grid(recorded: RecordColumns, site: Site, first_day: date, days: Sequence[Span]) -> WeekValues:
    """Keeps only whole 10-minute clock intervals: the limits mean nothing for values of any other length."""
    first_tick, end_tick = (
        math.ceil(t.timestamp() / INTERVAL_SECONDS) for t in (days[0].start, days[-1].end)
    )
    seconds = (recorded.start - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    ticks = np.rint(seconds / INTERVAL_SECONDS).astype(np.int64)
    whole = np.abs(seconds - ticks * INTERVAL_SECONDS) <= _TICK_TOLERANCE
    whole &= np.abs(recorded.duration - INTERVAL_SECONDS) <= _TICK_TOLERANCE
    whole &= (first_tick <= ticks) & (ticks < end_tick)
    whole &= ~recorded.marked(*_NOT_A_WHOLE_INTERVAL)
    slots, size = ticks[whole] - first_tick, end_tick - first_tick
    present, flagged = np.zeros((2, size), dtype=bool)
    present[slots], flagged[slots] = True, recorded.flagged[whole]

    complete = present.all() and len(recorded) == size
    fields, phases = {}, recorded.phases.max(initial=1)
    for name, column in recorded.values.items():
        values = column[:, :phases] if QUANTITIES[name].per_phase else column
        fields[name] = np.ascontiguousarray(
            np.moveaxis(values if complete else _spread(values[whole], slots, size), 0, -1)
        )
    return WeekValues(site, first_day, days, first_tick, present, flagged, fields)


def _spread(values: Floats, slots: NDArray[np.int64], size: int) -> Floats:
    grid = np.full((size, *values.shape[1:]), np.nan, dtype=values.dtype)
    grid[slots] = values
    return grid


def overall_verdict(checks: Sequence[Check]) -> Verdict:
    verdicts = {check.verdict for check in checks}
    if "fail" in verdicts:
        return "fail"
    return "pass" if "pass" in verdicts and "insufficient_data" not in verdicts else "insufficient_data"


def judge(
    point: Point, recorded: RecordColumns, week: WeekValues, events: EventSummary, rules: RuleSet
) -> Assessment:
    checks = run_checks(week, week.site.limits(rules), rules)
    verdict, basis = overall_verdict(checks), _basis(recorded, week, rules)
    marks = {str(mark): count for mark in _DOUBTFUL if (count := int(recorded.marked(mark).sum()))}
    return Assessment(
        point=point.id,
        rules=rules.name,
        start=week.days[0].start,
        end=week.days[-1].end,
        timezone=point.timezone,
        verdict=verdict,
        reason=wording.reason(verdict, checks, basis),
        coverage=basis.records / basis.intervals,
        checks=checks,
        events=events,
        notes=[
            *wording.notes(checks, basis, week.site, marks),
            *wording.wiring_notes(point, week.site, rules),
        ],
        basis=basis,
    )


def _basis(recorded: RecordColumns, week: WeekValues, rules: RuleSet) -> Basis:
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
    )
