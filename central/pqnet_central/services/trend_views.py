"""What the explorer draws: thinned trends, and beside them one other view of the same values.

The results are plain data for the page's script. Times are seconds since 1970.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection

from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.trend_quantities import TrendQuantity, limit_levels, trend_quantity
from pqnet_central.analysis.trends import (
    DURATION_PERCENTS,
    Floats,
    TimeGrid,
    Trend,
    day_by_hour,
    duration_curve,
    paired,
)
from pqnet_central.reports.text import listed
from pqnet_central.reports.wording import phase_names
from pqnet_central.rules.model import Limit
from pqnet_central.services.assessment import load_site
from pqnet_central.services.trends import MARKS, PointTrends, Selection, load_selection, load_spectra
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.event_search import EventQuery, cluster_events
from pqnet_central.store.rules import load_rules, rule_names
from pqnet_schema.addresses import event_address
from pqnet_schema.network import Point
from pqnet_schema.periods import Week
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_arrays import SINGLE_DIGITS, significant
from pqnet_schema.zones import time_zone

Plain = dict[str, Any]

VIEWS = {
    "duration": "Duration curve",
    "heat": "Day by hour",
    "spectrum": "Spectrum",
    "scatter": "One against another",
}
_MOST_REMARKS = 8
_SPECTRUM_PERCENTILE = 95
_ORDERS = range(2, HIGHEST_ORDER + 1)


def _plain(values: Floats) -> list[Any]:
    numbers: list[Any] = significant(values, SINGLE_DIGITS).tolist()
    return numbers


@dataclass(frozen=True)
class _PointView:
    """One point of the selection, with its values in the units that are shown."""

    selection: Selection
    number: int
    site: Site
    limits: list[Limit]
    loaded: PointTrends

    @property
    def point(self) -> Point:
        return self.selection.points[self.number]

    def scale(self, quantity: TrendQuantity) -> float:
        return 100 / self.point.nominal_voltage if _in_percent(self.selection, quantity) else 1

    def trend(self, quantity: TrendQuantity) -> Trend:
        trend = self.loaded.trends[quantity.name]
        return replace(trend, values=trend.values * self.scale(quantity))

    def bands(self, low: Floats, high: Floats) -> Iterator[Plain]:
        """A band for each phase of a single point. Several points get one each, which holds all phases."""
        measured = np.flatnonzero(~np.isnan(high).all(axis=0)).tolist()
        if len(self.selection.points) == 1 and high.shape[1] > 1:
            for phase in measured:
                label = phase_names(self.point.wiring)[phase]
                yield {
                    "label": label,
                    "colour": phase,
                    "low": _plain(low[:, phase]),
                    "high": _plain(high[:, phase]),
                }
        elif measured:
            low, high = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
            yield {"label": self.point.id, "colour": self.number, "low": _plain(low), "high": _plain(high)}


def _in_percent(selection: Selection, quantity: TrendQuantity) -> bool:
    """Voltages of different levels share an axis only as parts of their nominal values."""
    return quantity.field.startswith("u_rms") and len({each.nominal_voltage for each in selection.points}) > 1


def _title(selection: Selection, quantity: TrendQuantity) -> str:
    unit = "% of nominal" if _in_percent(selection, quantity) else quantity.unit
    return f"{quantity.title} ({unit})" if unit else quantity.title


def _limits(views: list[_PointView], quantity: TrendQuantity) -> Plain:
    """The levels to draw, and a sentence for each group of points that share theirs."""
    whose: dict[tuple[tuple[float, float], ...], list[str]] = {}
    for view in views:
        levels = sorted(limit_levels(quantity, view.site, view.limits))
        scaled = tuple((float(f"{level * view.scale(quantity):.6g}"), percent) for level, percent in levels)
        whose.setdefault(scaled, []).append(view.point.id)
    words = [
        "Limits"
        + f" at {', '.join(ids)}" * (len(whose) > 1)
        + ": "
        + ", ".join(f"{level:g} for {percent:g} %" for level, percent in levels)
        for levels, ids in whose.items()
        if levels
    ]
    return {"levels": sorted({level for levels in whose for level, _ in levels}), "words": words}


def explore(
    connection: Connection,
    selection: Selection,
    view: str,
    of: TrendQuantity,
    against: TrendQuantity | None = None,
) -> Plain:
    """The trends of a selection, and the `view` of its quantity `of`."""
    grid, known_rules = TimeGrid.over(selection.span), rule_names(connection)
    rules = {
        name: load_rules(connection, name)
        for name in {each.rules for each in selection.points}
        if name in known_rules
    }
    views, loaded = [], load_selection(connection, selection)
    for number, point in enumerate(selection.points):
        site = load_site(connection, point)
        limits = site.limits(rules[point.rules]) if point.rules in rules else []
        views.append(_PointView(selection, number, site, limits, loaded[number]))
    beside = {
        "duration": lambda: _duration(views, of),
        "heat": lambda: _heat(views, of),
        "spectrum": lambda: _spectrum(connection, views, "i" if of.name.startswith("i_") else "u"),
        "scatter": lambda: _scatter(views, of, against),
    }
    return {
        "from": selection.span.start.timestamp(),
        "to": selection.span.end.timestamp(),
        "grid": vars(grid),
        "simulated": any(each.loaded.simulated for each in views),
        "points": [_marks(connection, each, grid) for each in views],
        "trends": [
            {
                "title": _title(selection, quantity),
                "bands": [
                    band for each in views for band in each.bands(*grid.extremes(each.trend(quantity)))
                ],
                "limits": _limits(views, quantity),
            }
            for quantity in selection.quantities
        ],
        "remarks": [remark for each in views for remark in _remarks(connection, each)],
        "view": view,
        "beside": beside[view](),
    }


def _marks(connection: Connection, view: _PointView, grid: TimeGrid) -> Plain:
    marked = {mark: view.loaded.marked(mark) for mark in MARKS}
    wanted = EventQuery(view.selection.span, [view.point.id], notes=False)
    return {
        "id": view.point.id,
        "records": len(view.loaded.marks.starts),
        "left_out": int(view.loaded.marks.left_out.sum()),
        **{mark: grid.spans(each.starts, each.ends) for mark, each in marked.items()},
        "events": [
            {
                "time": each.start.timestamp(),
                "kind": each.kind.replace("_", " "),
                "count": each.events,
                "address": event_address(each.point, each.kind, each.start),
            }
            for each in cluster_events(connection, wanted, timedelta(seconds=grid.step))
        ],
    }


def _remarks(connection: Connection, view: _PointView) -> Iterator[Plain]:
    """The doubts of the data and of the weeks' verdicts, and the reasons for exclusions."""
    point, span, context = view.point, view.selection.span, view.loaded.context
    doubts = [each.sentence for each in context.doubts if each.overlaps(span)]
    weeks: dict[str, list[str]] = {}
    for summary in reversed(list_summaries(connection, point_id=point.id)):
        days = Week(summary.monday).span(point.timezone) if summary.doubts else None
        for text in summary.doubts if days and days.overlaps(span) else ():
            weeks.setdefault(text, []).append(Week(summary.monday).label)
    doubts += [f"{listed(labels)}: {text}" for text, labels in weeks.items() if text not in doubts]
    zone = time_zone(view.selection.points[0].timezone)
    exclusions = [
        f"{each.start.astimezone(zone):%Y-%m-%d %H:%M} to "
        f"{each.end.astimezone(zone):%Y-%m-%d %H:%M}: {each.reason}"
        for each in context.exclusions
        if each.start < span.end and span.start < each.end
    ]
    for what, texts in (("Doubts", list(dict.fromkeys(doubts))), ("Exclusions", exclusions)):
        if texts:
            more = [f"And {len(texts) - _MOST_REMARKS:,} more: zoom in to see them."] * (
                len(texts) > _MOST_REMARKS
            )
            yield {"headline": f"{what} at {point.id}", "lines": texts[:_MOST_REMARKS] + more}


