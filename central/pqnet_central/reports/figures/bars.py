"""Bar charts: a spectrum against its limits, rankings, and shares of a whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.reports.figures import canvas
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.text import shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@as_svg
def spectrum_plot(
    phases: Mapping[str, Mapping[int, float]], limits: Mapping[int, float], label: str
) -> Figure:
    """Each phase's value by harmonic order, under a mark at the order's limit."""
    from matplotlib.collections import PolyCollection

    figure, axes = new_plot(2.5, bottom=0.42)
    entries: list[tuple[Artist, str]] = []
    width = 0.78 / len(phases)
    for index, ((phase, values), colour) in enumerate(zip(phases.items(), canvas.SERIES, strict=False)):
        lefts = {order - 0.39 + index * width: value for order, value in values.items()}
        bars = [[(x, 0), (x, y), (x + width, y), (x + width, 0)] for x, y in lefts.items()]
        axes.add_collection(PolyCollection(bars, facecolors=colour, linewidths=0))
        entries.append((canvas.swatch(colour), phase))
    if limits:
        limited = np.array(list(limits))
        marks = axes.hlines(list(limits.values()), limited - 0.45, limited + 0.45, color=canvas.BAD, lw=1.3)
        entries.append((marks, "Limit"))
    last = max(order for values in (*phases.values(), limits) for order in values)
    highest = max(value for values in (*phases.values(), limits) for value in values.values())
    axes.set(xlim=(1.3, last + 0.7), ylim=(0, 1.08 * highest or 1), xlabel="Harmonic order", ylabel=label)
    axes.set_xticks(range(2, last + 1) if last <= 25 else range(3, last + 1, 2))
    axes.grid(axis="y")
    add_legend(figure, entries)
    return figure


def _named_rows(names: Sequence[str], label: str, top: float = 0.26) -> tuple[Figure, Axes]:
    names = [shortened(name, 32) for name in names]
    left = 0.25 + 0.066 * max(map(len, names))
    figure, axes = new_plot(0.5 + top + 0.19 * len(names), left=left, bottom=0.42, right=0.2, top=top)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(axis="y", length=0, labelcolor=canvas.INK)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    axes.grid(axis="x")
    return figure, axes


@as_svg
def ranking_plot(
    rows: Sequence[tuple[str, float, str]],
    label: str,
    limit: tuple[str, float] | None = None,
    least_top: float = 0,
) -> Figure:
    """Rows of name, value and the words at the bar's end. Bars beyond `limit` are red."""
    figure, axes = _named_rows([name for name, _, _ in rows], label, top=0.26 if limit else 0.05)
    values = [value for _, value, _ in rows]
    colours = [canvas.BAD if limit and value > limit[1] else canvas.ACCENT for value in values]
    bars = axes.barh(range(len(rows)), values, height=0.66, color=colours)
    axes.bar_label(
        bars, [words for _, _, words in rows], padding=3, fontsize=6.5, bbox={"fc": "white", "pad": 0.8}
    )
    if limit:
        add_legend(figure, [(axes.axvline(limit[1], color=canvas.INK, linestyle="--"), limit[0])])
    axes.set_xlim(0, 1.16 * max(*values, least_top, limit[1] if limit else 0) or 1)
    return figure


@as_svg
def shares_plot(names: Sequence[str], shares: Mapping[str, Sequence[float]], label: str) -> Figure:
    """Each name's bar split among the keys of `shares` (fractions); what is left over is background."""
    figure, axes = _named_rows(names, label, top=0.26 + 0.15 * (len(shares) // 4))
    rows, reached = range(len(names)), np.zeros(len(names))
    entries: list[tuple[Artist, str]] = []
    for index, (source, fractions) in enumerate(shares.items()):
        colour, percent = canvas.SERIES[index % len(canvas.SERIES)], 100 * np.asarray(fractions)
        bars = axes.barh(rows, percent, left=reached, height=0.72, color=colour)
        words = [f"{each:.0f}" if each >= 6 else "" for each in percent]
        axes.bar_label(bars, words, label_type="center", color="white", fontsize=6.5)
        entries.append((canvas.swatch(colour), shortened(source, 26)))
        reached = reached + percent
    axes.barh(rows, np.maximum(100 - reached, 0), left=reached, height=0.72, color=canvas.MISSING)
    axes.set_xlim(0, 100)
    add_legend(figure, [*entries, (canvas.swatch(canvas.MISSING), "Background")], min(len(entries) + 1, 4))
    return figure
