"""The week's values over time, and the harmonic spectrum."""

from collections import defaultdict
from functools import partial

import numpy as np

from pqnet_central.analysis.compliance.names import family, harmonic_order, quantity_title, statistic_title
from pqnet_central.analysis.compliance.results import Check
from pqnet_central.analysis.compliance.series import WeekSeries, unit_of
from pqnet_central.reports.document import Block, Column, Figure, Paragraph, Section, Table
from pqnet_central.reports.figures.bars import spectrum_plot
from pqnet_central.reports.figures.timelines import PlottedSeries, time_plot
from pqnet_central.reports.point.inputs import PointWeek
from pqnet_central.reports.point.margins import by_limit, limits_table, worst_of
from pqnet_central.reports.wording import statistic_label
from pqnet_schema.records import INTERVAL_SECONDS

_AXIS_NAMES = {
    "u_rms": "Voltage",
    "plt": "Plt",
    "pst": "Pst",
    "plt_emission": "Plt",
    "pst_emission": "Pst",
    "u_thd": "THD",
    "u_unbalance": "Unbalance",
    "i_tdd": "TDD",
    "frequency": "Frequency",
}
_AROUND_NOMINAL = ("u_rms", "frequency")
_MOST_STEPS = 1100


def _traces(data: PointWeek, series: WeekSeries) -> list[PlottedSeries]:
    starts = series.times.astype("datetime64[s]").astype(float)
    step = series.step.total_seconds()
    left_out = series.flagged & data.assessment.basis.exclude_flagged | series.excluded
    if len(starts) > _MOST_STEPS:
        return _extremes(PlottedSeries("", starts, starts + step, series.values[0], left_out), step)
    names = data.phases if len(series.values) > 1 else ["Measured"]
    traces = zip(names, series.values, strict=False)
    return [
        PlottedSeries(name, starts, starts + step, row, left_out)
        for name, row in traces
        if np.isfinite(row).any()
    ]


def _extremes(trace: PlottedSeries, step: float) -> list[PlottedSeries]:
    """The highest and lowest value of each 10 minutes, for a series too dense to draw."""
    firsts = np.arange(0, len(trace.starts), round(INTERVAL_SECONDS / step))
    starts, used = trace.starts[firsts], np.where(trace.left_out, np.nan, trace.values)
    traces = []
    for name, extreme in (("Highest in 10 min", np.fmax), ("Lowest", np.fmin)):
        of_used, of_all = (extreme.reduceat(values, firsts) for values in (used, trace.values))
        unused = np.isnan(of_used)
        traces.append(
            PlottedSeries(name, starts, starts + INTERVAL_SECONDS, np.where(unused, of_all, of_used), unused)
        )
    return traces


def _limits(data: PointWeek, quantity: str) -> dict[str, list[float]]:
    limits: dict[str, set[float]] = defaultdict(set)
    for check in data.assessment.checks:
        if check.quantity == quantity and check.period == "week":
            levels = {level for level in (check.lower, check.upper) if level is not None}
            limits[f"Limit for {statistic_label(check.statistic)}"] |= levels
    # Frequency's outer limit is so far out that it would flatten the plot; a breach shows by itself.
    shown = list(limits.items())[: 1 if quantity == "frequency" else None]
    return {label: sorted(levels) for label, levels in shown if levels}


def _time_figure(data: PointWeek, quantity: str) -> Figure:
    series = data.series[quantity]
    name = _AXIS_NAMES.get(quantity, f"Order {harmonic_order(quantity)}")
    limits, from_zero = _limits(data, quantity), quantity not in _AROUND_NOMINAL
    return Figure(
        quantity_title(quantity) + ("" if limits else " (no weekly limit under these rules)"),
        partial(time_plot, data.timeline, _traces(data, series), name, series.unit, limits, from_zero),
    )


def _as_recorded_figure(data: PointWeek, quantity: str) -> Figure:
    """Values over intervals that the limits are not set on, such as 15-minute means."""
    records, values = data.records, np.atleast_2d(data.records.values[quantity].T)
    rows = zip(data.phases if len(values) > 1 else ["Measured"], values, strict=False)
    traces = [
        PlottedSeries(name, records.starts, records.ends, row, records.flagged)
        for name, row in rows
        if np.isfinite(row).any()
    ]
    return Figure(
        f"{quantity_title(quantity)} (as recorded, not judged)",
        partial(
            time_plot,
            data.timeline,
            traces,
            _AXIS_NAMES[quantity],
            unit_of(quantity),
            None,
            quantity not in _AROUND_NOMINAL,
        ),
    )


