"""A one-line diagram of a small network, with every busbar named."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.reports.figures import canvas, layout
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.figures.grid import ARROWHEAD, FLOW, SOURCE, Diagram, DiagramBranch, DiagramBus
from pqnet_central.reports.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ACROSS, _MOST_DOWN = 7, 8
# Inches, which are also the units of the axes.
_BOX_HEIGHT, _ROW_PITCH, _STUB, _LETTER = 0.42, 0.9, 0.07, 0.062

Rows = list[list[int]]
Place = tuple[float, float]


def fitting_rows(grid: Diagram, top: int | None = None) -> Rows | None:
    """The busbars in rows below `top` or the supply, or None where they would not fit a page."""
    count = len(grid.busbars)
    if count > _MOST_ACROSS * _MOST_DOWN:
        return None
    supply = np.array([bus.kv + 1e4 * bus.infeed for bus in grid.busbars])
    for root in np.argsort(-supply, kind="stable") if top is None else [top]:
        rows = layout.tiers(grid.graph, supply + 1e6 * (np.arange(count) == root))
        if len(rows) <= _MOST_DOWN and max(map(len, rows)) <= _MOST_ACROSS:
            return rows
    return None


def excerpt(grid: Diagram, centre: int) -> tuple[Diagram, Rows]:
    """As much of the network around one busbar as fits half a page."""
    for most in range(14, 1, -1):
        part = grid.around(centre, most)
        rows = fitting_rows(part, top=0)
        if rows and len(rows) <= 4:
            return part, rows
    return grid.around(centre, 1), [[0]]


def _places(grid: Diagram, rows: Rows, slot: float) -> dict[int, Place]:
    """Top middle of each box: under the busbars that feed it, as far as its neighbours allow."""
    places: dict[int, Place] = {}
    linked = grid.graph.toarray() > 0
    for depth, row in enumerate(rows):
        wanted = [np.mean([x for up, (x, _) in places.items() if linked[bus, up]] or [0]) for bus in row]
        offsets = slot * np.arange(len(row))
        shift = np.array(wanted) - offsets
        shift = (np.maximum.accumulate(shift) + np.minimum.accumulate(shift[::-1])[::-1]) / 2
        room = (canvas.WIDTH - 0.1 - slot) / 2
        x = np.clip(shift, -room, room - offsets[-1]) + offsets
        places |= {bus: (float(at), -depth * _ROW_PITCH) for bus, at in zip(row, x, strict=True)}
    middle = (min(x for x, _ in places.values()) + max(x for x, _ in places.values())) / 2
    return {bus: (x - middle, y) for bus, (x, y) in places.items()}


def _taps(grid: Diagram, places: dict[int, Place], width: float) -> dict[tuple[int, int], Place]:
    """Where each link meets each of its busbars: spread along the box, in the order of their other ends."""
    sides = defaultdict(list)
    for number, link in enumerate(grid.links):
        for here, there in ((link.start, link.end), (link.end, link.start)):
            across, up = np.subtract(places[there], places[here])
            # A link within the row takes the outermost tap, so that it crosses none that leads down.
            sides[here, up <= 0].append((across if up else 100 / across if across else 0, number))
    taps = {}
    for (bus, below), ends in sides.items():
        x, y = places[bus]
        for order, (_, number) in enumerate(sorted(ends), start=1):
            taps[number, bus] = (x + width * (order / (len(ends) + 1) - 0.5), y - below * _BOX_HEIGHT)
    return taps


def _route(start: Place, end: Place) -> list[Place]:
    (x1, y1), (x2, y2) = start, end
    if y1 == y2:
        sag = y1 - min(_STUB + 0.04 * abs(x2 - x1) + 0.03, 0.3)
        return [start, (x1, sag), (x2, sag), end]
    stub = math.copysign(_STUB, y2 - y1)
    return [start, (x1, y1 + stub), (x2, y2 - stub), end]


def _draw_link(axes: Axes, grid: Diagram, link: DiagramBranch, route: list[Place]) -> None:
    from matplotlib.patches import Circle, Polygon

    weight = grid.flow_weight(link)
    colour = FLOW if link.flow else "#8d98a4"
    axes.plot(*zip(*route, strict=True), color=colour, linewidth=0.7 + 1.3 * weight, zorder=1 + weight)
    first, last = (complex(*route[index]) for index in ((1, 2) if link.flow >= 0 else (2, 1)))
    heading = (last - first) / abs(last - first)
    transformer = grid.busbars[link.start].kv != grid.busbars[link.end].kv
    middle = (first + last) / 2
    if transformer:
        for step in (-0.027, 0.027):
            centre = middle + heading * (step - 0.07 * bool(link.flow))
            for fill, depth in (("white", 3), ("none", 4)):
                axes.add_patch(
                    Circle((centre.real, centre.imag), 0.043, fc=fill, ec=colour, lw=0.7, zorder=depth)
                )
    if link.flow:
        shape = ARROWHEAD * (0.045 + 0.03 * weight) + 0.1 * transformer
        head = middle + heading * shape
        axes.add_patch(Polygon(np.column_stack([head.real, head.imag]), color=FLOW, zorder=5))


def _draw_busbar(axes: Axes, bus: DiagramBus, place: Place, width: float) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Rectangle

    x, y = place
    wash = tuple(0.88 + 0.12 * part for part in to_rgb(bus.colour))
    corner = (x - width / 2, y - _BOX_HEIGHT)
    outline = SOURCE if bus.source or bus.candidate else "none"
    style = "-" if bus.source else (0, (2, 1.5))
    axes.add_patch(Rectangle(corner, width, _BOX_HEIGHT, fc=wash, ec=outline, lw=1.1, ls=style, zorder=6))
    axes.plot(
        [x - width / 2, x + width / 2], [y, y], color=bus.colour, lw=3.5, solid_capstyle="butt", zorder=7
    )
    letters = int(width / _LETTER)
    name = textwrap.wrap(
        shortened(bus.name, letters if bus.source or bus.candidate else 2 * letters - 4), letters
    )
    facts = f"{bus.kv:g} kV" + ("" if bus.plt is None else f" · Plt {bus.plt:.2f}")
    lines = [(part, canvas.INK, 6.5, "bold") for part in name[:2]] + [(facts, canvas.SOFT, 6.0, "normal")]
    if bus.source or bus.candidate:
        lines.append((f"★ {bus.source}" if bus.source else f"{bus.candidate}?", SOURCE, 6.5, "bold"))
    for index, (words, colour, size, weight) in enumerate(lines):
        at = y - _BOX_HEIGHT / 2 - 0.02 + 0.115 * ((len(lines) - 1) / 2 - index)
        axes.text(x, at, words, ha="center", va="center", color=colour, size=size, weight=weight, zorder=8)


@as_svg
def one_line_diagram(grid: Diagram, rows: Rows) -> Figure:
    slot = min((canvas.WIDTH - 0.1) / max(map(len, rows)), 1.75)
    width = min(slot - 0.1, 1.35)
    places = _places(grid, rows, slot)
    taps = _taps(grid, places, width)
    routes = {
        number: _route(taps[number, link.start], taps[number, link.end])
        for number, link in enumerate(grid.links)
        if link.start != link.end
    }
    last_row = -(len(rows) - 1) * _ROW_PITCH - _BOX_HEIGHT
    lowest = min([last_row, *(y - 0.06 for route in routes.values() for _, y in route)]) - 0.05
    figure, axes = new_plot(0.36 - lowest, left=0, right=0, bottom=0, top=0.26)
    axes.set(xlim=(-canvas.WIDTH / 2, canvas.WIDTH / 2), ylim=(lowest, 0.1))
    axes.set_axis_off()
    for number, route in routes.items():
        _draw_link(axes, grid, grid.links[number], route)
    for number, bus in enumerate(grid.busbars):
        _draw_busbar(axes, bus, places[number], width)
    add_legend(figure, grid.legend())
    return figure
