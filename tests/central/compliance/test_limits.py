"""Every built-in limit from both sides, in value and in time. The figures are written out afresh."""

from functools import cache

import numpy as np
import pytest

from pqnet_central.analysis.compliance.names import family
from pqnet_central.rules.catalogue import built_in
from pqnet_schema.quantities import CURRENT_BANDS
from tests.central.compliance.weeks import SLOTS, find, judged, point_at, spectrum, spell

OVER = 1.0001
# How many of a week's values may lie beyond a limit: of 1008 intervals, 84 Plt and 60,480 frequencies.
ALLOWED = {"p95": 50, "p99": 10, "p100": 0}
ALLOWED_PLT = 4
ALLOWED_FREQUENCIES = {"p95": 3024, "p99.5": 302, "p100": 0}

EN_HARMONICS = dict.fromkeys(range(6, 25, 2), 0.5) | {2: 2, 4: 1, 3: 5, 9: 1.5, 15: 0.5, 21: 0.5}
EN_HARMONICS |= {5: 6, 7: 5, 11: 3.5, 13: 3, 17: 2, 19: 1.5, 23: 1.5, 25: 1.5}
EN_HV_HARMONICS = dict.fromkeys(range(6, 25, 2), 0.5) | {2: 1.9, 4: 1, 3: 3, 9: 1.3, 15: 0.5, 21: 0.5}
EN_HV_HARMONICS |= {5: 5, 7: 4, 11: 3, 13: 2.5}


def both_sides(verdicts, allowed, beyond=OVER):
    """`verdicts(scale, count)` has `count` values at `scale` times the limit, and the rest on it."""
    assert verdicts(1, 0) == {"pass"}
    assert verdicts(beyond, allowed) == {"pass"}
    assert verdicts(beyond, allowed + 1) == {"fail"}


@cache
def limits_on(rules, quantity):
    """Judging the other quantities too would only cost time."""
    whole = built_in(rules)
    return whole.model_copy(update={"limit": [limit for limit in whole.limit if limit.quantity == quantity]})


def verdicts_of(point, rules, quantities, statistic, **values):
    result = judged(point, limits_on(rules, family(quantities[0])), **values)
    checks = [
        check for check in result.checks if check.quantity in quantities and check.statistic == statistic
    ]
    assert {check.quantity for check in checks} == set(quantities)
    return {check.verdict for check in checks}


def flicker_cases():
    levels = {
        "en50160": [(kv, None, 1.0) for kv in (0.4, 20, 110)],
        "iec61000-3-7": [(0.4, 1.0, 0.8), (1, 1.0, 0.8), (35, 0.9, 0.7), (36, 0.8, 0.6), (380, 0.8, 0.6)],
        "en50160-2022": [(0.4, None, 1.0)],
        "erec-p28": [(0.4, 1.0, 0.8), (3.3, 0.9, 0.7), (33, 0.9, 0.7), (66, 0.8, 0.6), (400, 0.8, 0.6)],
        "turkey": [(0.4, 1.15, 0.85), (33, 1.0, 0.8), (66, 0.97, 0.72), (154, 0.97, 0.72), (380, 0.85, 0.63)],
    }
    for rules, rows in levels.items():
        for kv, pst, plt in rows:
            yield rules, kv, "plt", "p95", plt
            if pst:
                yield rules, kv, "pst", "p95", pst
            if rules == "iec61000-3-7":
                yield rules, kv, "pst", "p99", 1.5 * pst


@pytest.mark.parametrize(
    ("rules", "kv", "quantity", "statistic", "limit"),
    [
        *flicker_cases(),
        ("iec61000-3-7", 154, "pst_emission", "p95", 0.4),
        ("iec61000-3-7", 154, "pst_emission", "p99", 0.6),
        ("iec61000-3-7", 154, "plt_emission", "p95", 0.3),
        *[("en50160", kv, "u_unbalance", "p95", 2) for kv in (0.4, 20, 110)],
        *[("en50160", kv, "u_thd", "p95", 8) for kv in (0.4, 36)],
        *[("ieee519", kv, "u_thd", "p95", x) for kv, x in ((1, 8), (69, 5), (161, 2.5), (162, 1.5))],
    ],
)
def test_upper_limits(rules, kv, quantity, statistic, limit):
    point = point_at(kv, pst_emission_limit=0.4, plt_emission_limit=0.3)
    long_term = quantity.startswith("plt")

    def verdicts(scale, count):
        values = {quantity.replace("plt", "pst"): limit * spell(1, scale, count * (12 if long_term else 1))}
        return verdicts_of(point, rules, [quantity], statistic, **values)

    both_sides(verdicts, ALLOWED_PLT if long_term else ALLOWED[statistic])