def _duration(views: list[_PointView], quantity: TrendQuantity) -> list[Plain]:
    curves = [(view, duration_curve(view.trend(quantity).usable())) for view in views]
    bands = [band for view, curve in curves for band in view.bands(curve, curve)]
    title = _title(views[0].selection, quantity)
    plot = {
        "title": title,
        "x": DURATION_PERCENTS.tolist(),
        "bands": bands,
        "limits": _limits(views, quantity),
    }
    return [plot] if bands else []


def _heat(views: list[_PointView], quantity: TrendQuantity) -> list[Plain]:
    maps = []
    for view in views:
        trend = view.trend(quantity).usable()
        if not np.isnan(trend.values).all():
            centre = view.site.nominal(quantity.name.removesuffix("_min").removesuffix("_max")) * view.scale(
                quantity
            )
            first_day, values = day_by_hour(trend, time_zone(view.point.timezone), centre)
            title = f"{_title(view.selection, quantity)} at {view.point.id}"
            maps.append(
                {
                    "title": title,
                    "zone": view.point.timezone,
                    "first_day": first_day,
                    "centre": centre,
                    "values": _plain(values),
                }
            )
    return maps


def _spectrum(connection: Connection, views: list[_PointView], symbol: str) -> list[Plain]:
    plots = []
    for view in views:
        selection = view.selection
        spectra = load_spectra(connection, view.point, selection.span, f"{symbol}_harmonics")[
            ..., _ORDERS.start :
        ]
        spectra = spectra[:, selection.phase - 1 : selection.phase] if selection.phase else spectra
        counts = np.count_nonzero(~np.isnan(spectra), axis=0)
        if not counts.any():
            continue
        spectra.sort(axis=0)  # NaN comes last.
        usual, highest = (
            np.fmax.reduce(
                np.take_along_axis(spectra, np.maximum(-(-counts * percent // 100) - 1, 0)[None], 0)[0]
            )
            for percent in (_SPECTRUM_PERCENTILE, 100)
        )
        levels = (
            limit_levels(trend_quantity(f"{symbol}_h{order}"), view.site, view.limits) for order in _ORDERS
        )
        what = "Harmonic voltages (% of the fundamental)" if symbol == "u" else "Harmonic currents (A)"
        plots.append(
            {
                "title": f"{what} at {view.point.id}",
                "orders": list(_ORDERS),
                "p95": _plain(usual),
                "highest": _plain(highest),
                "limits": [min(each)[0] if each else None for each in levels],
            }
        )
    return plots


def _scatter(views: list[_PointView], of: TrendQuantity, against: TrendQuantity | None) -> list[Plain]:
    """At each point one quantity against another; or, with one quantity, each point against the first."""
    selection, first = views[0].selection, views[0]
    clouds = []
    for view in views if against else views[1:]:
        x, y, correlation = paired(
            (view.trend(against) if against else first.trend(of)).usable(), view.trend(of).usable()
        )
        if len(x):
            label = view.point.id + (f" (r = {correlation:.2f})" if correlation == correlation else "")
            clouds.append({"label": label, "colour": view.number, "x": _plain(x), "y": _plain(y)})
    x_title = _title(selection, against) if against else f"{_title(selection, of)} at {first.point.id}"
    return [{"title": _title(selection, of), "x_title": x_title, "clouds": clouds}] if clouds else []
