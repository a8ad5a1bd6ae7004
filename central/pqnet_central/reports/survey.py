"""The survey's report, with the tables and charts of Farsadi and Kalenderli's national flicker survey."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial

from pqnet_central.analysis.dip_curves import CURVES
from pqnet_central.analysis.survey import SARFI_DAYS, ProblemShare, Survey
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
    Tone,
    Value,
)
from pqnet_central.reports.events import SARFI_NOTE, tolerance_figure
from pqnet_central.reports.figures.bars import ranking_plot
from pqnet_central.reports.period import calendar_figures
from pqnet_central.reports.text import counted, listed
from pqnet_central.reports.wording import footer, stamps, verdict_cell

_OUTCOMES: dict[str, tuple[str, Tone]] = {
    "problem": ("Problem", "bad"),
    "within_limit": ("Within limit", "good"),
    "undecided": ("Undecided", "caution"),
}
_MOST_BARS, _MOST_STATIONS, _MOST_POINTS, _MOST_TYPES_ACROSS = 30, 100, 250, 4

Rows = list[list[Cell | Value]]


def _opening(survey: Survey) -> Section:
    outcomes = [point.outcome for point in survey.points]
    problems, undecided = outcomes.count("problem"), outcomes.count("undecided")
    judged = len(outcomes) - undecided
    lines = [
        "A point is a problem when its Plt is above the limit for more of the week than its rules allow."
    ]
    stations = [station for station in survey.stations if station.outcome == "problem"]
    if worst := sorted(stations, key=lambda station: -(station.exceeded_percent or 0)):
        names = [f"{each.station} at {each.kv:g} kV ({each.exceeded_percent:.0f} %)" for each in worst]
        lines.append(f"Longest above the limit: {listed(names, most=5)}.")
    headline = f"Flicker is a problem at {problems or 'none'} of the {counted(judged, 'point')} judged"
    verdict = Callout("bad" if problems else "good", headline, lines)
    tiles = [
        Tile(f"{len(outcomes):,}", "points surveyed"),
        Tile(f"{problems:,}", "with a flicker problem", "bad" if problems else "neutral"),
        Tile(f"{judged - problems:,}", "within the limit", "good"),
        Tile(f"{undecided:,}", "undecided", "caution" if undecided else "neutral"),
    ]
    blocks: list[Block] = [
        verdict if judged else Callout("caution", "No point could be judged"),
        Tiles(tiles),
    ]
    return Section("", [*blocks, Bullets(survey.notes)] if survey.notes else blocks)


def _sites_table(survey: Survey) -> Table:
    """Voltage levels down and load types across, or the other way where there are too many types for that."""
    cells = {(_level(site.kv), site.load_type or "Total"): site for site in survey.sites}
    corner = "Voltage level"
    if len({kind for _, kind in cells}) > _MOST_TYPES_ACROSS + 1:
        corner, cells = "Load type", {(kind, level): site for (level, kind), site in cells.items()}
    down, across = (list(dict.fromkeys(keys)) for keys in zip(*cells, strict=True))
    columns = [Column(f"{key} {part}", 0) for key in across for part in ("NB", "NF")]
    rows: Rows = [
        [row, *(count for key in across for count in (cells[row, key].busbars, cells[row, key].feeders))]
        for row in down
    ]
    title = "Busbars and feeders by voltage level and load type"
    return Table("sites", title, [Column(corner), *columns], rows, "NB: busbars. NF: feeders.")


def _level(kv: float | None) -> str:
    return "Total" if kv is None else f"{kv:g} kV"


def _share_blocks(name: str, by: str, shares: Sequence[ProblemShare]) -> list[Block]:
    columns = [Column(by.capitalize()), *(Column(title, 0) for title in ("Judged", "Problems", "Undecided"))]
    rows: Rows = [[each.label, each.judged, each.problems, each.undecided, each.percent] for each in shares]
    table = Table(name, "", [*columns, Column("With a problem (%)", 1)], rows)
    bars = [(s.label, s.percent, f"{s.problems} of {s.judged}") for s in shares if s.percent is not None]
    draw = partial(ranking_plot, bars[:_MOST_BARS], "Points with a flicker problem (%)", least_top=50)
    return [Figure(f"By {by}", draw), table] if bars else [table]


def _station_blocks(survey: Survey, kv: float) -> list[Block]:
    stations = [station for station in survey.stations if station.kv == kv]
    means = {group.group: group.mean_short_circuit_mva for group in survey.groups if group.kv == kv}
    rows: Rows = [
        [
            each.rank,
            each.station,
            each.limit,
            Cell(each.exceeded_percent, "bad" if each.outcome == "problem" else None),
            each.short_circuit_mva,
            Cell((each.group or "undecided").capitalize(), _OUTCOMES[each.outcome][1]),
            means.get(each.group) if each.group else None,
            each.point,
        ]
        for each in stations
    ]
    columns = [Column("Rank", 0), Column("Station"), Column("Plt limit", 2), Column("Time above (%)", 2)]
    columns += [Column("Short circuit (MVA)", 0), Column("Group"), Column("Group mean (MVA)", 1)]
    columns += [Column("Worst point", export_only=True)]
    table = Table(f"stations-{kv:g}kV", f"Stations at {kv:g} kV", columns, rows, most_shown=_MOST_STATIONS)
    bars = [
        (s.station, s.exceeded_percent, f"{s.exceeded_percent:.1f}")
        for s in stations
        if s.rank and s.exceeded_percent
    ]
    if len(bars) < 3:
        return [table]
    checks = [point.plt for point in survey.points if point.kv == kv and point.plt]
    allowed = {100 - check.percentile for check in checks}
    limit = (f"Allowed: {min(allowed):g} %", min(allowed)) if len(allowed) == 1 else None
    draw = partial(ranking_plot, bars[:_MOST_BARS], "Time with Plt above the limit (% of the week)", limit)
    return [table, Figure(f"Stations at {kv:g} kV that went above the limit", draw)]


def _dip_blocks(survey: Survey) -> list[Block]:
    events = [event for point in survey.points for event in point.disturbances]
    days = counted(round(sum(point.monitored_days for point in survey.points)), "monitored point-day")
    rates = survey.sarfi_per_30_days
    if not events:
        return [Paragraph(f"None was recorded in {days}." if rates else "No point reports events.")]
    rows: Rows = [[f"SARFI {name}", count, rates.get(name)] for name, count in survey.sarfi.items()]
    columns = [Column("Index"), Column("All points", 0), Column(f"Per point and {SARFI_DAYS} days", 2)]
    bars = [(f"SARFI {name}", float(count), f"{count:,}") for name, count in survey.sarfi.items()]
    plot = Figure("SARFI", partial(ranking_plot, bars, "Events at all points"))
    return [
        Paragraph(f"{counted(len(events), 'event')}{f' in {days}' if rates else ''}, as seen at each point."),
        *([plot] if any(survey.sarfi.values()) else []),
        Table("sarfi", "", columns, rows, SARFI_NOTE),
        *(tolerance_figure(curve, events) for curve in CURVES),
    ]


def _points_table(survey: Survey) -> Table:
    hidden = ("Station", "Load type", "Device", "Rules", "End (UTC)", "Doubts")
    columns = [Column("Point"), Column("Voltage level"), Column("Start (UTC)"), Column("Coverage (%)", 1)]
    columns += [Column("Plt", 3), Column("Limit", 2), Column("Time above (%)", 1), Column("Outcome")]
    rows: Rows = [
        [
            *(each.point, _level(each.kv), each.start.astimezone(UTC), 100 * each.coverage),
            *(
                (each.plt.value, each.plt.limit, each.plt.exceeded_percent)
                if each.plt
                else (None, None, None)
            ),
            Cell(*_OUTCOMES[each.outcome]),
            *(each.station, each.load_type, each.device, each.rules, each.end.astimezone(UTC)),
            " ".join(each.doubts) or None,
        ]
        for each in survey.points
    ]
    columns += [Column(title, export_only=True) for title in hidden]
    note = "Plt is the percentile that the point's rules name, on the phase that was longest above the limit."
    return Table("points", "", columns, rows, note, _MOST_POINTS)


def _weeks_section(survey: Survey) -> Section:
    counts = [(each, Counter(week.verdict for week in each.weeks)) for each in survey.points]
    rows: Rows = [
        [
            p.point,
            verdict_cell(p.verdict or "no_data"),
            p.weeks_passed_percent,
            n["fail"],
            n["insufficient_data"],
        ]
        for p, n in counts
    ]
    columns = [Column("Point"), Column("Verdict"), Column("Weeks passed (%)", 1), Column("Failed", 0)]
    table = Table("weeks", "", [*columns, Column("No verdict", 0)], rows, most_shown=_MOST_POINTS)
    calendar = calendar_figures([(each.point, each.weeks) for each in survey.points])
    return Section("Weekly verdicts, on all quantities", [table, *calendar])


def survey_document(survey: Survey) -> Document:
    sections = [_opening(survey)]
    if survey.points:
        levels = dict.fromkeys(station.kv for station in survey.stations)
        ranking = Paragraph("A station stands for its worst point at each voltage level.")
        sections += [
            Section("What was measured", [_sites_table(survey)]),
            Section(
                "Share of points with a flicker problem",
                _share_blocks("by-voltage-level", "voltage level", survey.by_voltage_level)
                + _share_blocks("by-load-type", "load type", survey.by_load_type),
            ),
            Section(
                "Stations by time above the limit",
                [ranking, *(block for kv in levels for block in _station_blocks(survey, kv))],
            ),
            Section("Dips, swells and interruptions", _dip_blocks(survey)),
            Section("Points", [_points_table(survey)]),
        ]
        if survey.points[0].weeks:
            sections.append(_weeks_section(survey))
    return Document(
        kind="Flicker survey",
        title=survey.title,
        stamps=stamps(survey.simulated),
        sections=sections,
        footer=footer(datetime.now(UTC)),
    )