@pytest.mark.parametrize(
    ("kv", "islanded", "statistic", "lower", "upper"),
    [
        (0.4, False, "p95", 0.9, 1.1),
        (0.4, False, "p100", 0.85, 1.1),
        (0.4, True, "p100", 0.85, 1.1),
        (20, False, "p99", 0.9, 1.1),
        (20, False, "p100", 0.85, 1.15),
        (20, True, "p100", 0.85, 1.1),
    ],
)
def test_supply_voltage(kv, islanded, statistic, lower, upper):
    point = point_at(kv, islanded=islanded)
    for limit, beyond in ((lower, 1 / OVER), (upper, OVER)):

        def verdicts(scale, count, limit=limit):
            volts = point.nominal_voltage * limit * spell(1, scale, count)
            return verdicts_of(point, "en50160", ["u_rms"], statistic, u_rms=volts)

        both_sides(verdicts, ALLOWED[statistic], beyond)


@pytest.mark.parametrize("kv", [0.4, 20, 110])
@pytest.mark.parametrize(
    ("islanded", "statistic", "lower", "upper"),
    [
        (False, "p99.5", 49.5, 50.5),
        (False, "p100", 47, 52),
        (True, "p95", 49, 51),
        (True, "p100", 42.5, 57.5),
    ],
)
def test_frequency(kv, islanded, statistic, lower, upper):
    for limit, beyond in ((lower, 1 / OVER), (upper, OVER)):

        def verdicts(scale, count, limit=limit):
            hertz = limit * spell(1, scale, count, size=SLOTS * 60).reshape(SLOTS, 60)
            point = point_at(kv, islanded=islanded)
            return verdicts_of(point, "en50160", ["frequency"], statistic, frequency_10s=hertz)

        both_sides(verdicts, ALLOWED_FREQUENCIES[statistic], beyond)


def test_frequency_limits_follow_a_60_hz_system():
    check = find(judged(point_at(nominal_frequency=60), frequency_10s=60.1), "frequency")
    assert (check.lower, check.upper, check.verdict) == (59.4, 60.6, "pass")


def test_high_voltage_has_no_limit_on_voltage_or_thd():
    assert not {"u_rms", "u_thd", "u_h17"} & {
        check.quantity for check in judged(point_at(110), pst=0.1).checks
    }


@pytest.mark.parametrize(
    ("rules", "kv", "limits"),
    [
        ("en50160", 0.4, EN_HARMONICS),
        ("en50160", 20, EN_HARMONICS),
        ("en50160", 110, EN_HV_HARMONICS),
        *[
            ("ieee519", kv, dict.fromkeys(range(2, 51), x))
            for kv, x in ((1, 5), (69, 3), (161, 1.5), (162, 1))
        ],
    ],
)
def test_harmonic_voltages(rules, kv, limits):
    point = point_at(kv)

    def verdicts(scale, count):
        volts = spectrum(limits, 0.97 * point.nominal_voltage, spell(1, scale, count))
        return verdicts_of(point, rules, [f"u_h{h}" for h in limits], "p95", u_harmonics=volts)

    both_sides(verdicts, ALLOWED["p95"])


def daily_sides(point, rules, field, quantity, at_limit, **others):
    """All 200 values of two intervals are more than the 288 that a day allows; those of one are not."""

    def verdicts(scale, count):
        ranks = spell(1, scale, count, first=300)[:, None, None] * at_limit
        return verdicts_of(point, rules, [quantity], "daily_p99", **{field: ranks}, **others)

    assert verdicts(1, 0) == verdicts(OVER, 1) == {"pass"}
    assert verdicts(OVER, 3) == {"fail"}


@pytest.mark.parametrize(
    ("kv", "single", "thd"), [(1, 7.5, 12), (69, 4.5, 7.5), (161, 2.25, 3.75), (162, 1.5, 2.25)]
)
def test_daily_voltage_distortion(kv, single, thd):
    point = point_at(kv)
    daily_sides(point, "ieee519", "u_thd_3s", "u_thd", thd)
    fifth = spectrum({5: single}, point.nominal_voltage)
    daily_sides(point, "ieee519", "u_harmonic_3s", "u_harmonics", single, u_harmonics=fifth)


