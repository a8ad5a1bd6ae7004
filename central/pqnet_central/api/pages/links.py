"""Turns a report's numbers into links to the data behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pqnet_central.analysis.trend_quantities import trend_quantities
from pqnet_central.reports.document import Cell, Table, Value
from pqnet_schema.addresses import explore_address
from pqnet_schema.network import Point
from pqnet_schema.periods import Week


def with_links(table: Table, links: Mapping[int, Sequence[str | None]]) -> Table:
    """`links` gives, by a column's position, an address or None for each row. Empty cells stay plain."""

    def linked(row: int, column: int, each: Cell | Value) -> Cell | Value:
        cell = each if isinstance(each, Cell) else Cell(each)
        link = links[column][row] if column in links and cell.value is not None else None
        return replace(cell, link=link) if link else each

    rows = [
        [linked(row, column, each) for column, each in enumerate(cells)]
        for row, cells in enumerate(table.rows)
    ]
    return replace(table, rows=rows)


def trend_link(point: Point, week: Week, quantity: str | None = None) -> str:
    """A week's trend of the quantity that a check names. For a whole spectrum, the spectrum."""
    span = week.span(point.timezone)
    if quantity in ("u_harmonics", "i_harmonics"):
        return explore_address([point.id], span, [f"{quantity[0]}_thd"]) + "&view=spectrum"
    return explore_address(
        [point.id], span, [quantity] if quantity and quantity in trend_quantities() else []
    )
