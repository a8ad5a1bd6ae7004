"""A quick part of the location benchmark, on the CIGRE grid."""

import numpy as np
import opendssdirect as dss
import pytest

from benchmarks.location_opendss.__main__ import run
from benchmarks.location_opendss.circuits import Circuit
from benchmarks.location_opendss.scores import Score
from benchmarks.location_opendss.weeks import TABLE


def test_the_linear_response_is_that_of_a_real_step_between_two_phases():
    circuit = Circuit("cigre")
    state, watched, power = circuit.normal, ["n1", "n7", "n9-lv"], 20e3 + 30e3j
    expected = (state.relative(state.step("n7", [(1, 2)]), watched) * np.conj(power)).real
    dss.Text.Command("new load.step bus1=n7.1.2 phases=1 kv=20 kw=20 kvar=30 model=1 vminpu=0.5")
    after = circuit.state([], [])
    nodes = [f"{bus}.{phase}" for bus in watched for phase in (1, 2, 3)]
    change = [abs(after.volts[after.node[x]] / state.volts[state.node[x]]) - 1 for x in nodes]
    assert change == pytest.approx(expected.ravel(), abs=0.01 * np.abs(expected).max())


def assert_good(score):
    assert np.mean(score.count_right) >= 0.85
    assert np.mean(score.listed) >= 0.9
    assert score.quiet and all(score.quiet)
    assert not any(score.high_wrong)
    assert np.mean(score.plt_right) >= 0.85
    assert np.mean(score.first) > max(np.mean(score.highest_pst), np.mean(score.least_squares))


def pooled(seeds_of_row):
    rows = [setting for setting in TABLE.values() if setting.applies("cigre")]
    return sum((run("cigre", row, seeds_of_row(k)) for k, row in enumerate(rows)), Score())


def test_two_weeks_of_every_row():
    assert_good(pooled(lambda row: (60 + row, 64 + 2 * row)))


@pytest.mark.long
def test_twelve_weeks_of_every_row():
    assert_good(pooled(lambda row: range(60, 72)))
