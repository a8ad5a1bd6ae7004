"""A month, a quarter or a year, summed up from its weekly results."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations
from statistics import median
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from pqnet_central.analysis.compliance.names import listed, quantity_title
from pqnet_central.analysis.compliance.results import Assessment, Check, Verdict
from pqnet_central.analysis.compliance.statistics import allowed_beyond
from pqnet_central.analysis.dips import EventSummary, EventTable
from pqnet_central.rules.model import Status
from pqnet_schema.doubts import Doubt
from pqnet_schema.network import Point
from pqnet_schema.periods import CalendarPeriod, Week

YEARLY_STATISTIC = "p99.5"
"""EN 50160 sets this share of the 10-second frequencies for a year. A week's result applies it too."""
_FREQUENCIES_AN_INTERVAL = 60
_MOST_RANGES = 5
_FEWEST_FOR_A_TREND = 4  # weeks: the shortest month


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


@dataclass(frozen=True)
class JudgedWeek:
    """A weekly result, of whose checks only those on frequency need to be there, and its margins."""

    result: Assessment
    worst_quantity: str | None
    worst_margin_percent: float | None
    margins: Mapping[str, float | None]
    """Of each quantity's worst check."""

    @classmethod
    def of(cls, result: Assessment) -> Self:
        worst = result.worst
        margins = {name: check.margin_percent for name, check in result.worst_by_family.items()}
        return cls(
            result, worst.quantity if worst else None, worst.margin_percent if worst else None, margins
        )


class WeekResult(_Result):
    """One week of a period. A week without records has no verdict: it is `insufficient_data`."""

    week: str
    verdict: Verdict
    reason: str
    coverage: float = 0
    provisional: bool = False
    revision: int | None = None
    worst_quantity: str | None = None
    margin_percent: float | None = None
    """Of the check that decides the verdict, or comes nearest to its limit."""
    margins: dict[str, float] = {}
    """The least margin of each quantity, in percent."""
    doubts: list[Doubt] = []
    not_covered: list[str] = []
    verdict_without_exclusions: Verdict | None = None
    """None unless a person has excluded a part of the week."""


class YearlyFrequency(_Result):
    """The 10-second frequencies of all weeks together, against the limit that is set for a year."""

    verdict: Verdict | None
    """None for a month or a quarter, unless that alone uses up what the year allows."""
    required_percent: float
    within_percent: float
    lower: float | None
    upper: float | None
    used: int
    beyond: int
    expected: int
    source: str
    status: Status


class PeriodNote(_Result):
    text: str
    weeks: list[str]


class PeriodResult(_Result):
    """A point's verdict for a period: it fails if a week fails, and passes only if every week passes."""

    point: str
    name: str | None
    period: str
    start: datetime
    end: datetime
    rules: list[str]
    verdict: Verdict
    reason: str
    weeks: list[WeekResult]
    weeks_passed_percent: float
    """Of all the period's weeks, with or without a verdict."""
    weeks_passed: int
    weeks_failed: int
    weeks_without_verdict: int
    worst_week: str | None
    margin_trend: float | None
    """How much the margin grows from week to week, in percentage points; negative where it shrinks."""
    coverage: float
    events: EventSummary
    frequency: YearlyFrequency | None
    notes: list[PeriodNote]
    """The weeks' notes, doubts among them, each once with the weeks that it concerns."""
    provisional: bool
    simulated: bool

    @property
    def worst(self) -> WeekResult | None:
        return next((week for week in self.weeks if week.week == self.worst_week), None)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def sum_up(
    point: Point, period: CalendarPeriod, judged: Mapping[Week, JudgedWeek], closed_until: datetime
) -> PeriodResult:
    """`judged` lacks the weeks that have no result."""
    results = {week.label: judged[week].result for week in period.weeks if week in judged}
    weeks = [_week(week, judged.get(week), point.timezone, closed_until) for week in period.weeks]
    counts, span = Counter(week.verdict for week in weeks), period.span(point.timezone)
    frequency = _frequency(period, list(results.values()), point.timezone)
    verdict: Verdict = "pass" if counts["pass"] == len(weeks) else "insufficient_data"
    if counts["fail"] or (frequency and frequency.verdict == "fail"):
        verdict = "fail"
    events, event_notes = _events(results)
    return PeriodResult(
        point=point.id,
        name=point.name,
        period=period.label,
        start=span.start,
        end=span.end,
        rules=list(dict.fromkeys(result.rules for result in results.values())) or [point.rules],
        verdict=verdict,
        reason=_reason(weeks, frequency),
        weeks=weeks,
        weeks_passed_percent=100 * counts["pass"] / len(weeks),
        weeks_passed=counts["pass"],
        weeks_failed=counts["fail"],
        weeks_without_verdict=counts["insufficient_data"],
        worst_week=_worst_week(weeks),
        margin_trend=_trend(weeks),
        coverage=sum(week.coverage for week in weeks) / len(weeks),
        events=events,
        frequency=frequency,
        notes=[*_notes(results), *event_notes],
        provisional=any(week.provisional for week in weeks),
        simulated=any(result.simulated for result in results.values()),
    )


