"""Weekly percentiles against their limits, for all phases and harmonic orders at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pqnet_central.analysis.compliance import statistics
from pqnet_central.analysis.compliance.results import Check, CheckVerdict
from pqnet_central.analysis.compliance.series import WeekSeries, unit_of
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.rules.model import Limit, Period, RuleSet, Status

_WHOLE_SYSTEM = ("frequency", "u_unbalance")


@dataclass(frozen=True)
class Criterion:
    """One percentile of one limit, scaled to a point. Harmonics have a name and an upper limit an order."""

    limit: Limit
    percentile: float
    period: Period
    status: Status
    quantities: Sequence[str]
    uppers: Sequence[float | None]
    lower: float | None = None
    centre: float = 0
    factor: float = 1

    def describe(self, index: int, *notes: str | None) -> dict[str, Any]:
        """The fields of a check that do not depend on what was measured."""
        return {
            "quantity": self.quantities[index],
            "statistic": f"{'daily_' if self.period == 'day' else ''}p{self.percentile:g}",
            "period": self.period,
            "lower": self.lower,
            "upper": self.uppers[index],
            "limit": self.uppers[index] or self.lower,
            "unit": unit_of(self.limit.quantity),
            "source": self.limit.source,
            "status": self.status,
            "note": " ".join(filter(None, (*notes, self.limit.note))) or None,
        }

    def not_measured(self, index: int, note: str | None = None, phase: int | None = None) -> Check:
        return Check(verdict="not_measured", phase=phase, **self.describe(index, note))


def is_enough(used: int, expected: int, rules: RuleSet, left_out: int = 0) -> bool:
    """Values `left_out` for a known reason are not missing, but they must not outnumber those `used`."""
    return (used + left_out) * 100 >= expected * rules.minimum_usable_percent - 1e-6 and left_out <= used


def significant(value: float) -> float:
    """Single precision holds seven digits; the rest is noise."""
    return float(f"{value:.7g}")


def as_reported(value: float, limit: float) -> float:
    return limit if abs(value - limit) <= limit * statistics.ROUNDING else significant(value)


def margin_percent(value: float, limit: float, centre: float = 0) -> float:
    return significant(100 * (limit - value) / (limit - centre)) + 0.0


def weekly_checks(criterion: Criterion, series: WeekSeries, rules: RuleSet) -> list[Check]:
    """`series.values` has one leading entry for each of the criterion's quantities, if they are several."""
    values = series.values.reshape(len(criterion.quantities), *series.values.shape[-2:])
    upper = np.array([limit or np.inf for limit in criterion.uppers])[:, None, None]
    beyond = statistics.above(values, upper)
    if criterion.lower:
        beyond |= statistics.below(values, criterion.lower)
    flags = series.flagged & rules.exclude_flagged
    excluded = series.excluded & ~flags
    # Few values are left out or beyond a limit, so they are picked by their places.
    at_flags, left_out = np.flatnonzero(flags), np.flatnonzero(flags | excluded)
    usable = values.copy() if len(left_out) or beyond.any() else values
    if len(left_out):
        usable[..., left_out] = np.nan
    questioned = used_beyond = np.zeros(values.shape[:-1], dtype=int)
    if beyond.any():
        implausible = (usable < series.plausible[0]) | (usable > series.plausible[1])
        usable[implausible] = np.nan
        questioned, used_beyond = (
            statistics.count_true(implausible),
            statistics.count_true(beyond & ~np.isnan(usable)),
        )
    used, flagged = statistics.count_usable(usable), statistics.count_usable(values[..., at_flags])
    without_supply = statistics.count_true(np.isnan(values[..., np.flatnonzero(flags & series.interrupted)]))
    tallies = zip(
        _percentiles(usable, criterion).tolist(),
        used.tolist(),
        used_beyond.tolist(),
        (flagged + without_supply).tolist(),
        statistics.count_true(beyond[..., at_flags]).tolist(),
        np.broadcast_to(len(left_out) - len(at_flags), flagged.shape).tolist(),
        questioned.tolist(),
        (used + questioned + statistics.count_usable(values[..., left_out]) > 0).tolist(),
        strict=True,
    )
    return [
        check
        for index, phases in enumerate(tallies)
        for check in _phase_checks(
            criterion, index, [_Tally(*t) for t in zip(*phases, strict=True)], series, rules
        )
    ]


def _percentiles(values: Floats, criterion: Criterion) -> Floats:
    """Ranks values by how much of the allowed range they take, on whichever side they lie."""
    if not criterion.lower:
        return statistics.percentiles(values, criterion.percentile)
    offset = values - criterion.centre
    taken = offset / (criterion.lower - criterion.centre)
    if upper := criterion.uppers[0]:
        offset /= upper - criterion.centre  # In place: a week has 60,480 frequencies.
        np.maximum(taken, offset, out=taken)
    at_rank = taken == statistics.percentiles(taken, criterion.percentile)[..., None]
    return np.take_along_axis(values, at_rank.argmax(axis=-1)[..., None], axis=-1)[..., 0]


@dataclass(frozen=True, slots=True)
class _Tally:
    value: float
    used: int
    beyond: int
    flagged: int
    flagged_beyond: int
    excluded: int
    questioned: int
    measured: bool


def _phase_checks(
    criterion: Criterion, index: int, phases: list[_Tally], series: WeekSeries, rules: RuleSet
) -> list[Check]:
    measured = series.begun | {phase for phase, t in enumerate(phases, start=1) if t.measured}
    if not measured:
        return [criterion.not_measured(index)]
    described, expected = criterion.describe(index, series.note), len(series.flagged)
    return [
        Check(
            phase=None if criterion.limit.quantity in _WHOLE_SYSTEM else phase,
            verdict=_verdict(tally, expected, criterion.percentile, rules)
            if phase in measured
            else "not_measured",
            used=tally.used,
            flagged=tally.flagged,
            flagged_beyond=tally.flagged_beyond,
            excluded=tally.excluded,
            questioned=tally.questioned,
            missing=expected - tally.used - tally.flagged - tally.excluded - tally.questioned,
            **(described | _figures(tally, criterion, index)),
        )
        for phase, tally in enumerate(phases, start=1)
    ]


def _verdict(tally: _Tally, expected: int, percentile: float, rules: RuleSet) -> CheckVerdict:
    if is_enough(tally.used, expected, rules, tally.flagged + tally.excluded):
        allowed = statistics.allowed_beyond(percentile, tally.used + tally.questioned)
        if tally.beyond > allowed:
            return "fail"
        return "pass" if tally.beyond + tally.questioned <= allowed else "insufficient_data"
    # Beyond doubt: the limit is broken even if every value that is lacking would have kept it.
    return "fail" if tally.beyond > statistics.allowed_beyond(percentile, expected) else "insufficient_data"


def _figures(tally: _Tally, criterion: Criterion, index: int) -> dict[str, float]:
    if not tally.used:
        return {}
    lower, upper = criterion.lower, criterion.uppers[index]
    limit = (lower or upper) if tally.value < criterion.centre else (upper or lower)
    assert limit is not None
    value = as_reported(tally.value, limit)
    return {
        "value": value,
        "limit": limit,
        "margin_percent": margin_percent(value, limit, criterion.centre),
        "exceeded_percent": significant(100 * tally.beyond / tally.used),
    }
