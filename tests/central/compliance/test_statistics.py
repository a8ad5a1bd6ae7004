"""Percentiles against plain numpy, and what a verdict makes of missing and flagged values."""

from datetime import date, timedelta
from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_central.analysis.compliance.statistics import percentiles
from pqnet_central.analysis.compliance.wording import figure
from pqnet_central.rules.catalogue import built_in
from pqnet_central.rules.model import RuleSet
from pqnet_schema.periods import Week
from tests.central.compliance.weeks import SLOTS, WEEK, find, judged, point_at, spectrum, spell

seeds = st.integers(0, 2**32)


def plain_percentile(values, percentile):
    return np.sort(values)[ceil(Fraction(str(percentile)) * len(values) / 100) - 1]


def en50160(**changes):
    return RuleSet.model_validate(built_in("en50160").model_dump() | changes)


@given(seeds, st.integers(1, 1014), st.sampled_from([50, 55, 95, 99, 99.5, 99.9, 100]))
def test_percentiles_are_nearest_rank(seed, size, percentile):
    random = np.random.default_rng(seed)
    values = random.gamma(2, size=(4, size)).round(random.integers(1, 6))
    values[:, 1:][random.random((4, size - 1)) < random.random((4, 1))] = np.nan
    expected = [plain_percentile(row[~np.isnan(row)], percentile) for row in values]
    assert percentiles(values, percentile).tolist() == expected


@settings(max_examples=25)
@given(seeds)
def test_a_whole_assessment_agrees_with_plain_numpy(seed):
    random = np.random.default_rng(seed)
    pst, thd = random.gamma(8, 0.09, (SLOTS, 3)), random.gamma(8, 0.6, (SLOTS, 3))
    volts = random.normal(random.uniform(220, 240), 9, (SLOTS, 3))
    keep, flagged = random.random(SLOTS) > 0.002, random.random(SLOTS) < 0.002
    result = judged(pst=pst, u_thd=thd, u_rms=volts, keep=keep, flagged=flagged)

    good = keep & ~flagged
    plt = np.cbrt((pst**3).reshape(84, 12, 3).mean(axis=1))[good.reshape(84, 12).all(axis=1)]
    cases = {"plt": (plt, 0, 1), "u_thd": (thd[good], 0, 8), "u_rms": (abs(volts[good] - 230), 230, 23)}
    checks = [check for check in result.checks if check.quantity in cases and check.statistic == "p95"]
    assert len(checks) == 9
    for check in checks:
        values, centre, limit = cases[check.quantity]
        values = values[:, check.phase - 1]
        expected = np.percentile(values, 95, method="inverted_cdf")
        assert abs(check.value - centre) == pytest.approx(expected, abs=1e-4)
        assert check.exceeded_percent == pytest.approx(100 * np.mean(values > limit))
        assert check.margin_percent == pytest.approx(100 * (1 - expected / limit), abs=1e-3)
        assert check.used == len(values)
        assert check.verdict == ("fail" if expected > limit else "pass")


def test_one_bad_phase_fails_the_week_and_is_named():
    result = judged(pst=np.array([[0.3, 1.25, 0.3]]))
    assert [c.verdict for c in result.checks if c.quantity == "plt"] == ["pass", "fail", "pass"]
    assert result.reason == (
        "Fails EN 50160:2010: long-term flicker Plt on phase 2 was beyond its limit for 100 % of the "
        "measured time, where 5 % is allowed; its 95th percentile is 1.25 against a limit of 1."
    )


def test_low_and_high_voltages_share_one_allowance():
    volts = spell(230, 206, 26)
    volts[-25:] = 254
    assert find(judged(u_rms=volts), "u_rms", "p95").verdict == "fail"


@pytest.mark.parametrize(("present", "verdict"), [(908, "pass"), (907, "insufficient_data")])
def test_a_verdict_needs_90_percent_of_the_values(present, verdict):
    result = judged(u_thd=2, keep=slice(present))
    assert (result.verdict, result.coverage) == (verdict, present / 1008)
    assert find(result, "u_thd").missing == 1008 - present


def test_the_share_needed_can_be_set():
    assert judged(rules=en50160(minimum_usable_percent=50), u_thd=2, keep=slice(504)).verdict == "pass"


@pytest.mark.parametrize(("beyond", "verdict"), [(50, "insufficient_data"), (51, "fail")])
def test_a_thin_week_fails_only_beyond_doubt(beyond, verdict):
    assert judged(u_thd=spell(2, 9, beyond), keep=slice(100)).verdict == verdict