def _week(week: Week, judged: JudgedWeek | None, zone: str, closed_until: datetime) -> WeekResult:
    if judged is None:
        is_open = week.span(zone).end > closed_until
        reason = "No records yet." if is_open else "No records."
        return WeekResult(week=week.label, verdict="insufficient_data", reason=reason, provisional=is_open)
    result = judged.result
    return WeekResult(
        week=week.label,
        verdict=result.verdict,
        reason=result.reason,
        coverage=result.coverage,
        provisional=result.provisional,
        revision=result.revision,
        worst_quantity=judged.worst_quantity,
        margin_percent=judged.worst_margin_percent,
        margins={name: margin for name, margin in sorted(judged.margins.items()) if margin is not None},
        doubts=result.doubts,
        not_covered=result.not_covered,
        verdict_without_exclusions=result.verdict_without_exclusions,
    )


def week_ranges(labels: Sequence[str], most: int | None = _MOST_RANGES) -> str:
    """Weeks of one year, in order, as "W02 to W05 and W09"."""
    runs: list[list[int]] = []
    for number in (int(label[-2:]) for label in labels):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    words = [f"W{run[0]:02}" + f" to W{run[-1]:02}" * (len(run) > 1) for run in runs]
    if most and len(runs) > most:
        words[most - 1 :] = [f"{sum(map(len, runs[most - 1 :]))} more"]
    return listed(words)


def _reason(weeks: Sequence[WeekResult], frequency: YearlyFrequency | None) -> str:
    of = {
        verdict: [week.week for week in weeks if week.verdict == verdict]
        for verdict in ("pass", "fail", "insufficient_data")
    }
    passed = f"Weeks passed: {len(of['pass'])} of {len(weeks)}"
    uncovered = Counter(name for week in weeks if week.verdict == "pass" for name in week.not_covered)
    if uncovered:
        names = [
            quantity_title(name) + f" (in {count} of them)" * (count < len(of["pass"]))
            for name, count in uncovered.items()
        ]
        passed += f", not covering {listed(names)}"
    sentences = [passed]
    if of["fail"]:
        sentences.append(f"Failed: {week_ranges(of['fail'])}")
    if of["insufficient_data"]:
        sentences.append(f"No verdict: {week_ranges(of['insufficient_data'])}")
    if frequency and frequency.verdict == "fail":
        sentences.append("The yearly frequency limit is broken")
    if excluded := [week for week in weeks if week.verdict_without_exclusions]:
        sentences.append(f"Times were excluded by hand in {week_ranges([week.week for week in excluded])}")
        if saved := [
            w.week for w in excluded if w.verdict != "fail" and w.verdict_without_exclusions == "fail"
        ]:
            sentences.append(f"With those times, {week_ranges(saved)} would fail")
    if doubted := [week.week for week in weeks if week.doubts]:
        sentences.append(f"The data is in doubt in {week_ranges(doubted)}: see the notes")
    return ". ".join(sentences) + "."


def _margins(weeks: Sequence[WeekResult]) -> dict[int, float]:
    """By the week's place. The margin of a week without a verdict rests on too little."""
    return {
        place: week.margin_percent
        for place, week in enumerate(weeks)
        if week.verdict != "insufficient_data" and week.margin_percent is not None
    }


def _worst_week(weeks: Sequence[WeekResult]) -> str | None:
    margins = _margins(weeks)
    place = min(margins, key=lambda n: (weeks[n].verdict != "fail", margins[n]), default=None)
    return None if place is None else weeks[place].week


