"""Where the week's flicker came from, the sources' shares, and the dips that several points saw."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

import numpy as np

from pqnet_central.analysis.location.results import Location, Source
from pqnet_central.reports.document import (
    Block,
    Bullets,
    Callout,
    Cell,
    Column,
    Figure,
    Paragraph,
    Section,
    Table,
    Value,
)
from pqnet_central.reports.figures.bars import shares_plot
from pqnet_central.reports.figures.timelines import PlottedSeries, TimeAxis, activity_plot
from pqnet_central.reports.network.matrix import matrix_blocks, matrix_data
from pqnet_central.reports.text import counted, duration, listed
from pqnet_central.reports.wording import CANNOT_TELL, PointLink
from pqnet_schema.records import INTERVAL_SECONDS

_MOST_BARS, _MOST_ROWS, _MOST_WARNINGS = 20, 25, 6

Rows = list[list[Cell | Value]]


def place_text(source: Source) -> str:
    """What to print as a source's place."""
    return source.likely_bus or ("Outside the model" if source.through else CANNOT_TELL)


def _name(source: Source) -> str:
    return f"Source {source.number}" + (f": {bus}" if (bus := source.likely_bus) else "")


def sources_callout(location: Location) -> Callout:
    if location.outcome == "quiet":
        return Callout("good", "No flicker source stands out", [location.summary])
    if not location.sources:
        return Callout("caution", "Too little data to locate flicker sources", [location.summary])
    lines = [f"{source.number}. {source.summary}" for source in location.sources]
    return Callout("neutral", f"{counted(len(location.sources), 'flicker source')} found", lines)


def warning_blocks(location: Location) -> list[Block]:
    texts = [warning.text for warning in location.warnings]
    if len(texts) > _MOST_WARNINGS:
        more = len(texts) - _MOST_WARNINGS + 1
        texts = [*texts[: _MOST_WARNINGS - 1], f"{more:,} more remarks are in the XLSX and CSV files."]
    return [Callout("caution", "Remarks on the search for sources", texts)] if texts else []


def _sources_table(location: Location) -> Table:
    columns = [
        Column("Source", 0),
        Column("Most likely at"),
        Column("Confidence"),
        Column("Cannot be ruled out"),
    ]
    columns += [Column("Active (% of week)", 0), Column("Strongest at"), Column("Its Pst there", 2)]
    rows: Rows = [
        [
            source.number,
            place_text(source),
            Cell(source.confidence.capitalize(), "caution" if source.confidence == "low" else None),
            listed([each.bus for each in source.candidates if each.bus != source.likely_bus], most=8) or None,
            source.active_percent,
            source.loudest_point,
            source.pst95,
        ]
        for source in location.sources
    ]
    return Table("sources", "", columns, rows, "A source's Pst is the 95 % value while it was active.")


def _evidence(source: Source) -> str:
    settle = (
        [f"A monitor at {source.next_monitor} would help most to locate it."] if source.next_monitor else []
    )
    return " ".join([f"Source {source.number}.", *source.reasons, *settle])


def _activity_figure(location: Location, zone: tzinfo) -> Figure:
    timeline = TimeAxis(location.start.timestamp(), location.end.timestamp(), zone)
    traces = []
    for source in location.sources:
        values = np.array(source.activity, dtype=float)
        starts = timeline.start + INTERVAL_SECONDS * np.arange(len(values), dtype=float)
        traces.append(
            PlottedSeries(
                _name(source), starts, starts + INTERVAL_SECONDS, values, np.zeros(len(values), bool)
            )
        )
    caption = f"Each source's own Pst, scaled to its peak; grey where it is unknown. Times are {zone}."
    return Figure("When each source was active", partial(activity_plot, timeline, traces), caption)


def _shares_figure(location: Location) -> Figure:
    worst = sorted(location.points, key=lambda point: -point.pst95)[:_MOST_BARS]
    names = [point.point for point in worst]
    shares = {_name(source): [source.shares.get(name, 0.0) for name in names] for source in location.sources}
    which = "Points" if len(worst) == len(location.points) else f"The {len(worst)} points with most flicker,"
    caption = f"{which} in order of their Pst. Sources are summed with exponent {location.exponent:.3g}."
    if any(name not in source.shares for source in location.sources for name in names):
        caption += " A share that Pst cannot settle is not drawn; its range is in the XLSX and CSV files."
    draw = partial(shares_plot, names, shares, "Share of the point's flicker (%)")
    return Figure("Whose flicker each point sees", draw, caption)


