"""Location from Pst alone. On a radial grid Z_jk is the impedance that the paths to j and k share."""

import doctest
import sys

import numpy as np
import pytest

from benchmarks.location import run
from benchmarks.location_weeks import damaged, formula_week, made_up_grid, simulated_week
from pqnet_central.analysis.location.locator import locate
from pqnet_central.analysis.location.results import Location
from pqnet_schema.network import Network
from tests.central.location.weeks import listed, locate_pst, network, summed, switching

# Every impedance is 0.1: a - b - c - d - e, a spur b - s - t, and a second feeder a - f - g.
BRANCHES = dict.fromkeys(["a-b", "b-c", "c-d", "d-e", "b-s", "s-t", "a-f", "f-g"], 0.1)
GRID = network(BRANCHES, "abcefg")
AT_D = np.array([1, 2, 3, 4, 1, 1]) / 2
AT_G = np.array([1, 1, 1, 1, 2, 3]) / 2
AT_SPUR = np.array([1, 2, 2, 2, 1, 1]) / 2


@pytest.mark.parametrize("exponent", [2, 3])
def test_two_sources_are_found_with_their_activity_and_shares(exponent):
    d, g = switching(1), switching(2)
    location = locate_pst(GRID, summed((AT_D, d), (AT_G, g), exponent=exponent))
    first, second = location.sources
    assert (first.bus, first.monitored, second.bus, second.monitored) == ("d", False, "g", True)
    assert location.exponent == exponent
    assert np.abs(np.array(first.activity) - 2 * d)[d > 0].mean() < 0.05
    parts = [pattern**exponent * np.mean(x**exponent) for pattern, x in ((AT_D, d), (AT_G, g))]
    assert list(first.shares.values()) == pytest.approx(parts[0] / (sum(parts) + 0.1**exponent), abs=0.03)
    for point in location.points:
        assert point.background_share + first.shares[point.point] + second.shares[
            point.point
        ] == pytest.approx(1, abs=1e-3)


def test_every_bus_of_a_spur_is_listed_and_its_end_would_settle_it():
    (source,) = locate_pst(GRID, summed((AT_SPUR, switching(1)))).sources
    assert listed(source) == {"b", "s", "t"}
    assert source.next_monitor == "t"
    assert source.confidence != "high"
    assert "cannot tell" in source.candidates[1].reason


def test_transfer_coefficients_are_the_ratios_of_the_impedances():
    location = locate_pst(GRID, summed((AT_D, switching(1)), (AT_G, switching(2))))
    from_e = {each.to_point: each for each in location.transfer if each.from_point == "E"}
    for point, expected in {"A": 0.25, "B": 0.5, "C": 0.75}.items():
        assert from_e[point].low < expected < from_e[point].high < 1.1 * expected