def test_flagged_values_and_any_plt_with_one_are_left_out_and_counted():
    flagged = np.isin(np.arange(SLOTS), [0, 12, 24, 36, 48, 49])
    values = {"pst": np.where(flagged, 9, 0.3), "u_rms": np.where(flagged, 100, 230), "flagged": flagged}
    result = judged(**values)
    plt, volts = find(result, "plt"), find(result, "u_rms")
    assert (result.verdict, result.coverage) == ("pass", 1)
    assert (plt.used, plt.flagged, plt.missing, plt.value) == (79, 5, 0, 0.3)
    assert (volts.used, volts.flagged, volts.flagged_beyond) == (1002, 6, 6)
    assert "left out of the verdict: 6" in result.notes[0]
    assert find(judged(rules=en50160(exclude_flagged=False), **values), "plt").verdict == "fail"


def test_a_week_that_is_all_flagged_has_no_verdict():
    result = judged(u_rms=230, flagged=True)
    assert result.verdict == find(result, "u_rms").verdict == "insufficient_data"


def test_what_was_never_measured_is_shown_and_blocks_no_pass():
    result = judged(pst=np.array([[0.3, 0.3, np.nan]]))
    assert result.verdict == "pass"
    assert [c.verdict for c in result.checks if c.quantity == "plt"] == ["pass", "pass", "not_measured"]
    assert find(result, "u_h5").verdict == "not_measured"
    assert "harmonic voltages (orders 2–25)" in result.reason


@pytest.mark.parametrize("values", [{"keep": slice(0)}, {"i_rms": 10}])
def test_a_week_in_which_nothing_was_judged_never_passes(values):
    assert judged(**values).verdict == "insufficient_data"


@pytest.mark.parametrize(("step", "offset"), [(900, 0), (300, 0), (900, 200)])
def test_other_intervals_are_not_judged_as_ten_minute_ones(step, offset):
    result = judged(u_rms=230, step=step, start=WEEK.span().start + timedelta(seconds=offset))
    assert (result.verdict, result.coverage, result.basis.other_records) == ("insufficient_data", 0, 1008)


def test_plt_needs_all_twelve_pst():
    assert find(judged(pst=0.3, keep=np.arange(SLOTS) != 5), "plt").used == 83


def test_pst_with_a_gap_in_every_two_hours_blocks_a_pass():
    result = judged(u_rms=230, pst=np.where(np.arange(SLOTS) % 12 == 5, np.nan, 5))
    assert result.verdict == find(result, "plt").verdict == "insufficient_data"
    assert "needs all twelve" in find(result, "plt").note


def test_plt_lies_on_even_utc_hours_whatever_the_zone():
    # Local midnight is 23:00 UTC, so the first block is intervals 6 to 17.
    check = find(judged(point_at(timezone="Europe/Warsaw"), pst=spell(0.3, 2, 48, first=6)), "plt")
    assert (check.used, check.missing, check.verdict) == (83, 0, "pass")
    assert check.exceeded_percent == pytest.approx(100 * 4 / 83)


def test_imported_plt_is_used_only_where_there_is_no_pst():
    imported = np.where(np.arange(SLOTS) % 12 == 11, 3.0, np.nan)
    assert find(judged(pst=0.3, plt=imported), "plt").value == 0.3
    assert find(judged(plt=imported), "plt").value == 3
    mixed = find(judged(pst=spell(0.3, np.nan, 30), plt=imported), "plt")
    assert (mixed.used, mixed.exceeded_percent) == (83, pytest.approx(100 * 2 / 83))


@pytest.mark.parametrize(("monday", "intervals"), [(date(2026, 3, 23), 1002), (date(2026, 10, 19), 1014)])
def test_weeks_follow_clock_changes(monday, intervals):
    result = judged(point_at(timezone="Europe/Warsaw"), week=Week(monday), u_thd=2)
    assert (result.basis.intervals, find(result, "u_thd").used, result.coverage) == (intervals, intervals, 1)


def test_weekly_harmonics_without_daily_ones_are_judged_in_part():
    reason = judged(rules="ieee519", u_harmonics=spectrum({5: 1}, 230)).reason
    assert "Not judged: current TDD and harmonic currents." in reason
    assert "only in part: voltage THD and harmonic voltages." in reason


def test_a_harmonic_without_its_fundamental_is_taken_of_the_rms():
    volts = np.full((1, 3, 51), np.nan)
    volts[..., 5] = 12
    assert find(judged(u_harmonics=volts, u_rms=240), "u_h5").value == 5


