"""A network of any size as a map, or as a web where it has no coordinates. Only what matters is named."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.reports.figures import canvas, layout
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.figures.grid import ARROWHEAD, FLOW, NEAR_LIMIT, SOURCE, Diagram
from pqnet_central.reports.figures.layout import Floats
from pqnet_central.reports.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES, _CROWDED = 30, 500
_TALLEST, _MARGIN = 4.6, 0.3  # inches


def _places(grid: Diagram) -> Floats:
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


def _draw_links(axes: Axes, grid: Diagram, places: Floats) -> None:
    ends = np.array([(link.start, link.end) for link in grid.links], dtype=int).reshape(-1, 2)
    # One path with breaks: thousands of separate lines would make the file large and slow.
    path = np.concatenate([places[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*path.T, color="#b4bdc7", linewidth=0.35 if len(places) > _CROWDED else 0.6, zorder=1)


def _draw_flows(axes: Axes, grid: Diagram, places: Floats) -> None:
    """The steadiest flows get their arrowheads first, and a head that would cover another is left out."""
    from matplotlib.collections import PolyCollection

    size = 0.035 if len(places) > _CROWDED else 0.055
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


def _draw_busbars(axes: Axes, grid: Diagram, places: Floats) -> None:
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


def _worth_naming(grid: Diagram, places: Floats) -> list[int]:
    """Sources, then the worst busbars. In a crowd, none well within its limit or close to a source."""
    buses = grid.busbars
    sources = [number for number, bus in enumerate(buses) if bus.source]
    judged = [number for number, bus in enumerate(buses) if bus.severity >= 0 and not bus.source]
    if len(buses) > _CROWDED:
        apart = np.linalg.norm(places[:, None] - places[sources], axis=-1).min(axis=1, initial=np.inf) > 0.5
        judged = [number for number in judged if apart[number] and buses[number].severity > NEAR_LIMIT]
    return [*sources, *sorted(judged, key=lambda number: -buses[number].severity)][:_MOST_NAMES]


def _draw_names(axes: Axes, grid: Diagram, places: Floats) -> None:
    """Each name goes to the free side of its mark on which it hides the fewest busbars and arrows."""
    taken = [(x, y, 0.2) for (x, y), bus in zip(places, grid.busbars, strict=True) if bus.source]
    arrows = [(places[link.start] + places[link.end]) / 2 for link in grid.links if link.flow]
    marks = np.vstack([places, *arrows])
    for number in _worth_naming(grid, places):
        bus, (x, y) = grid.busbars[number], places[number]
        words = f"{bus.source}: {shortened(bus.name, 24)}" if bus.source else shortened(bus.name, 24)
        width = (0.064 if bus.source else 0.056) * len(words)
        reach, rise = (width / 2 + 0.11, 0.17) if bus.source else (width / 2 + 0.08, 0.13)
        free = [
            (at, level)
            for at, level in ((x + reach, y), (x - reach, y), (x, y + rise), (x, y - rise))
            if width / 2 < at < canvas.WIDTH - width / 2
            and all(abs(at - a) > (width + w) / 2 or abs(level - b) > 0.12 for a, b, w in taken)
        ]
        if not free:
            continue
        hidden = (np.abs(marks[:, None] - free) < (width / 2 + 0.03, 0.09)).all(axis=-1).sum(axis=0)
        at, level = free[int(np.argmin(hidden))]
        taken.append((at, level, width))
        colour, weight = (SOURCE, "bold") if bus.source else (canvas.INK, "normal")
        label = axes.text(at, level, words, ha="center", va="center", size=6.5, color=colour, zorder=8)
        label.set(weight=weight, bbox={"facecolor": "white", "alpha": 0.82, "pad": 1})


@as_svg
def overview_diagram(grid: Diagram) -> Figure:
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
