"""Quantities over a week, with flagged and missing spans in plain sight."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pqnet_central.reports.figures import canvas
from pqnet_central.reports.figures.canvas import add_legend, as_svg, new_plot
from pqnet_central.reports.text import shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_MOST_WHOLE_STEPS = 1100
_SLACK = 60  # seconds: other meters' stamps drift, and that is no gap


@dataclass(frozen=True)
class TimeAxis:
    """From `start` to `end` in seconds since 1970, with the spans that are flagged or have no record."""

    start: float
    end: float
    zone: tzinfo
    flagged: Sequence[tuple[float, float]] = ()
    missing: Sequence[tuple[float, float]] = ()

    def midnights(self) -> list[datetime]:
        first, last = (datetime.fromtimestamp(each, self.zone).date() for each in (self.start, self.end))
        days = (first + timedelta(days=count) for count in range((last - first).days + 1))
        return [datetime.combine(day, time(), self.zone) for day in days]


@dataclass(frozen=True)
class PlottedSeries:
    """Values that each hold from `starts` to `ends`. Those `left_out` of the verdict are drawn as dots."""

    label: str
    starts: Floats
    ends: Floats
    values: Floats
    left_out: Flags


def merged_spans(starts: Floats, ends: Floats) -> list[tuple[float, float]]:
    """The union of intervals that are sorted by their start."""
    if not len(starts):
        return []
    reach = np.maximum.accumulate(ends)
    opens = np.concatenate([[True], starts[1:] > reach[:-1] + _SLACK])
    return list(zip(starts[opens].tolist(), reach[np.roll(opens, -1)].tolist(), strict=True))


def gaps(spans: Sequence[tuple[float, float]], start: float, end: float) -> list[tuple[float, float]]:
    """What the merged `spans` leave uncovered."""
    edges = [start, *(edge for span in spans for edge in span), end]
    return [
        (since, until) for since, until in zip(edges[::2], edges[1::2], strict=True) if until - since > _SLACK
    ]


def value_range(
    traces: Sequence[PlottedSeries], limits: Sequence[float], from_zero: bool
) -> tuple[float, float]:
    """The axis fits the limits and the values that count: one flagged spike must not flatten the week."""
    counted = np.concatenate([trace.values[~trace.left_out] for trace in traces])
    if not np.isfinite(counted).any():
        counted = np.concatenate([trace.values for trace in traces])
    shown = np.concatenate([counted[np.isfinite(counted)], limits, [0.0] if from_zero else []])
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 1.0)
    room = 0.12 * (high - low) or 0.1 * abs(high) or 1.0
    return (0.0 if from_zero and low >= 0 else low - room), high + room


def _draw_days(axes: Axes, timeline: TimeAxis) -> None:
    midnights = timeline.midnights()
    edges = [midnight.timestamp() for midnight in midnights]
    days = [
        midnight for midnight in midnights if timeline.start <= midnight.timestamp() + 43200 < timeline.end
    ]
    axes.set_xticks(
        [day.timestamp() + 43200 for day in days], [f"{day:%a} {day.day} {day:%b}" for day in days]
    )
    axes.tick_params(axis="x", length=0, pad=5)
    axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), color=canvas.RULE, linewidth=0.5, zorder=0)
    axes.set_xlim(timeline.start, timeline.end)


def _shade(axes: Axes, timeline: TimeAxis) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    kinds = ((timeline.missing, canvas.MISSING, "No record"), (timeline.flagged, canvas.FLAGGED, "Flagged"))
    for spans, colour, label in kinds:
        if spans:
            bars = [(start, end - start) for start, end in spans]
            # The edge keeps a single interval visible.
            axes.broken_barh(
                bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, linewidth=0.7, zorder=0.2
            )
            entries.append((canvas.swatch(colour), label))
    return entries


def _steps(trace: PlottedSeries) -> tuple[Floats, Floats]:
    """Level pieces, joined only where one interval follows another."""
    values = np.where(trace.left_out, np.nan, trace.values)
    x = np.column_stack([trace.starts, trace.ends]).ravel()
    breaks = 2 * (np.flatnonzero(trace.starts[1:] > trace.ends[:-1] + _SLACK) + 1)
    return np.insert(x, breaks, np.nan), np.insert(np.repeat(values, 2), breaks, np.nan)


def _draw_left_out(axes: Axes, traces: Sequence[PlottedSeries], unit: str) -> list[tuple[Artist, str]]:
    x = np.concatenate([(trace.starts + trace.ends)[trace.left_out] / 2 for trace in traces])
    y = np.concatenate([trace.values[trace.left_out] for trace in traces])
    if not np.isfinite(y).any():
        return []
    low, high = axes.get_ylim()
    (dots,) = axes.plot(x, y, ".", color=canvas.SOFT, markersize=2.5)
    for beyond, edge, marker, pick in ((y > high, high, "^", np.argmax), (y < low, low, "v", np.argmin)):
        if not beyond.any():
            continue
        axes.plot(x[beyond], np.full(beyond.sum(), edge), marker, color=canvas.SOFT, ms=3.5, clip_on=False)
        at, value = x[beyond][pick(y[beyond])], y[beyond][pick(y[beyond])]
        side = -1 if at > np.mean(axes.get_xlim()) else 1
        axes.annotate(
            f"left out: {'up' if marker == '^' else 'down'} to {round(value, 2):.6g} {unit}".strip(),
            (at, edge),
            (6 * side, -5 if marker == "^" else 5),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=6.5,
            bbox={"facecolor": "white", "alpha": 0.85, "pad": 1},
        )
    return [(dots, "Left out")]


@as_svg
def time_plot(
    timeline: TimeAxis,
    traces: Sequence[PlottedSeries],
    name: str,
    unit: str = "",
    limits: Mapping[str, Sequence[float]] | None = None,
    from_zero: bool = True,
) -> Figure:
    """`limits` maps a legend entry to the levels that it stands for."""
    from matplotlib import rcParams
    from matplotlib.ticker import MaxNLocator

    # Unless they are thinned out, all lines over a week have the same steps, which then compress.
    rcParams["path.simplify"] = any(len(trace.values) > _MOST_WHOLE_STEPS for trace in traces)
    figure, axes = new_plot(1.72)
    entries: list[tuple[Artist, str]] = []
    for trace, colour in zip(traces, canvas.SERIES, strict=False):
        entries.append((axes.plot(*_steps(trace), color=colour, linewidth=0.7)[0], trace.label))
    for (label, levels), dashes in zip((limits or {}).items(), ("--", ":", "-."), strict=False):
        lines = [axes.axhline(level, color=canvas.BAD, linestyle=dashes, linewidth=0.9) for level in levels]
        entries.append((lines[0], label))
    axes.set_ylim(
        value_range(traces, [each for group in (limits or {}).values() for each in group], from_zero)
    )
    entries += _shade(axes, timeline) + _draw_left_out(axes, traces, unit)
    _draw_days(axes, timeline)
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
    axes.set_ylabel(f"{name} ({unit})" if unit else name)
    add_legend(figure, entries)
    return figure


@as_svg
def activity_plot(timeline: TimeAxis, traces: Sequence[PlottedSeries]) -> Figure:
    """One lane a trace, each scaled to its own peak. Where a value is unknown the lane is grey."""
    figure, axes = new_plot(0.4 + 0.5 * len(traces), left=1.35, top=0.08)
    for lane, trace in enumerate(traces):
        known = np.isfinite(trace.values)
        x, y = _steps(trace)
        peak = trace.values[known].max(initial=0) or 1
        axes.fill_between(x, -lane, 0.85 * y / peak - lane, color=canvas.SERIES[lane % len(canvas.SERIES)])
        unknown = gaps(merged_spans(trace.starts[known], trace.ends[known]), timeline.start, timeline.end)
        axes.broken_barh(
            [(since, until - since) for since, until in unknown], (-lane, 0.85), color=canvas.MISSING
        )
        axes.axhline(-lane, color=canvas.SOFT, linewidth=0.4)
    labels = ["\n".join(shortened(part, 20) for part in trace.label.split(": ", 1)) for trace in traces]
    axes.set_yticks(0.4 - np.arange(len(traces)), labels)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(1 - len(traces), 1)
    _draw_days(axes, timeline)
    return figure
