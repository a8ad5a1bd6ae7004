"""The meter against closed forms, far inside class A, off nominal frequency and at odd rates."""

import numpy as np
import pytest

from pqnet_edge.meter.meter import measure
from pqnet_schema.records import Mark
from tests.edge.meter_signals import THREE_PHASE, times, wave

RATES = (400, 997.3, 3200, 4410, 10240, 30707.24, 100_000)
MAINS = ((50, 42.5), (50, 50.05), (50, 57.5), (60, 51), (60, 59.95), (60, 69))
everywhere = pytest.mark.parametrize(
    ("rate", "nominal", "hertz"), [(rate, *mains) for rate in RATES for mains in MAINS]
)


def summary(voltage, current=None, rate=6400, **options):
    return measure(voltage, current, rate=rate, **{"nominal_voltage": 230} | options).summary


@everywhere
def test_frequency_within_a_millihertz(rate, nominal, hertz):
    voltage = wave(times(10, rate), hertz, angles=0.4, harmonics={2: 0.05, 1.3: 0.01})
    (reading,) = measure(voltage, rate=rate, nominal_voltage=230, nominal_frequency=nominal).frequency
    assert reading.hertz == pytest.approx(hertz, abs=0.001)


@everywhere
def test_every_window_has_rms_and_unbalance_right(rate, nominal, hertz):
    rms = 230 * np.array([[1.52], [1.40], [1.28]])
    voltage = wave(times(2, rate), hertz, rms, harmonics={2: 0.1})
    windows = measure(
        voltage, rate=rate, nominal_voltage=230, nominal_frequency=nominal, trace=True
    ).trace.windows
    assert np.abs(windows.u_rms - rms * np.sqrt(1.01)).max() < 0.0002 * 230
    assert windows.u_unbalance == pytest.approx(100 * 0.12 / np.sqrt(3) / 1.4, abs=0.03)
    assert windows.u_unbalance_zero == pytest.approx(100 * 0.12 / np.sqrt(3) / 1.4, abs=0.03)
    assert windows.start[1:] == pytest.approx(windows.end[:-1])


@everywhere
def test_every_harmonic_in_band_within_one_percent(rate, nominal, hertz):
    orders = [order for order in range(2, 51) if order * hertz < 0.4 * rate]
    voltage = wave(times(2, rate), hertz, angles=0.4, harmonics=dict.fromkeys(orders, 0.01))
    (harmonics,) = summary(voltage, rate=rate, nominal_frequency=nominal).u_harmonics
    assert [harmonics[order] for order in orders] == pytest.approx([2.3] * len(orders), rel=0.01)
    assert all(value is None for order, value in enumerate(harmonics) if order * hertz > 0.41 * rate)


@everywhere
def test_half_cycle_rms_within_class_a(rate, nominal, hertz):
    trace = measure(
        wave(times(1.5, rate), hertz), rate=rate, nominal_voltage=230, nominal_frequency=nominal, trace=True
    ).trace
    assert np.abs(trace.half_cycles.values - 230).max() < 0.002 * 230
    turns = hertz * trace.half_cycles.seconds + THREE_PHASE / (2 * np.pi)
    assert np.abs(2 * turns - np.round(2 * turns)).max() < 0.01, "each phase's own zero crossings"
    assert np.diff(turns) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("apart", [-8, -5, -3, 2, 3.5, 5, 7.5, 12])
def test_synchronism_holds_beside_an_interharmonic(apart):
    voltage = wave(times(4, 3200), 50.2, angles=0.3, harmonics={1 + apart / 50.2: 0.03})
    windows = measure(voltage, rate=3200, nominal_voltage=230, trace=True).trace.windows
    assert windows.end - windows.start == pytest.approx(10 / 50.2, rel=0.0003)
    assert windows.synchronised.all()


def test_a_frequency_ramp_is_marked_and_read_through_the_hann_window():
    t = times(10, 6400)
    voltage = wave(49 * t + 0.1 * t**2, hertz=1, harmonics={5: 0.05})
    result = measure(voltage, rate=6400, nominal_voltage=230)
    assert Mark.UNSYNCHRONISED in result.summary.marks
    assert result.summary.u_harmonics[0][5] == pytest.approx(11.5, rel=0.01)
    assert result.summary.u_harmonics[0][1] == pytest.approx(230, rel=0.001)
    assert result.frequency[0].hertz == pytest.approx(50, abs=0.003)


def test_subgroups_and_groups():
    voltage = wave(times(2, 6400), angles=0, harmonics={5: 0.04, 5.1: 0.03, 7.3: 0.02, 9.5: 0.01}) + 2
    subgroups, groups = summary(voltage), summary(voltage, groups=True)
    harmonics, between = subgroups.u_harmonics[0], subgroups.u_interharmonics[0]
    assert [harmonics[0], harmonics[5], harmonics[7]] == pytest.approx([2, 11.5, 0], abs=0.03)
    assert [between[5], between[7], between[9]] == pytest.approx([0, 4.6, 2.3], abs=0.03)
    assert subgroups.u_thd == pytest.approx([5], abs=0.02)
    harmonics, between = groups.u_harmonics[0], groups.u_interharmonics[0]
    assert [harmonics[7], harmonics[9], harmonics[10]] == pytest.approx([4.6, 1.626, 1.626], abs=0.03)
    assert between[5] == pytest.approx(6.9, abs=0.03)
    assert Mark.GROUPS in groups.marks


