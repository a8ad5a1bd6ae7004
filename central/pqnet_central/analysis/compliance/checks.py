"""Every check that a rule set asks of a point's week."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

from pqnet_central.analysis.compliance.daily import daily_checks
from pqnet_central.analysis.compliance.results import Check
from pqnet_central.analysis.compliance.series import WeekValues
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.compliance.statistics import allowed_beyond
from pqnet_central.analysis.compliance.weekly import Criterion, significant, weekly_checks
from pqnet_central.rules.model import FurtherTest, Limit, RuleSet, Status


def run_checks(week: WeekValues, limits: Sequence[Limit], rules: RuleSet) -> list[Check]:
    return [
        check
        for limit in limits
        for criterion in _criteria(limit, week.site)
        for check in _checks(criterion, week, rules)
    ]


def _criteria(limit: Limit, site: Site) -> Iterator[Criterion]:
    centre = site.nominal(limit.quantity)
    if limit.orders:
        uppers: dict[str, float | None] = {
            f"{limit.quantity[0]}_h{order}": x for order, x in limit.by_order.items()
        }
    else:
        uppers = {limit.quantity: site.contract_limit(limit.quantity) if limit.from_contract else limit.upper}
    first = FurtherTest.model_construct(percentile=limit.percentile, period=limit.period, status=limit.status)
    for test in (first, *limit.also):
        scale = test.factor * (centre / 100 or 1)
        yield Criterion(
            limit=limit,
            percentile=test.percentile,
            period=test.period,
            status=max(limit.status, test.status, key=get_args(Status).index),
            quantities=list(uppers),
            uppers=[upper and significant(upper * scale) for upper in uppers.values()],
            lower=limit.lower and significant(limit.lower * scale),
            centre=centre,
            factor=test.factor,
        )


def _checks(criterion: Criterion, week: WeekValues, rules: RuleSet) -> list[Check]:
    limit = criterion.limit
    if lacking := week.site.lacks_for(limit):
        return [replace(criterion, quantities=[limit.quantity], uppers=[None]).not_measured(0, lacking)]
    if criterion.period == "day":
        return daily_checks(criterion, week, rules)
    series = week.series(limit.quantity, limit.highest_order)
    if limit.orders:
        series = series.pick(list(limit.by_order))
    checks = weekly_checks(criterion, series, rules)
    if limit.quantity == "frequency" and checks[0].verdict == "not_measured":
        return [_from_mean_frequency(criterion, week, rules, len(series.flagged))]
    if limit.quantity == "u_thd" and all(check.verdict == "not_measured" for check in checks):
        return _from_some_orders(criterion, week, rules) or checks
    return checks


def _from_some_orders(criterion: Criterion, week: WeekValues, rules: RuleSet) -> list[Check]:
    """A part of the spectrum can prove that THD is too high, but not that it is low enough."""
    note = "Summed over only the orders that are recorded, so the THD is at least this."
    checks = weekly_checks(
        criterion, replace(week.least_thd(criterion.limit.highest_order), note=note), rules
    )
    if not any(check.verdict == "fail" for check in checks):
        return []
    return [c if c.verdict == "fail" else criterion.not_measured(0, phase=c.phase) for c in checks]


def _from_mean_frequency(criterion: Criterion, week: WeekValues, rules: RuleSet, expected: int) -> Check:
    """A 10-minute mean beyond a limit proves a 10-second value beyond it. A mean within proves nothing."""
    [check] = weekly_checks(criterion, week.mean_frequency(), rules)
    if check.verdict == "not_measured":
        return check
    beyond = round((check.exceeded_percent or 0) * check.used / 100)
    if beyond > allowed_beyond(criterion.percentile, expected):
        return check.model_copy(
            update={"note": "Shown by 10-minute means; no 10-second values are recorded."}
        )
    note = "Only 10-minute means are recorded; the limit is on 10-second values."
    if check.verdict == "fail":  # Not proof, but too strong a sign to let the week pass.
        return check.model_copy(update={"verdict": "insufficient_data", "note": note})
    return criterion.not_measured(0, note)
