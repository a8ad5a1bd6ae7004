"""The report of a month, a quarter or a year, for a point or for the network."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from statistics import median

from pqnet_central.analysis.compliance.names import quantity_title
from pqnet_central.analysis.periods import PeriodResult, WeekResult, add_events, week_ranges
from pqnet_central.reports.document import (
    Block,
    Bullets,
    Callout,
    Cell,
    Column,
    Document,
    Figure,
    Paragraph,
    Section,
    Table,
    Tile,
    Tiles,
    Value,
)
from pqnet_central.reports.events import SARFI_NOTE, class_table
from pqnet_central.reports.figures.calendar import calendar_plot, margin_plot
from pqnet_central.reports.text import counted, listed
from pqnet_central.reports.wording import (
    STATUS_WORDS,
    VERDICTS,
    Revision,
    day_title,
    footer,
    stamps,
    verdict_cell,
)
from pqnet_schema.periods import CalendarPeriod, Week

Rows = list[list[Cell | Value]]

_KINDS = {"month": "Monthly", "quarter": "Quarterly", "year": "Yearly"}
_HEADLINES = {"pass": "Pass", "fail": "Fail", "insufficient_data": "No verdict"}
_ORDER = ("fail", "insufficient_data", "pass")
_ROWS_A_CALENDAR, _MOST_POINTS, _MOST_NOTES, _MOST_FREQUENCIES, _MOST_QUANTITIES = 50, 250, 60, 20, 6
_METHOD = (
    "The period is the ISO weeks whose Thursday lies in it, cut in each point's own time zone. Each week was "
    "judged by itself, and its own report gives every check and the source of every limit.",
    "A point fails if one week fails. It passes only if every week passes. The share of weeks passed is of "
    "all the period's weeks, so a week without a verdict lowers it.",
    "The margin is the part of the allowed range that the worst check leaves unused; it is negative beyond "
    "the limit. Its trend is the median slope between all pairs of weeks with a verdict (Theil-Sen).",
)


def worst_first(results: Sequence[PeriodResult]) -> list[PeriodResult]:
    return sorted(results, key=lambda r: (_ORDER.index(r.verdict), -r.weeks_failed, r.weeks_passed, r.point))


def point_callout(result: PeriodResult) -> Callout:
    lines = [result.reason]
    if worst := result.worst:
        lines.append(f"Worst week: {worst.week}. {worst.reason}")
    if interruptions := result.events.short_interruptions + result.events.long_interruptions:
        lines.append(f"The supply was interrupted {counted(interruptions, 'time')}.")
    return Callout(VERDICTS[result.verdict][1], _HEADLINES[result.verdict], lines)


def network_callout(results: Sequence[PeriodResult]) -> Callout:
    failed, undecided, passed = ([r.point for r in worst_first(results) if r.verdict == v] for v in _ORDER)
    weeks = Counter(week.verdict for result in results for week in result.weeks)
    headline = f"Of {counted(len(results), 'point')}: {len(passed):,} pass, {len(failed):,} fail"
    headline += f", {len(undecided):,} without a verdict" * bool(undecided)
    lines = [
        f"Of {counted(weeks.total(), 'point-week')}, {weeks['pass']:,} passed, {weeks['fail']:,} failed and "
        f"{weeks['insufficient_data']:,} had no verdict."
    ]
    if failed:
        lines.append(f"Most weeks failed: {listed(failed)}.")
    if doubted := [r.point for r in results if any(week.doubts for week in r.weeks)]:
        lines.append(f"The data is in doubt at {counted(len(doubted), 'point')}: see Doubts and notes.")
    if excluded := [r.point for r in results if any(week.verdict_without_exclusions for week in r.weeks)]:
        lines.append(f"Times were excluded by hand at {listed(excluded)}: see Doubts and notes.")
    uncovered = Counter(
        name for r in results for name in {n for w in r.weeks if w.verdict == "pass" for n in w.not_covered}
    )
    if uncovered:
        names = [f"{quantity_title(name)} ({counted(n, 'point')})" for name, n in uncovered.most_common()]
        lines.append(f"Not covered in some or all of the weeks that passed: {listed(names, most=12)}.")
    return Callout("bad" if failed else "caution" if undecided else "good", headline, lines)


def _tiles(results: Sequence[PeriodResult]) -> Tiles:
    weeks = Counter(week.verdict for result in results for week in result.weeks)
    noun = "weeks" if len(results) == 1 else "point-weeks"
    failed, undecided = weeks["fail"], weeks["insufficient_data"]
    # Rounded down, so that 100 % means every week.
    percent = math.floor(1000 * weeks["pass"] / weeks.total()) / 10
    return Tiles(
        [
            Tile(
                f"{percent:g} %",
                f"of {weeks.total():,} {noun} passed",
                "good" if percent == 100 else "neutral",
            ),
            Tile(f"{failed:,}", f"{noun} failed", "bad" if failed else "neutral"),
            Tile(f"{undecided:,}", f"{noun} without a verdict", "caution" if undecided else "neutral"),
        ]
    )


def _state(week: WeekResult) -> str:
    if week.verdict == "pass" and week.doubts:
        return "doubted"
    return "no_data" if week.verdict == "insufficient_data" and not week.coverage else week.verdict


def calendar_figures(points: Sequence[tuple[str, Sequence[WeekResult]]]) -> list[Figure]:
    """Of each point's id and weeks; a page's worth of points in each figure."""
    weeks = [Week.parse(week.week) for week in points[0][1]]
    rows = [(point, [_state(week) for week in results]) for point, results in points[:_MOST_POINTS]]
    figures = []
    for first in range(0, len(rows), _ROWS_A_CALENDAR):
        part = rows[first : first + _ROWS_A_CALENDAR]
        which = f", points {first + 1} to {first + len(part)} of {len(points):,}" * (len(part) < len(points))
        figures.append(Figure(f"Calendar of verdicts{which}", partial(calendar_plot, weeks, part)))
    return figures


def _margin_figure(period: CalendarPeriod, results: Sequence[PeriodResult]) -> list[Figure]:
    by_week = [
        [week for week in weeks if week.verdict != "insufficient_data" and week.margin_percent is not None]
        for weeks in zip(*(result.weeks for result in results), strict=True)
    ]
    if not any(by_week):
        return []
    caption = "Only weeks with a verdict."
    if len(results) > 1:
        margins = [[week.margin_percent or 0 for week in weeks] or [math.nan] for weeks in by_week]
        series = {
            "Median point": [median(each) for each in margins],
            "Worst point": [min(m) for m in margins],
        }
    else:
        ranked = sorted((m, name) for weeks in by_week for week in weeks for name, m in week.margins.items())
        series = {
            quantity_title(name): [w[0].margins.get(name, math.nan) if w else math.nan for w in by_week]
            for name in list(dict.fromkeys(name for _, name in ranked))[:_MOST_QUANTITIES]
        }
        if (trend := results[0].margin_trend) is not None:
            caption += f" Trend of the least margin: {trend:+z.2f} percentage points a week."
    return [Figure("Margin, week by week", partial(margin_plot, period.weeks, series), caption)]


def _check_cells(week: WeekResult | None) -> list[Cell | Value]:
    if week is None or week.worst_quantity is None:
        return [None, None]
    return [quantity_title(week.worst_quantity), Cell(week.margin_percent, VERDICTS[week.verdict][1])]


def points_table(results: Sequence[PeriodResult]) -> Table:
    columns = [Column("Point"), Column("Verdict"), Column("Weeks passed (%)", 1), Column("Failed", 0)]
    columns += [Column("No verdict", 0), Column("Worst week"), Column("Worst check"), Column("Margin (%)", 1)]
    columns += [Column("Trend", 2), *(Column(t, export_only=True) for t in ("Name", "Rules", "Why"))]
    rows: Rows = [
        [
            *(
                r.point,
                verdict_cell(r.verdict),
                r.weeks_passed_percent,
                r.weeks_failed,
                r.weeks_without_verdict,
            ),
            *(r.worst_week and r.worst_week[-3:], *_check_cells(r.worst), r.margin_trend),
            *(r.name, ", ".join(r.rules), r.reason),
        ]
        for r in results
    ]
    note = "Trend: the change of the margin in percentage points a week; negative where the margin shrinks."
    return Table("verdicts", "", columns, rows, note, _MOST_POINTS)


def weeks_table(results: Sequence[PeriodResult]) -> Table:
    columns = [
        Column("Point", export_only=True),
        Column("Week"),
        Column("Verdict"),
        Column("Coverage (%)", 1),
    ]
    columns += [Column("Worst check"), Column("Margin (%)", 1), Column("Revision", 0), Column("Doubts", 0)]
    rows: Rows = [
        [
            *(r.point, w.week, verdict_cell("no_data" if _state(w) == "no_data" else w.verdict)),
            *(100 * w.coverage, *_check_cells(w), w.revision, len(w.doubts) or None, w.reason),
        ]
        for r in results
        for w in r.weeks
    ]
    return Table("weeks", "", [*columns, Column("Why", export_only=True)], rows)


def _frequency_blocks(period: CalendarPeriod, results: Sequence[PeriodResult]) -> list[Block]:
    known = sorted(
        ((r.point, r.frequency) for r in results if r.frequency), key=lambda x: x[1].within_percent
    )
    if not known:
        return [
            Paragraph("Not judged: there are no 10-second frequencies, or the rules set no yearly limit.")
        ]
    rows: Rows = [
        [
            *(point, f"{f.lower or 0:g} to {f.upper or math.inf:g}", f.required_percent, f.within_percent),
            *(f.beyond, 100 * f.used / f.expected, verdict_cell(f.verdict) if f.verdict else None),
        ]
        for point, f in known
    ]
    columns = [Column("Point"), Column("Range (Hz)"), Column("Required (%)", 1), Column("Within (%)", 4)]
    columns += [Column("Values beyond", 0), Column("Values used (%)", 1), Column("Yearly limit")]
    sources = dict.fromkeys(f"{f.source} ({STATUS_WORDS[f.status]})" for _, f in known)
    words = "The 10-second values of all weeks are counted together against the limit that is set for a year."
    if period.kind != "year":
        words += f" A {period.kind} can break that limit, but cannot show that it was kept."
    words += " The weekly verdicts apply the same share to each week, which is stricter."
    if len(results) > 1 and (verdicts := Counter(f.verdict for _, f in known if f.verdict)):
        counts = [f"{VERDICTS[verdict][0].lower()} {count:,}" for verdict, count in sorted(verdicts.items())]
        words += f" Points by their verdict on it: {', '.join(counts)}."
    if lacking := len(results) - len(known):
        words += f" Not judged, for lack of such values or of such a limit: {counted(lacking, 'point')}."
    return [
        Paragraph(words),
        Table("frequency", "", columns, rows, "; ".join(sources) + ".", _MOST_FREQUENCIES),
    ]


def _event_blocks(results: Sequence[PeriodResult]) -> list[Block]:
    # Rule sets may differ in their classes, and a table adds only what was counted alike.
    total = add_events([result.events for result in results])
    found = ", ".join(f"{name} {count:,}" for name, count in total.counts.items() if count)
    coverage = 100 * sum(result.coverage for result in results) / len(results)
    words = f"Events on record: {found or 'none'}. The records cover {coverage:.1f} % of the period."
    if len(results) > 1:
        words += " An event counts at each point that saw it."
    blocks: list[Block] = [Paragraph(f"{words} A meter's export of trends may hold no events.")]
    for name, table, count in (
        ("dips", total.dip_table, total.dips),
        ("swells", total.swell_table, total.swells),
    ):
        if table and count:
            blocks.append(class_table(name, f"{name.capitalize()} by voltage and duration", table))
            if apart := count - table.outside - sum(map(sum, table.counts)):
                blocks.append(Paragraph(f"Not in the table, having no size or other rules: {apart:,}."))
    if any(total.sarfi.values()):
        columns = [Column(name, 0) for name in total.sarfi]
        blocks.append(Table("sarfi", "SARFI", columns, [list(total.sarfi.values())], SARFI_NOTE))
    return blocks


def _dip_classes_table(results: Sequence[PeriodResult]) -> Table:
    """Each point's own tables, a row for each class that has events."""
    rows: Rows = [
        [result.point, kind, voltage, seconds, count]
        for result in results
        for kind, table in (("dip", result.events.dip_table), ("swell", result.events.swell_table))
        if table
        for voltage, counts in zip(table.rows, table.counts, strict=True)
        for seconds, count in zip(table.columns, counts, strict=True)
        if count
    ]
    columns = [*map(Column, ("Point", "Kind", "Voltage", "Duration")), Column("Events", 0)]
    return Table("events-by-point", "Dips and swells of each point", columns, rows)