def test_thd_comes_from_a_whole_spectrum_only():
    volts = spectrum({5: 3, 7: 4}, 230)
    assert find(judged(u_harmonics=volts), "u_thd").value == 5
    volts[..., 26:] = np.nan
    assert find(judged(u_harmonics=volts), "u_thd").verdict == "not_measured"


def test_part_of_a_spectrum_can_prove_that_thd_is_too_high():
    volts = np.full((SLOTS, 3, 51), np.nan)
    volts[..., [1, 3, 5, 7]] = np.array([100, 4.8, 5.9, 4.8]) * 2.3  # each within its own limit
    result = judged(u_harmonics=volts)
    assert {check.quantity for check in result.checks if check.verdict == "fail"} == {"u_thd"}
    assert find(result, "u_thd").value == pytest.approx(np.linalg.norm([4.8, 5.9, 4.8]))


def test_mean_frequency_can_prove_a_failure_but_no_pass():
    assert find(judged(frequency=50), "frequency", "p100").verdict == "not_measured"
    assert find(judged(frequency=spell(50, 46, 1)), "frequency", "p100").verdict == "fail"


def test_a_contract_is_judged_on_the_emission_not_the_total():
    point = point_at(154, pst_emission_limit=0.4)
    innocent = judged(point, "iec61000-3-7", pst=2, pst_emission=0.2)
    assert (find(innocent, "pst").verdict, find(innocent, "pst_emission").verdict) == ("fail", "pass")
    assert "own emission kept its contractual limit" in innocent.reason
    guilty = judged(point, "iec61000-3-7", pst=0.5, pst_emission=0.45)
    assert (guilty.verdict, guilty.worst.quantity) == ("fail", "pst_emission")
    assert "do not judge" in " ".join(judged(point, pst=0.5).notes)


def test_current_limits_say_which_setting_they_lack():
    result = judged(rules="ieee519", u_thd=1, i_harmonics=spectrum({5: 50}, 100))
    assert find(result, "i_harmonics").verdict == "not_measured"
    assert "demand_current" in result.notes[-1]


def test_reliance_on_an_unconfirmed_limit_is_said():
    assert not judged(pst=2).unconfirmed
    result = judged(point_at(110), pst=2)
    assert "unconfirmed" in result.reason
    assert "Plt are unconfirmed" in result.notes[0]


def test_the_digest_follows_the_data():
    digests = [judged(pst=spell(0.3, value, 1)).basis.data_digest for value in (0.3, 0.3, 0.31)]
    assert digests[0] == digests[1] != digests[2]


def test_a_failing_value_never_prints_as_its_limit():
    assert [figure(1.0004, 1), figure(0.3731, 1), figure(97803.2), figure(0)] == [
        "1.0004",
        "0.373",
        "97803",
        "0",
    ]


def test_mean_frequencies_that_break_the_percentile_stand_in_the_way_of_a_pass():
    # 0.5 % of 1008 means is 5. Only 303 prove that 0.5 % of the 60,480 ten-second values were beyond.
    results = [judged(pst=0.3, frequency=spell(50, 49, count)) for count in (5, 6, 302, 303)]
    assert [result.verdict for result in results] == ["pass", *["insufficient_data"] * 2, "fail"]
    assert "means of the frequency were beyond its limit for 30 % of the time" in results[2].reason


@pytest.mark.parametrize("short_circuit_current", [6000, None])
def test_generating_plant_takes_the_strictest_current_limits(short_circuit_current):
    point = point_at(demand_current=100, short_circuit_current=short_circuit_current, generating=True)
    result = judged(point, "ieee519", i_harmonics=spectrum({5: 4.5}, 100))
    assert (find(result, "i_h5").limit, result.verdict) == (4, "fail")
    assert "short_circuit_current" not in " ".join(result.notes)


def test_a_nominal_voltage_that_looks_like_one_between_lines_is_questioned():
    def notes(**settings):
        return " ".join(judged(point_at(**settings), "turkey", pst=0.7).notes)

    assert "those of 267 kV, since 154000 V is taken as phase to neutral" in notes(nominal_voltage=154_000)
    assert "wiring" not in notes(nominal_voltage=154_000, wiring="line")
    assert "wiring" not in notes(nominal_voltage=88_912)
    assert "wiring" not in notes(nominal_voltage=11_000)  # medium voltage either way


@pytest.mark.parametrize(("volts", "questioned"), [(260, True), (200, True), (spell(230, 260, 1000), False)])
def test_a_voltage_that_never_keeps_its_limits_questions_the_nominal_one(volts, questioned):
    result = judged(u_rms=volts)
    assert result.verdict == "fail"
    assert any("nominal_voltage right?" in note for note in result.notes) == questioned
