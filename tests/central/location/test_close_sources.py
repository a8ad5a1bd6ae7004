"""Sources that look alike or keep the same hours. The patterns are those of `test_locator.py`'s grid."""

from functools import partial

import numpy as np
import pytest

from benchmarks.location import run
from benchmarks.location_weeks import formula_week, made_up_grid, pandapower_grid, simulated_week
from pqnet_central.analysis.location.locator import locate
from pqnet_central.analysis.location.separation.collinear import follows
from pqnet_central.analysis.location.separation.mixture import fit_as_one, fit_sources
from tests.central.location.test_locator import BRANCHES
from tests.central.location.weeks import listed, locate_pst, network, summed, switching


def true_shares(*sources):
    parts = np.array([pattern**2 * np.mean(activity**2) for pattern, activity in sources])
    return parts / (parts.sum(axis=0) + 0.1**2)


def assert_found(location, buses, sources, tolerance):
    assert len(location.sources) == len(buses)
    for bus, shares in zip(buses, true_shares(*sources), strict=True):
        (source,) = [each for each in location.sources if each.bus == bus]
        assert list(source.shares.values()) == pytest.approx(shares, abs=tolerance)


def test_neighbours_whose_patterns_differ_by_7_percent_are_separated():
    grid = network(BRANCHES | {"d-e": 0.03}, "abcdefg")
    at_d, at_e = np.array([1, 2, 3, 4, 4, 1, 1]) / 2, np.array([1, 2, 3, 4, 4.3, 1, 1]) / 2.5
    sources = (at_d, switching(1)), (at_e, switching(2))
    assert_found(locate_pst(grid, summed(*sources)), "de", sources, 0.05)


@pytest.mark.long
def test_sources_on_the_same_shifts_get_their_own_shares():
    score = run(made_up_grid(80, meshed=True), partial(formula_week, habit="same shifts"), [3, 7, 11])
    assert all(score.listed)
    assert max(score.share_error) < 0.1


def test_sources_that_take_turns_by_the_clock_are_not_taken_for_a_clock_offset():
    grid = network(dict.fromkeys(["a-b", "b-c", "a-f"], 5), "bcf")
    first, second = np.arange(1008) // 6 % 3 == [[0], [1]]
    sources = (np.array([5.1, 10.1, 0.1]) / 5, first), (np.array([0.1, 0.1, 5.1]) / 10, second)
    location = locate_pst(grid, summed(*sources))
    assert location.warnings == []
    assert [source.loudest_point for source in location.sources] == ["C", "F"]


@pytest.mark.parametrize("seed", range(6))
def test_a_source_whose_power_angle_follows_its_level_is_one_source(seed):
    case = simulated_week(made_up_grid(60, meshed=False), seed, 1, currents=False, turning=30)
    (source,) = locate(case.network, case.observations).sources
    assert case.buses[0] in listed(source)


def noisy(coordinates):
    covariance = np.tile(0.06**2 * np.array([[1, -0.9], [-0.9, 1]]), (1008, 1, 1))
    return coordinates + np.random.default_rng(0).multivariate_normal(
        [0, 0], covariance[0], 1008
    ).T, covariance


def gain(coordinates, covariance):
    apart = fit_sources(coordinates, covariance, np.eye(2))
    return (
        apart.log_likelihood - fit_as_one(coordinates, covariance, apart, (0, 1), np.ones(2)).log_likelihood
    )


def test_the_mixture_recovers_a_known_mixing():
    mixing, activity = np.array([[0.8, 0.3], [0.2, 0.7]]), np.array([switching(1), switching(2)]) ** 2
    fit = fit_sources(*noisy(mixing @ activity), np.eye(2))
    assert fit.mixing / fit.mixing.sum(axis=0) == pytest.approx(mixing, abs=0.02)
    assert fit.activity.mean(axis=1) * fit.mixing.sum(axis=0) == pytest.approx(
        activity.mean(axis=1), rel=0.05
    )


def test_two_sources_beat_one_only_when_they_are_two():
    first, second = switching(1) ** 2, switching(2) ** 2
    assert gain(*noisy(np.array([[0.8, 0.3], [0.2, 0.7]]) @ [first, second])) > 100
    assert gain(*noisy(np.array([first * np.sqrt(first), first * (1 - np.sqrt(first))]))) < 20


def test_an_activity_follows_another_only_if_it_moves_with_it():
    first, second = switching(1) ** 2, switching(2) ** 2
    by_night = np.arange(1008) % 144 < 36
    assert follows(first * by_night, first)
    assert not follows(first, first * by_night)
    assert not follows(second, first)
    assert not follows((first > 0) * np.random.default_rng(2).uniform(0.5, 1.5, 1008), first)
    assert follows((first > 0) * by_night * np.random.default_rng(3).uniform(0.5, 1.5, 1008), first)
    long_shift, short_shift = np.random.default_rng(4).uniform(0.5, 1.5, (2, 1008))
    assert not follows(short_shift * by_night, long_shift * (np.arange(1008) % 144 < 96))


@pytest.mark.long
def test_close_sources_that_both_rest_are_not_taken_for_one_that_never_does():
    score = run(pandapower_grid("mv_oberrhein"), partial(simulated_week, currents=False), [30146])
    assert all(score.listed)
    assert max(score.share_error) < 0.1
