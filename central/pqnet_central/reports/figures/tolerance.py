"""Events by duration and voltage, against what equipment should ride through."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.analysis.dip_curves import ToleranceCurve
from pqnet_central.analysis.dips import Disturbance
from pqnet_central.reports.figures import canvas
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_TICKS = {0.001: "1 ms", 0.01: "10 ms", 0.1: "100 ms", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min"}
_TICKS |= {3600: "1 h", 86400: "1 day"}
_MOST_VECTOR_MARKS = 2000


@as_svg
def tolerance_plot(curve: ToleranceCurve, events: Sequence[Disturbance]) -> Figure:
    from matplotlib.ticker import NullLocator

    figure, axes = new_plot(2.6, bottom=0.42, right=0.2)
    if not curve.upper:
        events = [event for event in events if event.kind != "swell"]
    shortest, longest = 0.001 if curve.upper else 0.005, 2 * max([50, *(event.seconds for event in events)])
    top = 1.05 * max([200 if curve.upper else 100, *(event.percent for event in events)])
    for corners, beyond in ((curve.lower, 0), (curve.upper, top)):
        if corners:
            seconds, percent = np.minimum(corners, [longest, np.inf]).T
            axes.fill_between(seconds, percent, beyond, color="#fcefed")
            (line,) = axes.plot(seconds, percent, color=canvas.INK, linewidth=1)
    entries: list[tuple[Artist, str]] = [(line, f"{curve.name} curve")]
    marks = np.array([(max(event.seconds, shortest), event.percent) for event in events]).reshape(-1, 2)
    outside = np.array([curve.is_outside(event.seconds, event.percent) for event in events], dtype=bool)
    for chosen, marker, colour, label in (
        (~outside, "o", canvas.ACCENT, "Inside"),
        (outside, "D", canvas.BAD, "Outside"),
    ):
        (dots,) = axes.plot(*marks[chosen].T, marker, color=colour, ms=4, mec="white", mew=0.3, clip_on=False)
        dots.set_rasterized(len(events) > _MOST_VECTOR_MARKS)
        entries.append((dots, f"{label} ({chosen.sum():,})"))
    axes.set_xscale("log")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(list(_TICKS), list(_TICKS.values()))
    axes.set(xlim=(shortest, longest), ylim=(0, top), xlabel="Duration", ylabel="Voltage (% of nominal)")
    axes.grid()
    add_legend(figure, entries)
    return figure
