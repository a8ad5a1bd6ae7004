"""Where flagging ends and judging begins."""

import numpy as np
import pytest

from pqnet_central.importers.conversion.unread import resembles
from tests.central.compliance.weeks import SLOTS, find, judged, point_at, spectrum, spell


def metered(volts, lowest=None, highest=None, **values):
    """As a class A meter gives it, with a flag wherever the voltage left 90 to 110 %."""
    lowest, highest = (volts if each is None else each for each in (lowest, highest))
    beyond = ((lowest < 207) | (highest > 253)).reshape(SLOTS, -1).any(axis=1)
    return judged(u_rms=volts, u_rms_min=lowest, u_rms_max=highest, flagged=beyond, **values)


@pytest.mark.parametrize(("seconds", "verdict"), [(59, "pass"), (90, "fail")])
def test_a_swell_of_over_a_minute_is_an_overvoltage(seconds, verdict):
    mean = np.sqrt(250**2 + (300**2 - 250**2) * seconds / 600)
    result = metered(spell(250, mean, 1, first=9), np.full(SLOTS, 250.0), spell(250, 300, 1, first=9))
    assert mean > 253 and result.verdict == verdict


def test_a_lost_phase_is_judged_as_voltage_but_an_interruption_and_its_edges_are_not():
    lost = np.full((SLOTS, 3), 230.0)
    lost[20, 1] = 0
    assert metered(lost).worst.title == "Supply voltage, phase 2"
    assert metered(lost).verdict == "fail"
    volts = spell(230, 0, 150, first=20)
    volts[[19, 170]] = 120
    result = metered(volts, spell(230, 0, 152, first=19), pst=np.where(volts, 0.3, np.nan))
    assert (result.verdict, result.basis.interrupted_records, find(result, "plt").missing) == ("pass", 152, 0)
    assert judged(u_rms=volts).verdict == "pass"


@pytest.mark.parametrize(("count", "verdict"), [(504, "pass"), (505, "insufficient_data")])
def test_a_week_that_is_mostly_flagged_cannot_pass(count, verdict):
    assert judged(u_rms=230, flagged=spell(0, 1, count)).verdict == verdict


@pytest.mark.parametrize("stops", [10, 500])
def test_a_value_that_stops_moving_blocks_the_pass(stops):
    pst = np.random.default_rng(1).uniform(0.2, 0.4, SLOTS)
    assert judged(pst=pst).verdict == "pass"
    pst[stops:] = 0.3
    result = judged(pst=pst, u_rms=np.linspace(225, 235, SLOTS))
    assert (result.verdict, result.doubts[0].kind) == ("insufficient_data", "frozen_value")


def test_thd_is_summed_to_the_order_that_the_rule_names():
    point = point_at(20)
    volts = spectrum({5: 2.8, 7: 2.5, 47: 2.8, 49: 2.7}, point.nominal_voltage)
    values = {"u_harmonics": volts, "u_thd": np.hypot(2.8, 2.5)}
    check = find(judged(point, "ieee519", **values), "u_thd", "p95")
    assert (check.verdict, check.value) == ("fail", pytest.approx(5.41, abs=0.005))
    assert find(judged(point, **values), "u_thd").value == pytest.approx(3.75, abs=0.005)


@pytest.mark.parametrize(
    ("mean", "lowest", "run", "verdict"),
    [(209, 206, 3, "fail"), (216, 206, 3, "fail"), (209, 206, 2, "pass"), (229, 150, 3, "pass")],
)
def test_flags_that_stay_on_near_a_threshold_hide_nothing(mean, lowest, run, verdict):
    """Runs of flagged intervals with a high THD: a voltage that hovers, or else dips one after another."""
    bad = np.arange(SLOTS) % 24 < run
    volts = np.where(bad, mean, 230.0)
    result = metered(volts, np.where(bad, lowest, 229), volts + 1, u_thd=np.where(bad, 9, 3))
    assert result.verdict == verdict
    assert ("With the flagged values put back" in result.reason) == (verdict == "pass")


@pytest.mark.parametrize(
    ("heading", "quantity"),
    [
        ("Har9_Va", "u_harmonics"),
        ("Tensión L2", "u_rms"),
        ("Napięcie", "u_rms"),
        ("V3", "u_rms"),
        ("Flicker kurz", "pst"),
        ("Déséquilibre", "u_unbalance"),
        ("THD I L1", "i_tdd"),
        ("U L1 max", None),
        ("Battery voltage", None),
        ("kWh", None),
        ("Remarks", None),
    ],
)
def test_what_an_unread_heading_resembles(heading, quantity):
    assert resembles(heading) == quantity
