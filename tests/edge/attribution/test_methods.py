"""Each method on its own, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from pqnet_edge.flicker.discriminator import Discriminator, two_bus_voltage
from pqnet_edge.flicker.impedance import SupplyModel
from pqnet_edge.flicker.power import FlickerPowerMeter
from pqnet_edge.flicker.share import ShareMeter
from pqnet_edge.flicker.variation import VariationMeter
from pqnet_edge.flicker.weighting import weighting_response
from tests.edge.attribution.stage import IMPEDANCE
from tests.edge.feeder_circuits import RATE, Feeder, constant_power, furnace, noise, sine, times


@pytest.mark.parametrize("method", [1, 2, 3])
@pytest.mark.parametrize(("rate", "hertz"), [(200, 4), (204.8, 8.8), (390.5, 20)])
def test_flicker_power_is_the_weighted_product_of_the_modulations(method, rate, hertz):
    t = np.arange(round(40 * rate)) / rate
    carrier, angle = np.exp(2j * np.pi * 0.15 * t), 2 * np.pi * hertz * t
    meter = FlickerPowerMeter(rate, 1, method=method)
    meter.feed((230 + 2 * np.sin(angle)) * carrier, (10 + 0.5 * np.sin(angle + 2)) * carrier * np.exp(-0.7j))
    assert meter.take().watts == approx([np.cos(2) * abs(weighting_response(hertz, 230, 50)) ** 2], rel=0.02)


@pytest.mark.parametrize("method", [1, 2, 3])
@pytest.mark.parametrize(("flow", "downstream", "upstream"), [(1, 30, 10), (-1, 10, 30)])
def test_time_pointing_each_way_turns_round_with_export(method, flow, downstream, upstream):
    wave = sine(80, 8.8) * (times(80) < 60)
    meter = FlickerPowerMeter(RATE, 1, method=method)
    meter.feed(230 + wave, flow * (10 + wave * np.where(times(80) < 50, -1, 1)))
    power = meter.take()
    assert (power.seconds, power.seconds_downstream, power.seconds_upstream) == approx(
        (60, downstream, upstream), abs=1.5
    )


def test_two_bus_voltage_is_the_power_flows_solution():
    feeder = Feeder(2, [constant_power(0.8 + 0.5j + 0.3 * sine(2, 3))], phases=1)
    # Only the power matters, not the voltage at which it was measured.
    alone = two_bus_voltage(feeder.voltage * 1.1, feeder.current / 1.1, IMPEDANCE, 230)
    np.testing.assert_allclose(alone, np.abs(feeder.voltage), rtol=1e-5)
    assert np.isfinite(two_bus_voltage([230], [1e4], IMPEDANCE, 230)).all()


def test_a_change_of_impedance_is_no_flicker():
    voltage, current = np.full(30 * RATE, 225), np.full(30 * RATE, 80 - 40j)
    discriminator, shares = Discriminator(RATE, 1, 230), ShareMeter(RATE, 1, 230)
    for impedance in (IMPEDANCE, IMPEDANCE / 2):
        discriminator.feed(voltage, current, impedance)
        shares.feed(voltage, current, SupplyModel(impedance))
    assert max(discriminator.take().pst(), *shares.take().pst()) < 1e-3


@pytest.mark.parametrize("hertz", [0.5, 25, 100 / 3, 35])
def test_variation_is_four_amplitudes_a_period_whatever_the_mains_frequency(hertz):
    second_harmonic = 0.02 * np.exp(2j * np.pi * 50 * times(41))
    meter = VariationMeter(RATE, 1, 230)
    meter.feed(
        230 * (1 + 0.02 * sine(41, hertz) + second_harmonic) * np.exp(1j - 2j * np.pi * 0.3 * times(41))
    )
    variation = meter.take()
    assert [*variation.amplitude, *variation.real] == approx([4 * 0.02 * hertz / 7] * 2, rel=0.02)
    assert variation.phase < 1e-3
    assert variation.frequency_deviation == approx([0.3], rel=0.01)


def test_every_method_gives_the_same_for_any_blocks():
    feeder = Feeder(50, [furnace(50)], upstream=0.003 * noise(50, 2), offset=0.05)

    def results(cuts):
        powers = [FlickerPowerMeter(RATE, 3, method=method) for method in (1, 2, 3)]
        share, alone, variation = (
            ShareMeter(RATE, 3, 230),
            Discriminator(RATE, 3, 230),
            VariationMeter(RATE, 3, 230),
        )
        for voltage, current in zip(
            *(np.split(x, cuts, 1) for x in (feeder.voltage, feeder.current)), strict=True
        ):
            for power in powers:
                power.feed(voltage, current)
            share.feed(voltage, current, SupplyModel(IMPEDANCE, inductance=1, zero_ratio=2))
            alone.feed(voltage, current, IMPEDANCE)
            variation.feed(voltage)
        shares = share.take()
        watts = [power.take().watts for power in powers]
        return [*watts, shares.share, *shares.pst(), alone.take().pst(), *variation.take().sums]

    cuts = [0, 1, 3, *np.sort(np.random.default_rng(2).integers(3, 50 * RATE, 80))]
    np.testing.assert_allclose(results(cuts), results([]), rtol=2e-4)
