"""Made-up weeks of records, as arrays or in the store."""

from datetime import date

import numpy as np

from pqnet_central.analysis.compliance.judging import judge, place_on_grid
from pqnet_central.analysis.compliance.series import fields_to_judge
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.dips import EventSummary
from pqnet_central.rules.catalogue import built_in
from pqnet_schema.network import Point
from pqnet_schema.periods import Week
from pqnet_schema.record_columns import LABELS, RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES

WEEK = Week(date(2026, 1, 5))
SLOTS = 1008


def point_at(kv=0.4, **settings):
    volts = 230 if kv == 0.4 else 1000 * kv / np.sqrt(3)
    return Point(**{"id": "p", "nominal_voltage": volts} | settings)


def spell(usual, unusual, count, size=SLOTS, first=0):
    """A value for each interval: `count` unusual ones from `first` on."""
    values = np.full(size, float(usual))
    values[first : first + count] = unusual
    return values


def columns(start=None, size=SLOTS, *, keep=slice(None), flagged=False, step=600, names=(), **values):
    """A value is a number, or an array over the intervals and then over as many axes as it needs."""
    start = as_datetime64(start or WEEK.span().start)
    arrays = {}
    for name in {*names, *values}:
        shape, value = (size, *QUANTITIES[name].shape), np.asarray(values.get(name, np.nan), dtype=float)
        padded = value.reshape(value.shape + (1,) * (len(shape) - value.ndim))
        arrays[name] = np.broadcast_to(padded, shape)[keep]
    starts = (start + np.arange(size) * np.timedelta64(step, "s"))[keep]
    return RecordColumns(
        start=starts,
        duration=np.full(len(starts), float(step)),
        phases=np.full(len(starts), 3),
        flagged=np.broadcast_to(flagged, size).astype(bool)[keep],
        mark_bits=np.zeros(len(starts), dtype=int),
        labels={name: np.full(len(starts), "agent" if name == "origin" else "") for name in LABELS},
        values=arrays,
    )


def records(*arguments, **values):
    return columns(*arguments, **values).to_records()


def judged(point=None, rules="en50160", week=WEEK, start=None, **values):
    point = point or point_at()
    rules = built_in(rules) if isinstance(rules, str) else rules
    site, span = Site.of(point), week.span(point.timezone)
    values = {"size": span.intervals, "names": fields_to_judge(site.limits(rules))} | values
    recorded = columns(start or span.start, **values)
    grid = place_on_grid(recorded, site, week.first_day, week.days(point.timezone))
    return judge(point, recorded, grid, EventSummary(), rules)


def find(result, quantity, statistic=None):
    """The check on the first phase."""
    return next(c for c in result.checks if c.quantity == quantity and statistic in (None, c.statistic))


def spectrum(percent, fundamental, scale=1.0):
    """Intervals x phases x orders, from each order's percentage of `fundamental` and a scale an interval."""
    orders = np.zeros(51)
    orders[list(percent)] = np.array(list(percent.values())) * fundamental / 100
    values = np.broadcast_to(scale, SLOTS)[:, None, None] * orders
    values[..., 1] = fundamental
    return values
