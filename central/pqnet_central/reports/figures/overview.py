"""A network of any size as a map, or as a web where it has no coordinates. Only what matters is named."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pqnet_central.reports.figures import canvas, layout
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.figures.grid import ARROWHEAD, FLOW, NEAR_LIMIT, SOURCE, Grid
from pqnet_central.reports.figures.layout import Floats
from pqnet_central.reports.text import shortened

_MOST_NAMES = 14
_TALLEST, _MARGIN = 4.6, 0.3  # inches


def _places(grid: Grid) -> Floats:
    """In inches from the lower left corner."""
    if grid.is_mapped:
        latitude, longitude = np.array([(bus.latitude, bus.longitude) for bus in grid.busbars], dtype=float).T
        places = layout.projected(latitude, longitude, grid.graph)
    else:
        places = layout.spread(grid.graph)
    size = np.maximum(np.ptp(places, axis=0), 1e-9)
    room = np.array([canvas.WIDTH, _TALLEST]) - 2 * _MARGIN
    scale = min(room / size) if grid.is_mapped else room / size  # only a map has a shape to keep
    places = (places - places.min(axis=0)) * scale
    return np.asarray(places + np.array([(canvas.WIDTH - places[:, 0].max()) / 2, _MARGIN]))


def _draw_links(axes: Axes, grid: Grid, places: Floats) -> None:
    ends = np.array([(link.start, link.end) for link in grid.links], dtype=int).reshape(-1, 2)
    # One path with breaks: thousands of separate lines would make the file large and slow.
    path = np.concatenate([places[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*path.T, color="#c3cad2", linewidth=0.35 if len(ends) > 500 else 0.6, zorder=1)


def _draw_flows(axes: Axes, grid: Grid, places: Floats) -> None:
    """The steadiest flows get their arrowheads first, and a head that would cover another is left out."""
    size = 0.035 if len(places) > 500 else 0.055
    lines, heads, middles = [], [], np.zeros(0, dtype=complex)
    for link in sorted((link for link in grid.links if link.flow), key=lambda link: -abs(link.flow)):
        first, last = (complex(*places[bus]) for bus in (link.start, link.end)[:: 1 if link.flow > 0 else -1])
        lines += [first, last, complex(np.nan, np.nan)]
        middle = (first + last) / 2
        if abs(last - first) > size and not (np.abs(middles - middle) < 3 * size).any():
            middles = np.append(middles, middle)
            head = middle + size * ARROWHEAD * (last - first) / abs(last - first)
            heads.append(np.column_stack([head.real, head.imag]))
    axes.plot(np.real(lines), np.imag(lines), color=FLOW, linewidth=18 * size, zorder=2)
    axes.add_collection(PolyCollection(heads, facecolors=FLOW, linewidths=0, zorder=5))


def _draw_busbars(axes: Axes, grid: Grid, places: Floats) -> None:
    size = float(np.clip(110 / np.sqrt(len(places)), 3, 7))
    colours = np.array([bus.colour for bus in grid.busbars])
    severity = np.array([bus.severity for bus in grid.busbars])
    for colour in dict.fromkeys(colours[np.argsort(severity)]):
        chosen = colours == colour
        worst = severity[chosen].max()
        marker, scale = ("o", 0.45) if worst < 0 else ("s", 1.1) if worst > 1 else ("o", 1)
        axes.plot(*places[chosen].T, marker, color=colour, ms=size * scale, mec="white", mew=0.3, zorder=3)
    possible = places[[bool(bus.candidate) for bus in grid.busbars]]
    axes.plot(*possible.T, "o", mfc="none", mec=SOURCE, mew=0.8, markersize=size + 3.5, zorder=6)
    sources = places[[bool(bus.source) for bus in grid.busbars]]
    axes.plot(*sources.T, "*", color=SOURCE, mec="white", mew=0.6, markersize=14, zorder=7)


def _draw_names(axes: Axes, grid: Grid, places: Floats) -> None:
    """Sources first, then the worst busbars, each at the first side of its mark that is still free."""
    order = sorted(range(len(places)), key=lambda n: (not grid.busbars[n].source, -grid.busbars[n].severity))
    taken = [(*places[n], 0.2) for n in order if grid.busbars[n].source]
    for number in order[:_MOST_NAMES]:
        bus, (x, y) = grid.busbars[number], places[number]
        if not bus.source and bus.severity <= NEAR_LIMIT and len(places) > _MOST_NAMES:
            break
        words = f"{bus.source}: {shortened(bus.name, 24)}" if bus.source else shortened(bus.name, 24)
        width = (0.064 if bus.source else 0.056) * len(words)
        reach = width / 2 + 0.11
        for at, level in ((x + reach, y), (x - reach, y), (x, y + 0.17), (x, y - 0.17)):
            clear = all(abs(at - a) > (width + w) / 2 or abs(level - b) > 0.14 for a, b, w in taken)
            if clear and width / 2 < at < canvas.WIDTH - width / 2:
                taken.append((at, level, width))
                colour, weight = (SOURCE, "bold") if bus.source else (canvas.INK, "normal")
                label = axes.text(
                    at, level, words, ha="center", va="center", size=6.5, color=colour, zorder=8
                )
                label.set(weight=weight, bbox={"facecolor": "white", "alpha": 0.82, "pad": 1})
                break


@as_svg
def overview_diagram(grid: Grid) -> Figure:
    places = _places(grid)
    height = places[:, 1].max() + _MARGIN
    figure, axes = new_plot(height + 0.26, left=0, right=0, bottom=0, top=0.26)
    axes.set(xlim=(0, canvas.WIDTH), ylim=(0, height))
    axes.set_axis_off()
    _draw_links(axes, grid, places)
    _draw_flows(axes, grid, places)
    _draw_busbars(axes, grid, places)
    _draw_names(axes, grid, places)
    add_legend(figure, grid.legend())
    return figure
