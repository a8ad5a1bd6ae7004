"""Who causes how much flicker where: a row for each point and a column for each source."""

from pqnet_central.analysis.location.results import Location, Source
from pqnet_central.reports.document import Block, Cell, Column, Table, Value
from pqnet_central.reports.shares import SHARE_NOTE, share_text, source_name
from pqnet_central.reports.wording import PointLink

_MOST_COLUMNS, _MOST_ROWS = 6, 40
_MAIN_CAUSE = 0.5


def matrix_blocks(location: Location, link: PointLink) -> list[Block]:
    if not location.sources:
        return []
    columns = [Column("Point"), Column("Plt 95 %", 2)]
    columns += [
        Column(source_name(each.number, each.feeder_point, each.bus), export_only=index >= _MOST_COLUMNS)
        for index, each in enumerate(location.sources)
    ]
    rows: list[list[Cell | Value]] = [
        [
            Cell(point.point, link=link(point.point)),
            point.plt95,
            *(_cell(source, point.point) for source in location.sources),
            100 * point.background_share,
        ]
        for point in sorted(location.points, key=lambda point: -point.pst95)
    ]
    note = SHARE_NOTE + " The XLSX and CSV files hold all sources." * (len(location.sources) > _MOST_COLUMNS)
    return [
        Table(
            "matrix", "Who causes how much where (%)", [*columns, Column("Rest", 0)], rows, note, _MOST_ROWS
        )
    ]


def matrix_data(location: Location) -> list[Table]:
    """The same as numbers, for the spreadsheets."""
    rows: list[list[Cell | Value]] = [
        [source.number, point, source.share_basis.get(point), 100 * low, 100 * high]
        for source in location.sources
        for point, (low, high) in source.share_ranges.items()
    ]
    columns = [Column(title) for title in ("Source", "Point", "Basis", "From (%)", "To (%)")]
    return [Table("share_ranges", "Ranges of the shares", columns, rows)] if rows else []


def _cell(source: Source, point: str) -> Cell:
    share = source.shares.get(point)
    text = share_text(share, source.share_ranges.get(point), source.share_basis.get(point, "inferred"))
    return Cell(text, "bad" if (share or 0) >= _MAIN_CAUSE else None)
