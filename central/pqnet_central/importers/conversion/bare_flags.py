"""Flags that come without values. No meter writes those: somebody wants a time left out."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from pqnet_central.importers.conversion.targets import Target
from pqnet_central.importers.trend import Mask, Trend, moment
from pqnet_schema.periods import Span


def without_bare_flags(measured: Target) -> tuple[Target, list[Span]]:
    """The other rows, and the intervals of the bare flags."""
    kept: list[Trend] = []
    spans: list[Span] = []
    for trend in measured.trends:
        bare = _bare(trend)
        if not bare.any():
            kept.append(trend)
        elif not bare.all():
            kept.append(trend.rows(~bare))
        spans += map(Span, map(moment, trend.starts[bare]), map(moment, trend.ends[bare]))
    return replace(measured, trends=kept), spans


def is_export(trend: Trend) -> bool:
    """Whether the rows are whole records, as pqnet writes them."""
    return trend.labels is not None and len(trend) > 0 and {"origin", "marks"} <= trend.labels[0].keys()


def _bare(trend: Trend) -> Mask:
    """In a table with values, a flagged row that is empty is the meter's word on an outage."""
    if trend.labels is None or is_export(trend) or not trend.flags.any():
        return np.zeros(len(trend), dtype=bool)
    filled = any(not np.isnan(column).all() for column in trend.values.values())
    return trend.flags & (not filled)


def joined_spans(spans: Iterable[Span], gap: timedelta = timedelta()) -> list[Span]:
    """In order, with those that touch or lie within `gap` made one."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda each: each.start):
        if joined and span.start <= joined[-1].end + gap:
            joined[-1] = Span(joined[-1].start, max(joined[-1].end, span.end))
        else:
            joined.append(span)
    return joined