def _notes_blocks(results: Sequence[PeriodResult]) -> list[Block]:
    """Doubts first. A note that several points share stands once."""
    doubts = {doubt.text for result in results for week in result.weeks for doubt in week.doubts}
    points, weeks = defaultdict(list), defaultdict(set)
    for result in results:
        for note in result.notes:
            points[note.text].append(result.point)
            weeks[note.text].update(note.weeks)
    lines = []
    for text in sorted(points, key=lambda text: text not in doubts):
        where = f"{listed(points[text], most=4)}, within " * (len(results) > 1)
        lines.append(f"{where}{week_ranges(sorted(weeks[text]))}: {text}")
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = [f"And {len(lines) - _MOST_NOTES:,} more; the XLSX and CSV files hold all."]
    return [Bullets(lines)] if lines else []


def _notes_table(results: Sequence[PeriodResult]) -> Table:
    rows: Rows = [[r.point, week_ranges(note.weeks, None), note.text] for r in results for note in r.notes]
    return Table("notes", "Doubts and notes", [Column("Point"), Column("Weeks"), Column("Note")], rows)


def period_title(period: CalendarPeriod) -> str:
    first, last = period.weeks[0], period.weeks[-1]
    days = f"{day_title(first.first_day)} to {day_title(last.last_day)}"
    return f"{period.label}: weeks {first.label[-3:]} to {last.label[-3:]}, {days}"


