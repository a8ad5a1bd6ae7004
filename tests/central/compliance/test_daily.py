"""Daily percentiles from ranks, against the 3-second values that the ranks were taken from."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_schema.quantities import RANKS
from tests.central.compliance.weeks import SLOTS, find, judged, spectrum, spell

LIMIT = 7.5


def judge_three_second_values(by_order):
    """Each order's values are intervals x 200, in % of the fundamental."""
    ranks = np.max([-np.sort(-values)[:, np.array(RANKS) - 1] for values in by_order.values()], axis=0)
    harmonics = spectrum({}, 100)
    for order, values in by_order.items():
        harmonics[:, 0, order] = np.sqrt(np.mean(values**2, axis=1))
    result = judged(rules="ieee519", u_harmonics=harmonics, u_harmonic_3s=ranks[:, None])
    return find(result, "u_harmonics", "daily_p99")


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_true_percentile_lies_in_the_bracket_and_no_verdict_is_wrong(seed):
    random = np.random.default_rng(seed)
    by_order = {
        order: random.uniform(0.3, 4)
        * random.lognormal(0, 0.3, (SLOTS, 1))
        * random.lognormal(0, 0.2, (SLOTS, 200))
        for order in (5, 7)
    }
    days = np.array([values.reshape(7, -1) for values in by_order.values()])
    true = np.percentile(days, 99, axis=-1, method="inverted_cdf").max(axis=0)
    check = judge_three_second_values(by_order)
    assert check.value_at_least - 1e-5 <= true[check.day.weekday()] <= check.value_at_most + 1e-5
    assert check.verdict in ("insufficient_data", "fail" if true.max() > LIMIT else "pass")


def bursts(intervals, length, first=0):
    values = np.full((SLOTS, 200), 0.1)
    values[first : first + intervals, :length] = 9
    return values


def test_a_day_is_left_open_when_the_ranks_cannot_decide():
    verdicts = [judge_three_second_values({5: bursts(count, 50)}).verdict for count in (2, 3, 14, 15)]
    # Each burst is known only to last from 20 to 99 values, and a day allows 288.
    assert verdicts == ["pass", "insufficient_data", "insufficient_data", "fail"]


def test_two_orders_do_not_fail_together_where_neither_fails_alone():
    check = judge_three_second_values({5: bursts(2, 100), 7: bursts(2, 100, first=10)})
    assert check.verdict == "insufficient_data"


def test_bursts_on_either_side_of_midnight_belong_to_different_days():
    assert judge_three_second_values({5: bursts(2, 200, first=143)}).verdict == "pass"
    failed = judge_three_second_values({5: bursts(3, 200, first=144)})
    assert (failed.verdict, str(failed.day)) == ("fail", "2026-01-06")


def test_flagged_and_missing_intervals_count_as_in_a_weekly_check():
    ranks = spell(1, 20, 5)
    assert judged(rules="ieee519", u_thd_3s=ranks, flagged=ranks > 1).verdict == "pass"
    assert judged(rules="ieee519", u_thd_3s=1, keep=slice(900)).verdict == "insufficient_data"
    assert judged(rules="ieee519", u_thd_3s=ranks, keep=slice(5)).verdict == "fail"
    assert judged(rules="ieee519", u_thd_3s=ranks, keep=slice(1)).verdict == "insufficient_data"