def test_nothing_above_order_50_aliases_into_the_harmonics():
    voltage = wave(times(1, 51200), angles=0, harmonics=dict.fromkeys(range(53, 500, 7), 0.01))
    result = summary(voltage, rate=51200)
    assert max(result.u_harmonics[0][2:] + result.u_interharmonics[0]) < 0.02


def test_thd_is_null_where_the_bandwidth_ends_early():
    assert summary(wave(times(2, 400)), rate=400).u_thd is None


@pytest.mark.parametrize(("carrier", "nominal"), [(316.67, 50), (1060, 50), (2975, 60)])
def test_signalling(carrier, nominal):
    voltage = wave(times(4, 10240), nominal, harmonics={carrier / nominal: 0.03})
    result = summary(voltage, rate=10240, nominal_frequency=nominal, signalling_frequency=carrier)
    assert result.signalling == pytest.approx([6.9] * 3, rel=0.05)
    assert result.signalling_3s[0][0] == pytest.approx(6.9, rel=0.05)


@pytest.mark.parametrize("wiring", ["four_wire", "three_wire", "two_wattmeters"])
def test_power(wiring):
    t = times(2, 6400)
    voltage, current = wave(t, 49.7), wave(t, 49.7, 10, THREE_PHASE - 0.5, {5: 0.2})
    options = {"demand_current": 20}
    if wiring != "four_wire":
        voltage = voltage - np.roll(voltage, -1, axis=0)
        options |= {"wiring": "three_wire", "nominal_voltage": 400}
    if wiring == "two_wattmeters":
        voltage, current = voltage[:2], current[::2]
    result = summary(voltage, current, **options)
    assert result.active_power == pytest.approx([2300 * np.cos(0.5)] * 3, rel=2e-4)
    assert result.reactive_power == pytest.approx([2300 * np.sin(0.5)] * 3, rel=2e-4)
    assert result.apparent_power == pytest.approx([2300 * np.sqrt(1.04)] * 3, rel=2e-4)
    assert result.power_factor == pytest.approx([np.cos(0.5) / np.sqrt(1.04)] * 3, rel=2e-4)
    assert result.i_thd + result.i_tdd == pytest.approx([20] * 3 + [10] * 3, rel=1e-3)
    assert (result.u_unbalance_zero is None) == (result.wiring == "line") == (wiring != "four_wire")


def test_current_wiring_corrects_the_power():
    t = times(1, 3200)
    first, second, third = wave(t, rms=np.array([[10], [20], [30]]))
    result = summary(wave(t), np.array([third, -first, second]), rate=3200, current_wiring="-2,3,1")
    assert result.active_power == pytest.approx([2300, 4600, 6900], rel=1e-4)
    assert result.i_unbalance == pytest.approx(100 * 10 / np.sqrt(3) / 20, abs=0.01)


def test_under_and_overdeviation():
    t = times(4, 3200)
    result = summary(wave(t, angles=0) * np.where(t < 2, 0.92, 1.06), rate=3200)
    assert result.u_underdeviation == pytest.approx([100 - 100 * np.sqrt((0.92**2 + 1) / 2)], abs=0.02)
    assert result.u_overdeviation == pytest.approx([100 * np.sqrt((1.06**2 + 1) / 2) - 100], abs=0.02)
    assert result.u_rms_min + result.u_rms_max == pytest.approx([211.6, 243.8], abs=0.05)


@pytest.mark.parametrize("rate", [1200, 12800])
@pytest.mark.parametrize("cycles", [2.2, 4, 9.6, 13.5])
def test_a_few_cycles_give_what_can_be_known(rate, cycles):
    t = times(cycles / 50.3, rate)
    result = summary(wave(t, 50.3, harmonics={5: 0.05}), wave(t, 50.3, 10), rate=rate)
    assert result.frequency == pytest.approx(50.3, abs=0.02)
    assert result.u_rms == pytest.approx([230.287] * 3, rel=0.001)
    assert result.u_harmonics[0][5] == pytest.approx(11.5, rel=0.01)
    assert result.active_power == pytest.approx([2300] * 3, rel=0.002)
    assert (result.u_interharmonics is None) == (cycles < 10)
    assert result.pst is result.flicker_share is None


@pytest.mark.parametrize("samples", [1, 2, 5, 40])
def test_less_than_a_cycle_gives_nothing(samples):
    result = measure(wave(times(samples / 3200, 3200)), rate=3200, nominal_voltage=230)
    assert result.summary.u_rms is result.summary.frequency is None
    assert not result.events
