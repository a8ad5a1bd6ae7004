"""Daily percentiles of 3-second values, from the few ranks that each record keeps.

The ranks bracket every one of an interval's 200 values, and so bracket the day's percentile. A day is judged
only when the limit lies outside that bracket.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.compliance.names import list_quantities
from pqnet_central.analysis.compliance.results import Check, CheckVerdict
from pqnet_central.analysis.compliance.series import RANKED_FIELDS, WeekValues
from pqnet_central.analysis.compliance.statistics import ROUNDING, Floats, allowed_beyond
from pqnet_central.analysis.compliance.weekly import Criterion, as_reported, is_enough, margin_percent
from pqnet_central.rules.model import RuleSet
from pqnet_schema.quantities import CURRENT_BANDS, HIGHEST_ORDER, RANKS

VALUES_PER_INTERVAL = 200
# How many of the 200 values each rank stands for when they are all as low, or all as high, as they can be.
_LOWEST_COUNTS = np.diff((0, *RANKS))
_HIGHEST_COUNTS = np.diff((*RANKS, VALUES_PER_INTERVAL + 1))
# A 10-minute RMS is at least rank / 200 of that rank's square; the slack covers a moving fundamental.
_LEAST_RMS = 0.9 * np.sqrt(np.array(RANKS) / VALUES_PER_INTERVAL)


@dataclass(frozen=True)
class _Ranked:
    """Phases x intervals x ranks, in the unit of `limit`."""

    values: Floats
    limit: float
    note: str | None = None
    orders: Floats | None = None
    """Where the ranks are the highest of several orders: those orders' 10-minute values."""
    liable: NDArray[np.bool_] | None = None
    """Which of the orders have `limit` as their own."""


@dataclass(frozen=True)
class _Day:
    day: date
    at_least: float
    at_most: float
    broken: bool


def daily_checks(criterion: Criterion, week: WeekValues, rules: RuleSet) -> list[Check]:
    """One check a phase: the worst day of the worst group of orders."""
    whole = replace(criterion, quantities=[criterion.limit.quantity], uppers=[None])
    if np.isnan(week.fields[RANKED_FIELDS[criterion.limit.quantity]]).all():
        shared = criterion.uppers[:1] if len(set(criterion.uppers)) == 1 else [None]
        return [replace(whole, uppers=shared).not_measured(0)]
    groups = _groups(criterion, week)
    if not groups:
        return [whole.not_measured(0, "The rules set no limit at this carrier frequency.")]
    return [
        min((_check(whole, group, phase, week, rules) for group in groups), key=lambda check: check.gravity)
        for phase in range(len(groups[0].values))
    ]


def _groups(criterion: Criterion, week: WeekValues) -> list[_Ranked]:
    quantity, upper = criterion.limit.quantity, criterion.uppers[0]
    ranks = week.fields[RANKED_FIELDS[quantity]].swapaxes(1, 2)
    if quantity == "u_thd":
        ranks = week.thd_ranks(criterion.limit.highest_order)
    if quantity == "signalling":
        return _signalling(criterion, ranks, week)
    if quantity.startswith("i_"):
        ranks = week.of_demand(ranks)
    if not criterion.limit.orders:
        return [_Ranked(ranks, upper or np.inf)]
    limits = dict(zip(criterion.limit.by_order, criterion.uppers, strict=True))
    harmonics = week.series(quantity).values
    bands = list(CURRENT_BANDS.values()) if quantity == "i_harmonics" else [range(2, HIGHEST_ORDER + 1)]
    groups = []
    for band, values in zip(bands, np.split(ranks, len(bands), axis=-1), strict=True):
        own = np.array([limits.get(order) or np.inf for order in band])
        if np.isfinite(lowest := own.min()):
            note = f"The highest of the {list_quantities(f'{quantity[0]}_h{order}' for order in band)}."
            groups.append(
                _Ranked(
                    values, float(lowest), note, harmonics[band.start : band.stop : band.step], own == lowest
                )
            )
    return groups


def _signalling(criterion: Criterion, volts: Floats, week: WeekValues) -> list[_Ranked]:
    percent = volts * (100 / week.site.nominal_voltage)
    if not criterion.limit.curve:
        return [_Ranked(percent, criterion.uppers[0] or np.inf)]
    carriers = week.fields["signalling_frequency"]
    found, counts = np.unique(carriers[~np.isnan(carriers)], return_counts=True)
    hertz, limits = np.transpose(criterion.limit.curve)
    if not found.size or not hertz[0] <= (carrier := found[counts.argmax()]) <= hertz[-1]:
        return []
    limit = criterion.factor * np.exp(np.interp(np.log(carrier), np.log(hertz), np.log(limits)))
    same_carrier = np.where((carriers == carrier)[:, None], percent, np.nan)
    return [_Ranked(same_carrier, float(f"{limit:.4g}"), f"At {carrier:g} Hz.")]


