"""Draws who causes a recording's flicker, and its envelope, Pinst and flicker power against time."""

import os
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pqnet.explain import caution_if_brief, explain_flicker
from pqnet.interface.figures import for_notebook
from pqnet.measuring.attribution_plot import attribution_panels
from pqnet.measuring.sections import heading, phase_names
from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.meter.measurement import Measurement, PhaseSeries, Traces
from pqnet_schema.errors import InputError
from pqnet_schema.record_arrays import phase_count
from pqnet_schema.record_columns import RecordColumns, as_datetime64

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = ("#0072b2", "#e69f00", "#009e73")
_COLUMNS = 1500  # a longer series is drawn by its extremes in this many slices
_TIME_UNITS = ((3 * 3600, 3600, "h"), (300, 60, "min"), (0, 1, "s"))  # from this duration, seconds, name


def check_plot_path(path: Path) -> None:
    """Fail now, rather than after a long measurement."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name ends in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written; name a file in a folder of your own")


def plot_flicker(measurement: Measurement, path: Path, title: str | None = None) -> None:
    """Write the plot of a measurement made with `trace=True`."""
    check_plot_path(path)
    if measurement.trace is None:
        raise InputError("a plot needs a measurement made with trace=True")
    figure = draw_measurement(measurement, title)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # such a letter of a name is drawn as a box
            figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def draw_measurement(measurement: Measurement, title: str | None = None) -> "Figure":
    """The traces if they were kept, else the ten-minute values and the events."""
    from matplotlib.figure import Figure

    trace, summary = measurement.trace, measurement.summary
    panels = _trace_panels(trace) if trace else _record_panels(measurement)
    answers = attribution_panels(measurement)
    height = 2.6 + 1.8 * len(panels) + 3 * bool(answers)
    figure = for_notebook(Figure(figsize=(11, height), layout="constrained"))
    grid = figure.add_gridspec(1 + bool(answers), height_ratios=[1.5] * bool(answers) + [len(panels) + 0.3])
    axes = grid[-1].subgridspec(len(panels), 1).subplots(sharex=True, squeeze=False)[:, 0]
    if answers:
        above = grid[0].subgridspec(1, len(answers)).subplots(squeeze=False)[0]
        for draw, panel in zip(answers, above, strict=True):
            draw(panel)
    _, unit, unit_name = next(choice for choice in _TIME_UNITS if summary.duration >= choice[0])
    names = phase_names(summary)
    for panel, (series, label, symbol) in zip(axes, panels, strict=True):
        scaled = PhaseSeries(series.seconds / unit, series.values)
        _draw(
            panel,
            _broken_at_gaps(_extremes(scaled), scaled.seconds) if trace else scaled,
            names,
            label,
            symbol,
        )
    if trace is None:
        _mark_events(axes[0], measurement, unit)
    if len(panels) > 1:
        axes[1].set_ylim(bottom=0)
    if len(axes[0].lines) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=4, frameon=False)
    if len(panels) == 3:
        _mark_sides(axes[2], exporting=sum(filter(None, summary.active_power or [])) < 0)
    axes[-1].set_xlim(0, summary.duration / unit)
    since = "the start" if summary.start.year == 1970 else f"{summary.start:%Y-%m-%d %H:%M:%S} UTC"
    axes[-1].set_xlabel(f"Time ({unit_name}) since {since}")
    lines = [
        title or heading(measurement)[0],
        " ".join(explain_flicker(summary)[:2]),
        *caution_if_brief(summary),
    ]
    text = "\n".join(textwrap.fill(line, 110) for line in lines)
    figure.suptitle(text, x=0.01, ha="left", parse_math=False)
    return figure


def _trace_panels(trace: Traces) -> list[tuple[PhaseSeries, str, str]]:
    panels = [(trace.envelope, "Voltage envelope", "V")]
    if np.isfinite(trace.pinst.values).any():
        panels.append((trace.pinst, "Flicker sensation, Pinst", ""))
        if trace.flicker_power is not None and np.isfinite(trace.flicker_power.values).any():
            panels.append((trace.flicker_power, "Flicker power, each second", "W"))
    return panels


def _record_panels(measurement: Measurement) -> list[tuple[PhaseSeries, str, str]]:
    """Each value is a level line over its interval."""
    summary = measurement.summary
    columns = RecordColumns.from_records(measurement.records or [summary], ["u_rms", "pst"])
    starts = (columns.start - as_datetime64(summary.start)) / np.timedelta64(1, "s")
    seconds = np.column_stack([starts, starts + columns.duration, starts + columns.duration]).ravel()
    span = "each ten minutes" if measurement.records else "whole recording (trace=True shows more)"
    panels = []
    for name, label, symbol in (("u_rms", "RMS voltage", "V"), ("pst", "Pst", "")):
        values = np.repeat(columns[name].T[: phase_count(summary)], 3, axis=1)
        values[:, 2::3] = np.nan
        if name == "u_rms" or np.isfinite(values).any():
            panels.append((PhaseSeries(seconds, values), f"{label}, {span}", symbol))
    return panels


def _mark_events(panel: "Axes", measurement: Measurement, unit: float) -> None:
    points = [
        ((event.start - measurement.summary.start).total_seconds() / unit, event.extreme_voltage)
        for event in measurement.events
        if event.extreme_voltage is not None
    ]
    if points:
        panel.plot(*zip(*points, strict=True), "x", color="0.2", label="Extreme voltage of an event")


def _draw(panel: "Axes", series: PhaseSeries, names: list[str], label: str, symbol: str) -> None:
    from matplotlib.ticker import EngFormatter

    times, values = series
    for row, name, colour in zip(values, names, _COLOURS, strict=False):
        panel.plot(times, row, color=colour, label=name, linewidth=0.8, alpha=0.85)
    panel.set_title(label, loc="left", fontsize="medium")
    panel.grid(alpha=0.3)
    panel.spines[["top", "right"]].set_visible(False)
    if symbol:
        panel.yaxis.set_major_formatter(EngFormatter(symbol))


def _extremes(series: PhaseSeries) -> PhaseSeries:
    """Few enough points to draw, with every peak kept."""
    if series.seconds.size <= 2 * _COLUMNS:
        return series
    starts = np.linspace(0, series.seconds.size, _COLUMNS, endpoint=False).astype(int)
    bounds = [extreme.reduceat(series.values, starts, axis=1) for extreme in (np.fmin, np.fmax)]
    return PhaseSeries(
        np.repeat(series.seconds[starts], 2), np.stack(bounds, axis=-1).reshape(-1, 2 * _COLUMNS)
    )


def _broken_at_gaps(drawn: PhaseSeries, seconds: Floats) -> PhaseSeries:
    """With NaN wherever the full series' `seconds` jump, so that no line crosses what was not recorded."""
    steps = np.diff(seconds)
    jumps = seconds[1:][steps > 1.5 * np.median(steps)] if steps.size else steps
    at = np.searchsorted(drawn.seconds, jumps)
    return PhaseSeries(np.insert(drawn.seconds, at, jumps), np.insert(drawn.values, at, np.nan, axis=1))


def _mark_sides(panel: "Axes", exporting: bool) -> None:
    reach = 1.1 * max(map(abs, panel.get_ylim()))
    panel.set_ylim(-reach, reach)
    panel.axhline(0, color="0.3", linewidth=0.8)
    negative = "upstream, since the feeder exports" if exporting else "downstream"
    panel.set_title(f"negative points {negative}", loc="right", fontsize="small", color="0.4")