def _plotted(data: PointWeek) -> list[str]:
    """The main quantities; emission and current only where they have a limit; the worst failing harmonic."""
    limited = {check.quantity for check in data.assessment.checks}
    always = ("u_rms", "plt", "pst", "u_thd", "u_unbalance", "frequency")
    names = [name for name in _AXIS_NAMES if name in always or name in limited]
    failing = [c for c in data.assessment.checks if c.verdict == "fail" and harmonic_order(c.quantity)]
    names += [worst_of(failing).quantity] if failing else []
    return [name for name in names if name in data.series and np.isfinite(data.series[name].values).any()]


def trends_section(data: PointWeek) -> Section:
    figures = [_time_figure(data, quantity) for quantity in _plotted(data)]
    unjudged = (name for name, values in data.records.values.items() if np.isfinite(values).any())
    figures += [_as_recorded_figure(data, name) for name in unjudged if name not in data.series]
    if not figures:
        return Section("The week in plots", [Paragraph("There are no values to plot.")])
    words = f"Times are in {data.point.timezone}."
    if data.timeline.missing:
        words += " Grey bands have no record."
    if data.timeline.flagged:
        words += " Yellow bands are flagged, as happens for a dip, swell or interruption."
        if data.assessment.basis.exclude_flagged:
            words += " Values that are left out of the verdict are drawn as dots (off scale: triangles)."
    return Section("The week in plots", [Paragraph(words), *figures])


def _spectrum(data: PointWeek, checks: list[Check]) -> Figure:
    statistic = checks[0].statistic
    phases: dict[str, dict[int, float]] = defaultdict(dict)
    limits: dict[int, float] = {}
    for check in checks:
        order = harmonic_order(check.quantity)
        if order and check.statistic == statistic and check.value is not None:
            phases[data.phases[(check.phase or 1) - 1]][order] = check.value
            limits |= {order: check.upper} if check.upper else {}
    base = "the fundamental" if checks[0].quantity.startswith("u") else "the demand current"
    return Figure(
        f"{quantity_title(family(checks[0].quantity))}: {statistic_title(statistic)} against the limits",
        partial(spectrum_plot, phases, limits, f"% of {base}"),
    )


def harmonics_section(data: PointWeek) -> Section:
    blocks: list[Block] = []
    for name in ("u_harmonics", "i_harmonics"):
        checks = [
            c for c in data.assessment.checks if family(c.quantity) == name and harmonic_order(c.quantity)
        ]
        measured = [check for check in checks if check.value is not None]
        if not measured:
            continue
        weekly = [
            check for check in checks if check.statistic == measured[0].statistic or check.verdict == "fail"
        ]
        rows = [(f"Order {harmonic_order(group[0].quantity)}", group) for group in by_limit(weekly)]
        table = limits_table(name, f"{quantity_title(name)} ({measured[0].unit})", data, rows)
        blocks += [_spectrum(data, measured), table]
    return Section("Harmonics", blocks)


def values_table(data: PointWeek) -> Table:
    """The plotted 10-minute values, with each Plt beside the first interval of its two hours."""
    starts = np.arange(
        data.timeline.start // INTERVAL_SECONDS * INTERVAL_SECONDS, data.timeline.end, INTERVAL_SECONDS
    )
    flagged = set(data.records.starts[data.records.flagged].tolist())
    columns, values = [Column(f"Start ({data.point.timezone})"), Column("Flagged")], []
    for quantity in _plotted(data):
        series = data.series[quantity]
        if series.step.total_seconds() >= INTERVAL_SECONDS:
            for trace in _traces(data, series):
                phase = f" {trace.label}" if len(series.values) > 1 else ""
                columns.append(Column(f"{quantity}{phase}" + (f" ({series.unit})" if series.unit else ""), 3))
                values.append(dict(zip(trace.starts.tolist(), trace.values.tolist(), strict=True)))
    rows = [
        [data.local(start), "yes" if start in flagged else None, *(column.get(start) for column in values)]
        for start in starts.tolist()
    ]
    return Table("values", "The plotted values", columns, rows)