def _check(criterion: Criterion, group: _Ranked, phase: int, week: WeekValues, rules: RuleSet) -> Check:
    known = ~np.isnan(group.values[phase]).any(axis=-1)
    flags = week.flagging.left_out & rules.exclude_flagged
    flagged, excluded = flags & (known | week.flagging.interrupted), week.excluded & ~flags
    usable = known & ~flags & ~excluded
    worst = _worst_day(criterion.percentile, group, phase, usable, week, rules)
    undecided = worst is not None and not worst.broken and _exceeds(worst.at_most, group.limit)
    verdict: CheckVerdict = "pass"
    if not known.any():
        verdict = "not_measured"
    elif worst and worst.broken:
        verdict = "fail"
    elif undecided or not is_enough(int(usable.sum()), len(usable), rules, int((flagged | excluded).sum())):
        verdict = "insufficient_data"
    why = "The ranked 3-second values leave open whether the limit was kept." if undecided else None
    return Check(
        phase=phase + 1,
        verdict=verdict,
        used=int(usable.sum()) * VALUES_PER_INTERVAL,
        flagged=int(flagged.sum()) * VALUES_PER_INTERVAL,
        excluded=int(excluded.sum()) * VALUES_PER_INTERVAL,
        missing=int((~(usable | flagged | excluded)).sum()) * VALUES_PER_INTERVAL,
        **replace(criterion, uppers=[group.limit]).describe(0, group.note, why),
        **(_figures(worst, group.limit) if worst else {}),
    )


def _figures(day: _Day, limit: float) -> dict[str, float | date]:
    """The value is the lower bound if the check fails, otherwise the upper bound."""
    at_least, at_most = as_reported(day.at_least, limit), as_reported(day.at_most, limit)
    value = at_least if day.broken else at_most
    return {
        "day": day.day,
        "value": value,
        "value_at_least": at_least,
        "value_at_most": at_most,
        "margin_percent": margin_percent(value, limit),
    }


def _exceeds(value: float, limit: float) -> bool:
    return value > limit * (1 + ROUNDING)


def _worst_day(
    percentile: float, group: _Ranked, phase: int, usable: NDArray[np.bool_], week: WeekValues, rules: RuleSet
) -> _Day | None:
    """Of the days that certainly broke the limit, or else of all, the one that may have gone highest."""
    days = []
    for number, slots in enumerate(week.slots_of_days):
        if (chosen := slots[usable[slots]]).size:
            allowed = allowed_beyond(percentile, chosen.size * VALUES_PER_INTERVAL)
            days.append((_next_after(allowed, group.values[phase, chosen], _HIGHEST_COUNTS), number, chosen))
    highest = None
    for at_most, number, chosen in sorted(days, key=lambda day: -day[0]):
        if highest and not _exceeds(at_most, group.limit):
            break
        # A day with missing values fails only if it would fail whatever they were.
        whole = week.slots_of_days[number].size
        count = chosen.size if is_enough(chosen.size, whole, rules) else whole
        at_least = _at_least(allowed_beyond(percentile, count * VALUES_PER_INTERVAL), group, phase, chosen)
        day = _Day(week.first_day + timedelta(number), at_least, at_most, _exceeds(at_least, group.limit))
        if day.broken:
            return day
        highest = highest or day
    return highest


def _next_after(allowed: int, values: Floats, counts: NDArray[np.int_]) -> float:
    """The highest value once `allowed` higher ones are set aside; each column stands for `counts` values."""
    falling = np.argsort(-values, axis=None)
    index = np.searchsorted(np.cumsum(counts[falling % len(counts)]), allowed, side="right")
    return float(values.flat[falling[index]]) if index < falling.size else 0.0


def _at_least(allowed: int, group: _Ranked, phase: int, slots: NDArray[np.int_]) -> float:
    values = group.values[phase, slots]
    if group.orders is None:
        return _next_after(allowed, values, _LOWEST_COUNTS)
    # Each order has its own allowance, so a rank counts only where just one order can have caused it.
    possible = group.orders[:, phase, slots, None] >= values * _LEAST_RMS
    certain = (possible & (possible.sum(axis=0) == 1))[group.liable]
    own = np.where(certain[certain.any(axis=(1, 2))], values, 0)
    # What an order reaches at one rank, it also reaches at the ranks before.
    own = np.maximum.accumulate(own[..., ::-1], axis=-1)[..., ::-1]
    return max((_next_after(allowed, ranks, _LOWEST_COUNTS) for ranks in own), default=0.0)