@pytest.mark.parametrize(
    ("kv", "hertz", "percent"),
    [
        (0.4, 175, 9),
        (20, 500, 9),
        (0.4, 1000, 5),
        (20, 3000, 5),
        (0.4, 500 * 2**0.5, 6.708),
        (0.4, 30_000, 2.236),
    ],
)
def test_signalling(kv, hertz, percent):
    point = point_at(kv)
    volts = point.nominal_voltage * percent / 100
    daily_sides(point, "en50160", "signalling_3s", "signalling", volts, signalling_frequency=hertz)


IEEE_CURRENTS = [
    (69, 19.9, (4, 2, 1.5, 0.6, 0.3), 5),
    (69, 20, (7, 3.5, 2.5, 1, 0.5), 8),
    (0.4, 50, (10, 4.5, 4, 1.5, 0.7), 12),
    (13.8, 100, (12, 5.5, 5, 2, 1), 15),
    (13.8, 1000, (15, 7, 6, 2.5, 1.4), 20),
    (70, 19.9, (2, 1, 0.75, 0.3, 0.15), 2.5),
    (161, 20, (3.5, 1.75, 1.25, 0.5, 0.25), 4),
    (138, 50, (5, 2.25, 2, 0.75, 0.35), 6),
    (138, 100, (6, 2.75, 2.5, 1, 0.5), 7.5),
    (138, 1000, (7.5, 3.5, 3, 1.25, 0.7), 10),
    (162, 24.9, (1, 0.5, 0.38, 0.15, 0.1), 1.5),
    (230, 25, (2, 1, 0.75, 0.3, 0.15), 2.5),
    (230, 50, (3, 1.5, 1.15, 0.45, 0.22), 3.75),
]


@pytest.mark.parametrize(("kv", "ratio", "bands", "tdd"), IEEE_CURRENTS)
def test_harmonic_currents(kv, ratio, bands, tdd):
    point = point_at(kv, demand_current=200, short_circuit_current=200 * ratio)
    limits = {
        h: bands[np.searchsorted([11, 17, 23, 35], h, "right")] / (1 if h % 2 else 4) for h in range(2, 51)
    }
    for statistic, factor in (("p95", 1), ("p99", 1.5)):
        for percent, quantities in (
            (limits, [f"i_h{h}" for h in limits]),
            ({5: 0.6 * tdd, 7: 0.8 * tdd}, ["i_tdd"]),
        ):

            def verdicts(scale, count, case=(percent, quantities, statistic, factor)):
                amperes = spectrum(case[0], 200, case[3] * spell(1, scale, count))
                return verdicts_of(point, "ieee519", case[1], case[2], i_harmonics=amperes)

            both_sides(verdicts, ALLOWED[statistic])

    daily_sides(point, "ieee519", "i_distortion_3s", "i_tdd", 2 * tdd * 2)
    doubled = {band[0]: 2 * limits[band[0]] for band in CURRENT_BANDS.values()}
    ranks = np.repeat(list(doubled.values()), 4) * 2
    daily_sides(point, "ieee519", "i_bands_3s", "i_harmonics", ranks, i_harmonics=spectrum(doubled, 200))


@pytest.mark.parametrize(("kv", "ratio", "bands", "tdd"), IEEE_CURRENTS)
def test_the_2022_edition_halves_only_orders_2_4_and_6(kv, ratio, bands, tdd):
    result = judged(point_at(kv, demand_current=200, short_circuit_current=200 * ratio), "ieee519-2022")
    limits = {check.quantity: check.upper for check in result.checks if check.statistic == "p95"}
    for h in range(2, 51):
        band = bands[np.searchsorted([11, 17, 23, 35], h, "right")]
        assert limits[f"i_h{h}"] == pytest.approx(band / 2 if h in (2, 4, 6) else band)
    assert limits["i_tdd"] == tdd


def test_the_2022_edition_does_not_judge_the_currents_of_generating_plant():
    point, amperes = point_at(demand_current=200, generating=True), spectrum({5: 30}, 200)
    assert verdicts_of(point, "ieee519", ["i_tdd"], "p95", i_harmonics=amperes) == {"fail"}
    assert verdicts_of(point, "ieee519-2022", ["i_tdd"], "p95", i_harmonics=amperes) == {"not_measured"}


def test_what_is_not_known_of_en_50160_2022_is_unconfirmed():
    known = {(x.quantity, x.above_kv) for x in built_in("en50160-2022").limit if x.status != "unconfirmed"}
    assert known == {("u_rms", 0), ("u_unbalance", 1), ("u_unbalance", 36)}
