"""Phasor diagrams of an event: dashed before it, solid during it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.analysis.phasors import Phasors
from pqnet_central.reports.figures import canvas
from pqnet_central.reports.figures.canvas import add_legend, as_svg

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@as_svg
def phasor_plot(before: Phasors | None, during: Phasors | None, phases: Sequence[str]) -> Figure:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(canvas.WIDTH, 2.9))
    cycles = [(each, style) for each, style in ((before, "--"), (during, "-")) if each]
    kinds = [("voltage", "Voltage (V)"), ("current", "Current (A)")][: 1 + bool(len(cycles[0][0].current))]
    for column, (kind, title) in enumerate(kinds):
        axes = figure.add_axes((column / len(kinds), 0.12, 1 / len(kinds), 0.7), projection="polar")
        for cycle, style in cycles:
            for phasor, colour in zip(getattr(cycle, kind), canvas.SERIES, strict=False):
                angle, size, width = np.angle(phasor), abs(phasor), 1.8 if style == "-" else 1
                axes.plot(
                    [angle, angle],
                    [0, size],
                    style,
                    color=colour,
                    lw=width,
                    marker="o",
                    ms=2 * width,
                    markevery=[1],
                )
        axes.set_xticks(np.radians(range(0, 360, 60)), ["0°", "60°", "120°", "180°", "−120°", "−60°"])
        axes.set_ylim(bottom=0)
        axes.set_yticks(MaxNLocator(3).tick_values(*axes.get_ylim())[1:])
        axes.set_xlabel(title, labelpad=0)
    entries = [
        (Line2D([], [], color=colour, lw=1.8), name)
        for name, colour, _ in zip(phases, canvas.SERIES, cycles[0][0].voltage, strict=False)
    ]
    entries += [
        (Line2D([], [], color=canvas.INK, ls=style), "During" if style == "-" else "Before")
        for _, style in cycles
    ]
    add_legend(figure, entries)
    return figure