def _trend(weeks: Sequence[WeekResult]) -> float | None:
    """The Theil-Sen slope, the median of the slopes between all pairs: one bad week is no trend."""
    margins = _margins(weeks)
    slopes = [(y - x) / (later - n) for (n, x), (later, y) in combinations(margins.items(), 2)]
    return round(median(slopes), 4) if len(margins) >= _FEWEST_FOR_A_TREND else None


def _frequency(period: CalendarPeriod, results: Sequence[Assessment], zone: str) -> YearlyFrequency | None:
    checks = [check for result in results for check in result.checks if _is_yearly(check, result)]
    # Counts against different limits cannot be added, so those before a change of the rules are left out.
    checks = [check for check in checks if (check.lower, check.upper) == (checks[-1].lower, checks[-1].upper)]
    if not checks:
        return None
    used = sum(check.used for check in checks)
    beyond = sum(round((check.exceeded_percent or 0) * check.used / 100) for check in checks)
    expected, of_year = (
        each.span(zone).intervals * _FREQUENCIES_AN_INTERVAL for each in (period, CalendarPeriod(period.year))
    )
    limit, verdict = checks[-1], None
    accounted = used + sum(check.flagged + check.excluded for check in checks)
    if beyond > allowed_beyond(limit.percentile, of_year):
        verdict = "fail"
    elif period.kind == "year" and 100 * accounted < expected * results[-1].basis.minimum_usable_percent:
        verdict = "insufficient_data"
    elif period.kind == "year":
        verdict = "fail" if beyond > allowed_beyond(limit.percentile, used) else "pass"
    return YearlyFrequency(
        verdict=verdict,
        required_percent=limit.percentile,
        within_percent=100 * (1 - beyond / used),
        used=used,
        beyond=beyond,
        expected=expected,
        **limit.model_dump(include={"lower", "upper", "source", "status"}),
    )


def _is_yearly(check: Check, result: Assessment) -> bool:
    """And made from 10-second values: 10-minute means say too little of them."""
    ten_seconds = check.expected > result.basis.intervals
    return (
        (check.quantity, check.statistic) == ("frequency", YEARLY_STATISTIC)
        and ten_seconds
        and check.used > 0
    )


def _notes(results: Mapping[str, Assessment]) -> list[PeriodNote]:
    """Doubts first."""
    doubts = {doubt.text for result in results.values() for doubt in result.doubts}
    weeks = defaultdict(list)
    for label, result in results.items():
        for text in dict.fromkeys(result.notes):
            weeks[text].append(label)
    return [PeriodNote(text=text, weeks=weeks[text]) for text in sorted(weeks, key=lambda t: t not in doubts)]


def _events(results: Mapping[str, Assessment]) -> tuple[EventSummary, list[PeriodNote]]:
    total = add_events([result.events for result in results.values()])
    apart = [
        label
        for label, result in results.items()
        if not _fits(result.events.dip_table, total.dip_table)
        or not _fits(result.events.swell_table, total.swell_table)
    ]
    text = (
        "The rules had other classes of dips and swells, so these events are counted but not in the tables."
    )
    return total, [PeriodNote(text=text, weeks=apart)] if apart else []


def add_events(summaries: Sequence[EventSummary]) -> EventSummary:
    """The tables have the classes of the last summary that has any."""
    counts = [name for name, field in EventSummary.model_fields.items() if field.annotation is int]
    sarfi: Counter[str] = Counter()
    for summary in summaries:
        sarfi.update(summary.sarfi)
    return EventSummary(
        **{name: sum(getattr(summary, name) for summary in summaries) for name in counts},
        dip_table=_add_tables(summary.dip_table for summary in summaries),
        swell_table=_add_tables(summary.swell_table for summary in summaries),
        sarfi=dict(sorted(sarfi.items(), key=lambda item: -int(item[0]) if item[0].isdigit() else 0)),
    )


def _fits(table: EventTable | None, total: EventTable | None) -> bool:
    return total is None or (table is not None and (table.rows, table.columns) == (total.rows, total.columns))


def _add_tables(tables: Iterable[EventTable | None]) -> EventTable | None:
    known = [table for table in tables if table]
    if not known:
        return None
    alike = [table for table in known if _fits(table, known[-1])]
    counts = np.sum([table.counts for table in alike], axis=0).tolist()
    return known[-1].model_copy(update={"counts": counts, "outside": sum(table.outside for table in alike)})