def period_document(
    period: CalendarPeriod,
    results: Sequence[PeriodResult],
    now: datetime,
    *,
    of_point: bool,
    revision: Revision | None = None,
) -> Document:
    results = worst_first(results)
    opening: list[Block] = [point_callout(results[0]) if of_point else network_callout(results)]
    if revision and revision.number > 1:
        headline = f"Revision {revision.number} replaces the earlier report"
        opening.append(Callout("caution", headline, [f"The earlier report said: {revision.earlier}"]))
    rules = f"Rule sets: {listed(sorted({name for result in results for name in result.rules}), most=20)}."
    calendar = calendar_figures([(result.point, result.weeks) for result in results])
    points, weeks = points_table(results), weeks_table(results)
    sections = [
        Section(
            "", [*opening, _tiles(results), *(calendar if of_point else []), *_margin_figure(period, results)]
        ),
        Section("Doubts and notes", _notes_blocks(results) if of_point else []),
        Section("Weeks", [weeks]) if of_point else Section("Verdicts", [points, *calendar]),
        Section("Doubts and notes", [] if of_point else _notes_blocks(results)),
        Section("Frequency", _frequency_blocks(period, results)),
        Section("Dips, swells and interruptions", _event_blocks(results)),
        Section("Method", [Bullets([rules, *_METHOD])]),
    ]
    marks = stamps(
        any(result.simulated for result in results), revision=revision.number if revision else None
    )
    if any(result.provisional for result in results):
        marks.append(f"Provisional: {period.kind} not closed")
    return Document(
        kind=f"{_KINDS[period.kind]} power quality report",
        title=(results[0].name or results[0].point) if of_point else "Network",
        subtitle=period_title(period),
        stamps=marks,
        sections=[section for section in sections if section.blocks],
        data=[*([points] if of_point else [weeks, _dip_classes_table(results)]), _notes_table(results)],
        footer=footer(now),
    )