@pytest.mark.parametrize(("exponent", "without"), [(None, 0.6), (3, (1.0**3 - 0.8**3) ** (1 / 3))])
def test_plt_without_a_source_follows_the_summation_law(exponent, without):
    # For two hours at a time, A sees 0.8 from d, 0.6 from g, both (1.0) or neither.
    block = np.arange(1008) // 12
    pst = summed((AT_D * 1.6, block % 2), (AT_G * 1.2, block // 2 % 2), background=0.03)
    location = locate_pst(GRID, pst, limits={"A": 0.9}, exponent=exponent)
    relief = next(each for each in location.sources[0].relief if each.point == "A")
    assert relief.failing
    assert (relief.plt95, relief.plt95_without) == pytest.approx((1.0, without), abs=0.03)


@pytest.mark.parametrize("level", [0.1, 0.3])
def test_a_quiet_week_names_nobody(level):
    daily = 1 + 0.25 * np.sin(np.arange(1008) * 2 * np.pi / 144)
    location = locate_pst(GRID, summed((np.zeros(6), daily), background=level) * daily)
    assert (location.outcome, location.sources) == ("quiet", [])


def test_a_few_hours_without_flicker_are_not_a_quiet_week():
    pst = summed((np.zeros(6), np.ones(1008)))
    pst[:, 100:] = np.nan
    assert locate_pst(GRID, pst).outcome == "insufficient_data"
    assert locate_pst(GRID, pst * np.nan).outcome == "insufficient_data"


def test_a_few_unflagged_dips_are_not_a_source():
    assert locate_pst(GRID, summed((AT_D * 3, np.arange(1008) % 300 == 0))).sources == []


@pytest.mark.parametrize("activity", [np.ones(1008), np.random.default_rng(0).uniform(0.7, 1, 1008)])
def test_a_source_that_never_rests_is_given_its_whole_share(activity):
    (source,) = locate_pst(GRID, summed((AT_D, activity))).sources
    assert "d" in listed(source)
    assert source.shares["E"] > 0.95


def test_flicker_that_never_varies_may_be_several_sources():
    (varying,) = locate_pst(GRID, summed((AT_G, switching(1)))).sources
    (steady,) = locate_pst(GRID, summed((AT_G, np.ones(1008)))).sources
    assert (varying.bus, varying.confidence, steady.bus, steady.confidence) == ("g", "high", "g", "medium")
    assert "several steady sources" in steady.reasons[-1]


def test_a_clock_an_hour_out_is_reported_and_not_blamed():
    pst = summed((AT_D, switching(1)))
    pst[2] = np.roll(pst[2], 6)
    location = locate_pst(GRID, pst)
    assert [source.bus for source in location.sources] == ["d"]
    assert [(each.point, "60 minutes" in each.text) for each in location.warnings] == [("C", True)]


def test_a_point_on_the_wrong_bus_is_reported_and_not_believed():
    location = locate_pst(GRID, summed((AT_D * [1, 1, 1, 1, 0.3, 1], switching(1))))
    assert [(source.bus, source.confidence != "high") for source in location.sources] == [("d", True)]
    assert [(each.kind, each.point) for each in location.warnings] == [("disagreeing_point", "F")]


def test_without_impedances_the_buses_around_the_loudest_monitor_are_listed():
    location = locate_pst(network(dict.fromkeys(BRANCHES), "abcefg"), summed((AT_D, switching(1))))
    assert [(listed(source), source.confidence) for source in location.sources] == [({"d", "e"}, "low")]
    assert location.transfer
    assert "topology" in location.warnings[0].text


def test_without_buses_a_source_is_found_but_not_placed():
    alone = Network.model_validate({"point": [{"id": "meter", "nominal_voltage": 230}]})
    (source,) = locate_pst(alone, summed(([1.5], switching(1)))).sources
    assert (source.bus, source.candidates, source.loudest_point) == (None, [], "meter")


def test_one_monitor_cannot_tell_where():
    (source,) = locate_pst(network(BRANCHES, "c"), summed(([1.5], switching(1)))).sources
    assert listed(source) == set("abcdestfg")
    assert "cannot tell" in source.summary


@pytest.mark.parametrize("make_week", [formula_week, lambda *case: simulated_week(*case, currents=True)])
def test_a_small_part_of_the_benchmark(make_week):
    score = run(made_up_grid(80, meshed=True), make_week, range(12))
    assert np.mean(score.count_right) >= 0.9
    assert np.mean(score.listed) >= 0.94
    assert np.median(score.list_length) <= 0.05
    assert np.mean(score.first) > 2 * np.mean(score.loudest_point)
    assert np.median(score.share_error) < 0.1
    assert all(score.quiet)


def test_many_sources_of_which_none_ever_works_alone_are_all_found():
    grid = network({f"a-{feeder}": 3 for feeder in "bcdefghijklm"}, "abcdefghijklm")
    at_feeders = (0.1 + 3 * np.eye(13)[1:]) / 2
    location = locate_pst(grid, summed(*zip(at_feeders, map(switching, range(12)), strict=True)))
    assert sorted(source.bus for source in location.sources) == list("bcdefghijklm")
    assert all(source.shares[source.bus.upper()] > 0.9 for source in location.sources)


@pytest.mark.long
def test_more_sources_than_are_looked_for_are_reported():
    feeders = [f"f{number}" for number in range(52)]
    pst = summed(*zip(1.5 * np.eye(52), map(switching, range(52)), strict=True))
    alone = Network.model_validate({"point": [{"id": name, "nominal_voltage": 230} for name in feeders]})
    assert any("may be missing" in each.text for each in locate_pst(alone, pst).warnings)


def test_damaged_records_are_reported_and_do_not_move_the_blame():
    whole = simulated_week(made_up_grid(80, meshed=True), 2, 2, currents=True)
    before, after = (locate(case.network, case.observations) for case in (whole, damaged(whole, 0)))
    assert [source.bus for source in after.sources] == [source.bus for source in before.sources]
    assert "missing_data" in {each.kind for each in after.warnings} - {each.kind for each in before.warnings}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_odd_weeks_give_a_valid_answer(seed):
    random = np.random.default_rng(seed)
    points = "abcefg"[: 1 + seed % 6]
    shape = (len(points), 1008)
    pst = [
        np.full(shape, 1.2),
        np.outer(random.uniform(0.5, 2, len(points)), switching(seed)) + 1e-4,
        random.lognormal(0, 2, shape),
        np.outer(random.uniform(0, 900, len(points)), np.arange(1008) % 2),
    ][seed // 6]
    pst[random.random(shape) < random.choice([0, 0.5, 0.98])] = np.nan
    location = locate_pst(network(BRANCHES, points), np.where(pst > 0, pst, np.nan))
    assert Location.model_validate_json(location.model_dump_json()) == location
    assert all(-0.001 <= point.background_share <= 1 for point in location.points)


def test_the_example_in_the_docstring_runs():
    failed, attempted = doctest.testmod(sys.modules[locate.__module__])
    assert attempted and not failed