def _relief_table(location: Location, link: PointLink) -> Table:
    pairs = [(each, source) for source in location.sources for each in source.relief if each.failing]
    pairs = [(each, source) for each, source in pairs if each.plt95 - each.plt95_without >= 0.005]
    rows: Rows = []
    for each, source in sorted(
        pairs, key=lambda pair: (-pair[0].plt95, pair[0].point, pair[0].plt95_without)
    ):
        passes = each.limit is not None and each.plt95_without <= each.limit
        rows.append(
            [
                *(Cell(each.point, link=link(each.point)), each.plt95, each.limit, _name(source)),
                *(100 * source.shares.get(each.point, 0.0), each.plt95_without),
                Cell("Within limit", "good") if passes else "Still above",
            ]
        )
    columns = [Column("Point"), Column("Plt 95 %", 2), Column("Limit", 2), Column("Without")]
    columns += [Column("Its share (%)", 0), Column("Plt 95 % without it", 2), Column("Would be")]
    note = "Estimates. A source that makes no difference at a point is not listed."
    return Table(
        "relief", "Points over their Plt limit, without each source", columns, rows, note, _MOST_ROWS
    )


def _transfer_table(location: Location) -> Table:
    columns = [Column("Source", 0), Column("From"), Column("To"), Column("Coefficient", 2)]
    columns += [Column("95 % interval from", 2), Column("to", 2), Column("Intervals", 0)]
    rows: Rows = [
        [each.source, each.from_point, each.to_point, each.coefficient, each.low, each.high, each.intervals]
        for each in sorted(location.transfer, key=lambda each: -each.coefficient)
    ]
    note = "The source's own flicker at the second point over that at the first."
    return Table("transfer", "Transfer coefficients", columns, rows, note, _MOST_ROWS)


def sources_section(location: Location, zone: tzinfo, link: PointLink) -> Section:
    blocks: list[Block] = []
    if location.sources:
        blocks += [_sources_table(location), Bullets([_evidence(source) for source in location.sources])]
        blocks += [*matrix_blocks(location, link), _activity_figure(location, zone), _shares_figure(location)]
        blocks += [
            table for table in (_relief_table(location, link), _transfer_table(location)) if table.rows
        ]
    return Section("The sources and their shares", blocks)


def incidents_section(location: Location, zone: tzinfo) -> Section:
    if not location.incidents:
        words = "No dip or interruption was seen at several points at once. Each point's report has its own."
        return Section("Dip incidents", [Paragraph(words)])
    rows: Rows = [
        [
            incident.start.astimezone(zone),
            None if incident.duration is None else duration(incident.duration),
            len(incident.points),
            incident.points[0].point,
            incident.points[0].residual_percent,
            incident.origin_bus or CANNOT_TELL,
            incident.reason,
        ]
        for incident in location.incidents
    ]
    columns = [
        Column("Start"),
        Column("Duration", 0),
        Column("Points", 0),
        Column("Deepest at", export_only=True),
    ]
    columns += [Column("Voltage left (%)", 1, export_only=True), Column("Likely origin"), Column("Why")]
    note = f"Dips seen at several points within moments are one incident. Times are {zone}."
    return Section("Dip incidents", [Table("incidents", "", columns, rows, note, _MOST_ROWS)])


def _records_table(name: str, title: str, fields: Sequence[str], rows: Rows) -> list[Table]:
    return [Table(name, title, [Column(field) for field in fields], rows)] if rows else []


def _share_row(source: Source, point: str) -> list[Cell | Value]:
    parts = (source.shares.get(point), *source.share_ranges.get(point, (None, None)))
    return [source.number, point, *(None if part is None else 100 * part for part in parts)]


def location_data(location: Location) -> list[Table]:
    """The full lists behind the report's summaries."""
    sources = location.sources
    candidates: Rows = [[s.number, c.bus, c.score, c.reason] for s in sources for c in s.candidates]
    shares: Rows = [_share_row(s, point) for s in sources for point in s.shares | s.share_ranges]
    share_fields = ("Source", "Point", "Share (%)", "At least (%)", "At most (%)")
    flows: Rows = [
        [f.point, f.bus, f.branch, f.feeder, f.watts, f.towards_bus_percent, f.away_percent]
        for f in location.flows
    ]
    flow_fields = ("Point", "Bus", "Branch", "Feeder", "Leaving the bus (W)", "Towards it (%)", "Away (%)")
    remarks: Rows = [[warning.point, warning.text] for warning in location.warnings]
    return [
        *_records_table("candidates", "Possible places", ("Source", "Bus", "Score", "Reason"), candidates),
        *_records_table("shares", "Shares of each point's flicker", share_fields, shares),
        *matrix_data(location),
        *_records_table("flows", "Flicker flow", flow_fields, flows),
        *_records_table("remarks", "Remarks on the data", ("Point", "Remark"), remarks),
    ]
