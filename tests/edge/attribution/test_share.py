from functools import cache

import numpy as np
import pytest
from pytest import approx

from pqnet_edge.meter.meter import measure
from tests.edge import feeder_circuits as circuits
from tests.edge.attribution.stage import IMPEDANCE, attribute, metered
from tests.edge.feeder_circuits import SUPPLY, Feeder, furnace, impedance_load, noise, sine
from tests.edge.random_feeders import LOAD_KINDS, SIDES, flicker_power_direction, random_trial

eight_cases = cache(circuits.eight_cases)
MISLEADING = {"constant-power load", "furnace behind capacitors", "both sides"}
CASES = [
    *sorted(MISLEADING),
    "impedance load",
    "solar export",
    "furnace",
    "wind farm",
    "welder on an exporting feeder",
]


@pytest.mark.parametrize("name", CASES)
def test_direction_and_share_are_right_also_where_flicker_power_misleads(name):
    feeder, side, share = eight_cases()[name]
    declared, undeclared = metered(feeder, impedance=IMPEDANCE), metered(feeder)
    assert declared.flicker_share == approx([share] * 3, abs=0.08)
    assert (declared.flicker_direction, undeclared.flicker_direction) == (side, side)
    assert (flicker_power_direction(declared) != side) == (name in MISLEADING)
    assert declared.impedance_source == "declared"
    assert (undeclared.impedance is None) == (undeclared.flicker_share is None) == (side == "upstream")


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("kind", LOAD_KINDS)
def test_random_feeders_get_their_side(side, kind):
    assert random_trial(side, kind, seed=[5, len(side), len(kind)]).measure().flicker_direction == side


@pytest.mark.parametrize(("factor", "side"), [(0.3, "undetermined"), (1.2, "both"), (100, "undetermined")])
def test_a_declared_impedance_far_from_the_measured_one_blames_nobody(factor, side):
    feeder = Feeder(60, [furnace(60)], 0.003 * noise(60, 2))
    assert attribute(feeder.voltage, feeder.current, impedance=factor * IMPEDANCE).flicker_direction == side


def test_emission_and_discriminated_flicker_are_referred_to_the_nominal_voltage():
    """4 % more voltage makes an impedance draw 4 % more current and 8 % more power, at the same Pst."""
    feeder = Feeder(60, [furnace(60)])
    usual, high = (attribute(k * feeder.voltage, k * feeder.current, impedance=IMPEDANCE) for k in (1, 1.04))
    assert high.flicker_share == approx(usual.flicker_share, abs=0.001)
    assert high.pst_emission == approx(1.04 * np.array(usual.pst_emission), rel=0.01)
    assert high.pst_discriminated == approx(1.04**2 * np.array(usual.pst_discriminated), rel=0.01)


def test_background_and_emission_are_each_source_alone():
    upstream = 0.003 * noise(60, 2)
    together = metered(Feeder(60, [furnace(60)], upstream), impedance=IMPEDANCE)
    assert together.pst_background == approx(
        metered(Feeder(60, [impedance_load(1e-3)], upstream)).pst, rel=0.03
    )
    assert together.pst_emission == approx(metered(Feeder(60, [furnace(60)])).pst, rel=0.03)


@pytest.mark.parametrize("inductive", [False, True])
@pytest.mark.parametrize(("hertz", "mains"), [(1, 50), (8.8, 50), (20, 50), (25, 50), (33, 50), (33, 60)])
def test_emission_holds_for_fast_modulation(hertz, mains, inductive):
    load = impedance_load((0.7 + 0.4j) * (1 + 0.2 * sine(40, hertz)))
    record = metered(Feeder(40, [load], inductive=inductive, mains=mains), impedance=IMPEDANCE)
    assert record.pst_emission == approx(record.pst, rel=0.04)
    assert record.flicker_share == approx([1] * 3, abs=0.03)


def test_shares_of_two_feeders_and_the_supply_add_to_one():
    first, second = furnace(60, seed=1, depth=0.03), furnace(60, seed=9, depth=0.03)
    busbar = Feeder(60, [first, second], upstream=0.002 * noise(60, 2))
    per_unit = busbar.voltage / circuits.VOLTS
    feeders = [load(per_unit) * circuits.AMPERES for load in (first, second)]
    shares = [attribute(busbar.voltage, current, impedance=IMPEDANCE).flicker_share[0] for current in feeders]
    both = attribute(busbar.voltage, busbar.current, impedance=IMPEDANCE).flicker_share[0]
    assert min(shares) > 0.15
    assert sum(shares) == approx(both, abs=0.03)


def test_covariances_follow_the_closed_form():
    # 1 V at 8.8 Hz, with 2 A of active current against it and 3 A of lagging current 60° later.
    angle = 2 * np.pi * 8.8 * circuits.times(40)
    current = 50 - 2 * np.sin(angle) - 1j * (20 + 3 * np.sin(angle - np.pi / 3))
    record = attribute((230 + np.sin(angle))[None], current[None])
    measured = [getattr(record, f"cov_{pair}")[0] for pair in ("uu", "up", "uq", "pp", "pq", "qq")]
    assert measured == approx([0.5, -1, 0.75, 2, -1.5, 4.5], rel=0.01)


def test_a_single_phase_load_answers_for_the_drop_along_the_neutral():
    loads = [impedance_load(0.3), circuits.on_phases(furnace(60, depth=0.03), 1, 0, 0)]
    record = metered(Feeder(60, loads, neutral=SUPPLY))
    assert record.flicker_share == approx([1] * 3, abs=0.03)
    assert record.pst_emission == approx(record.pst, rel=0.05)


def test_a_welder_between_two_phases_leaves_the_third_unjudged():
    record = metered(Feeder(60, [circuits.between_phases((0.2 + 0.3j) * circuits.pulses(60, 0.8, 0.3))]))
    assert (record.flicker_direction, record.marks) == ("downstream", [])
    assert record.flicker_share == [approx(1, abs=0.02), approx(1, abs=0.02), None]


def test_three_wire_connection_reads_as_four_wire_does():
    feeder = eight_cases()["both sides"][0]
    voltage, current = feeder.waveforms(noise_level=2e-4)
    lines = voltage - np.roll(voltage, -1, axis=0)
    delta = measure(lines, current, rate=3200, nominal_voltage=230 * np.sqrt(3), wiring="three_wire").summary
    star = metered(feeder)
    for name in ("flicker_share", "pst_emission", "flicker_power", "impedance", "short_circuit_power"):
        assert getattr(delta, name) == approx(getattr(star, name), rel=0.03, abs=2e-3), name


def test_transfer_coefficient_refers_only_the_feeders_own_flicker():
    feeder = eight_cases()["both sides"][0]
    here, there = (attribute(feeder.voltage, feeder.current, transfer_coefficient=t) for t in (1, 0.0854))
    assert there.pst_emission == approx(0.0854 * np.array(here.pst_emission))
    assert there.pst_discriminated == approx(0.0854 * np.array(here.pst_discriminated))
    assert (there.pst_background, there.transfer_coefficient) == (here.pst_background, 0.0854)
