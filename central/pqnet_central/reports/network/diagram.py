"""The network's diagram: flicker severity on its busbars, flicker flow on its branches."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from statistics import fmean

from pqnet_central.analysis.location.results import Flow, Location
from pqnet_central.reports.document import Figure
from pqnet_central.reports.figures.grid import Diagram, DiagramBranch, DiagramBus
from pqnet_central.reports.figures.one_line import excerpt, fitting_rows, one_line_diagram
from pqnet_central.reports.figures.overview import overview_diagram
from pqnet_schema.network import Network

_MOST_EXCERPTS = 3
# An arrow needs this many percentage points more of the intervals one way than the other.
_CLEAR_MAJORITY = 20

Severity = Mapping[str, tuple[float, float | None]]
"""Plt and its limit, by point."""


def _lead(flow: Flow) -> float:
    """The share of intervals in which flicker left the busbar, less that in which it came in: -1 to 1."""
    lead = flow.away_percent - flow.towards_bus_percent
    return lead / 100 if abs(lead) >= _CLEAR_MAJORITY else 0.0


def _links(network: Network, location: Location | None) -> list[DiagramBranch]:
    number = {bus.id: index for index, bus in enumerate(network.buses)}
    flows = defaultdict(list)
    for flow in location.flows if location else ():
        flows[flow.branch].append(flow)
    links = []
    for branch in network.branches:
        leads = [_lead(flow) * (1 if flow.bus == branch.from_bus else -1) for flow in flows[branch.id]]
        agreed = leads and min(leads) * max(leads) >= 0
        links.append(
            DiagramBranch(number[branch.from_bus], number[branch.to_bus], fmean(leads) if agreed else 0.0)
        )
    return links


def network_grid(network: Network, severity: Severity, location: Location | None) -> Diagram:
    readings = defaultdict(list)
    for point in network.points:
        if point.id in severity:
            readings[point.bus].append(severity[point.id])
    placed, possible = defaultdict(list), defaultdict(list)
    for source in location.sources if location else ():
        likely = source.likely_bus
        placed[likely].append(str(source.number))
        for candidate in source.candidates:
            if candidate.bus != likely:
                possible[candidate.bus].append(str(source.number))
    fed = {infeed.bus for infeed in network.infeeds}

    def busbar(name: str, kv: float, latitude: float | None, longitude: float | None) -> DiagramBus:
        plt, limit = max(
            readings[name], key=lambda r: (r[0] / r[1] if r[1] else 0, r[0]), default=(None, None)
        )
        source, candidate = (f"Source {', '.join(at[name])}" if at[name] else "" for at in (placed, possible))
        return DiagramBus(name, kv, plt, limit, source, candidate, name in fed, latitude, longitude)

    busbars = [busbar(bus.id, bus.kv, bus.latitude, bus.longitude) for bus in network.buses]
    return Diagram(busbars, _links(network, location))


def _caption(grid: Diagram, detailed: bool) -> str:
    words = ["A busbar takes the colour of its worst point's weekly Plt."]
    if any(link.flow for link in grid.links):
        words.append("Arrows show the way that flicker mostly travelled on monitored branches.")
    if any(bus.candidate for bus in grid.busbars):
        words.append(f"{'Dashed boxes' if detailed else 'Rings'} are places where a source may be.")
    return " ".join(words)


def diagram_figures(grid: Diagram) -> list[Figure]:
    """A one-line diagram where one fits a page; otherwise an overview, and one around each main source."""
    if not grid.busbars:
        return []
    if grid.links and (rows := fitting_rows(grid)):
        return [Figure("Flicker on the network", partial(one_line_diagram, grid, rows), _caption(grid, True))]
    placing = "North is up." if grid.is_mapped else "Positions are schematic."
    caption = f"{_caption(grid, False)} {placing}"
    figures = [Figure("Flicker on the network", partial(overview_diagram, grid), caption)]
    sources = sorted((bus.source, number) for number, bus in enumerate(grid.busbars) if bus.source)
    for name, number in sources[:_MOST_EXCERPTS] if grid.links else ():
        part, rows = excerpt(grid, number)
        caption = f"The {len(part.busbars)} nearest busbars; branches that lead further are not drawn."
        figures.append(Figure(f"Around {name.lower()}", partial(one_line_diagram, part, rows), caption))
    return figures
