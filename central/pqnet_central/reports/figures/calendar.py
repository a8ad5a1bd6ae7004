"""Plots over the weeks of a month, a quarter or a year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle, groupby
from typing import TYPE_CHECKING

from pqnet_central.reports.figures import canvas
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.text import shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pqnet_schema.periods import Week

# The marks keep the calendar readable in grey print, and for readers who cannot tell red from green.
_STATES = {
    "pass": ("Pass", "#8cc7a6", ""),
    "doubted": ("Pass, with a doubt (?)", "#c4e2d1", "?"),
    "fail": ("Fail (x)", canvas.BAD, "x"),
    "insufficient_data": ("No verdict (–)", canvas.FLAGGED, "–"),
    "no_data": ("No records", canvas.MISSING, ""),
}
_ROW_HEIGHT = 0.145  # inches
_MOST_TICKS = 14


def _week_axis(axes: Axes, weeks: Sequence[Week]) -> None:
    step = 1 if len(weeks) <= _MOST_TICKS else 4
    places = range(0, len(weeks), step)
    axes.set_xticks(places, [f"{weeks[n].label[-3:]}\n{weeks[n].first_day:%d %b}" for n in places])
    axes.set_xlim(-0.5, len(weeks) - 0.5)


@as_svg
def calendar_plot(weeks: Sequence[Week], rows: Sequence[tuple[str, Sequence[str]]]) -> Figure:
    """A row for each name, with the state of each week: a verdict, `doubted` or `no_data`."""
    from matplotlib.collections import PolyCollection

    names = [shortened(name, 28) for name, _ in rows]
    left = 0.2 + 0.062 * max(map(len, names))
    figure, axes = new_plot(0.75 + _ROW_HEIGHT * len(rows), left=left, bottom=0.4, right=0.15)
    # Equal neighbours are one bar, which keeps the file of a large network small.
    bars, colours = [], []
    for y, (_, states) in enumerate(rows):
        x = -0.5
        for state, run in groupby(states):
            end = x + len(list(run))
            bars.append([(x, y - 0.42), (end, y - 0.42), (end, y + 0.42), (x, y + 0.42)])
            colours.append(_STATES[state][1])
            x = end
    axes.add_collection(PolyCollection(bars, facecolors=colours, linewidths=0))
    axes.vlines([n + 0.5 for n in range(len(weeks))], -0.5, len(rows) - 0.5, color="white", linewidth=0.8)
    for state, (_, _, mark) in _STATES.items():
        places = [(x, y) for y, (_, states) in enumerate(rows) for x, s in enumerate(states) if s == state]
        if mark and places:
            marker, colour = (
                {"?": "$?$", "–": "_"}.get(mark, mark),
                "white" if state == "fail" else canvas.INK,
            )
            axes.plot(*zip(*places, strict=True), ls="", marker=marker, ms=3.5, mew=0.5, color=colour)
    _week_axis(axes, weeks)
    axes.set_yticks(range(len(rows)), names, fontsize=6.5)
    axes.tick_params(axis="y", length=0, labelcolor=canvas.INK)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.spines[:].set_visible(False)
    add_legend(figure, [(canvas.swatch(colour), words) for words, colour, _ in _STATES.values()])
    return figure


@as_svg
def margin_plot(weeks: Sequence[Week], margins: Mapping[str, Sequence[float]]) -> Figure:
    """Each named series of weekly margins, in percent; NaN leaves a gap."""
    figure, axes = new_plot(2.5, bottom=0.4, top=0.26 + 0.15 * (len(margins) // 4), right=0.15)
    entries: list[tuple[Artist, str]] = []
    for (name, values), colour in zip(margins.items(), cycle(canvas.SERIES)):
        entries.append((axes.plot(values, marker="o", markersize=2.2, color=colour)[0], name))
    entries.append((axes.axhline(0, color=canvas.BAD, linestyle="--"), "Limit"))
    _week_axis(axes, weeks)
    axes.set_ylabel("Margin to the limit (%)")
    axes.grid(axis="y")
    add_legend(figure, entries, min(len(entries), 4))
    return figure
