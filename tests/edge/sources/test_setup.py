"""Working out feeders, nominal values and scale, and joining files."""

from datetime import timedelta

import numpy as np
import pytest

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams
from pqnet_schema.errors import InputError
from tests.edge.sources.files import (
    START,
    csv_text,
    joined,
    mains,
    steady,
    stream_of,
    write_comtrade,
    write_wav,
)


def named(folder, header, values):
    path = folder / "a.csv"
    path.write_text(csv_text(values, header=f"Time,{header}"), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "header",
    [
        "VA,VB,VC,IA,IB,IC", "U1,U2,U3,I1,I2,I3", "UL1,UL2,UL3,IL1,IL2,IL3", "Van,Vbn,Vcn,Ia,Ib,Ic",
        "V_R,V_Y,V_B,I_R,I_Y,I_B", "Spannung L1,Spannung L2,Spannung L3,Strom L1,Strom L2,Strom L3",
        "R Gerilim,S Gerilim,T Gerilim,R Akım,S Akım,T Akım", "a (V),b (V),c (V),a (A),b (A),c (A)",
        "Phase A Voltage,Phase B Voltage,Phase C Voltage,Phase A Current,Phase B Current,Phase C Current",
    ],
)  # fmt: skip
def test_phases_are_found_by_name_in_any_order(tmp_path, header):
    order, names = [5, 1, 3, 0, 4, 2], header.split(",")
    stream = stream_of(named(tmp_path, ",".join(names[n] for n in order), steady(0.1)[order]))
    assert stream.setup.wiring == "four_wire"
    np.testing.assert_allclose(joined(stream)[1], steady(0.1), atol=1e-4)


@pytest.mark.parametrize("header", ["Vab,Vbc,Vca", "U12,U23,U31", "U L1-L2,U L2-L3,U L3-L1", "Uab,Ubc"])
def test_line_voltages_mean_three_wires(tmp_path, header):
    setup = stream_of(named(tmp_path, header, steady(0.1, volts=10_900)[: header.count(",") + 1])).setup
    assert (setup.wiring, setup.nominal_voltage) == ("three_wire", 11_000)


def test_a_roman_numeral_is_no_current_and_a_clamp_in_volts_is_one(tmp_path):
    names = ["Bus I Ua", "Bus I Ub", "Bus I Uc", "Ia", "Ib", "Ic"]
    path = write_comtrade(tmp_path / "a.cfg", steady(amperes=0.1), names=names, units="VVVVVV")
    assert stream_of(path).setup.current_channels == ()
    np.testing.assert_allclose(joined(stream_of(path, current_scale=100))[1], steady(), atol=0.01)


def test_one_phase_of_three_busbars_is_no_three_phase_system(tmp_path):
    path = named(tmp_path, "U1,U2,U3,I1,I2,I3", steady(0.1)[[0, 0, 0, 3, 3, 3]])
    streams = open_streams([path], RecordingOptions(), feeders=[])
    pairs = [stream.setup.voltage_channels + stream.setup.current_channels for stream in streams]
    assert pairs == [("U1", "I1"), ("U2", "I2"), ("U3", "I3")]


def test_feeders_are_listed_and_chosen(tmp_path):
    names = ["Bus Ua", "Bus Ub", "Bus Uc"] + [
        f"{feeder} I{p}" for feeder in ("Town", "Furnace") for p in "abc"
    ]
    values = np.vstack([steady(), 5 * steady()[3:]])
    path = write_comtrade(tmp_path / "a.cfg", values, names=names, units="VVVAAAAAA")
    assert "--feeder picks from: 1 Town, 2 Furnace" in stream_of(path).setup.assumptions[0]
    for choice in ({"feeder": "furn"}, {"feeder": "2"}, {"current": "7,8,9"}):
        np.testing.assert_allclose(joined(stream_of(path, **choice))[1][3:], values[6:], atol=0.01)
    assert stream_of(path, current="none").setup.current_channels == ()
    assert np.isnan(joined(stream_of(path, current="4,-,6"))[1]).all(axis=1).tolist() == [0, 0, 0, 0, 1, 0]


def test_an_uncalibrated_file_is_taken_to_be_at_its_nominal_voltage(tmp_path):
    path = write_wav(tmp_path / "a.wav", steady()[[0, 3]] / 500 + 0.01, subtype="PCM_24")
    stream = stream_of(path, nominal_voltage=220)
    assert "uncalibrated" in stream.setup.assumptions[0]
    assert joined(stream)[1].std(axis=1) == pytest.approx([220], rel=1e-4)
    assert joined(stream_of(path, scale=500, current_scale=500))[1].std(axis=1) == pytest.approx(
        [230, 10], rel=1e-4
    )
    with pytest.raises(InputError, match="--impedance needs amperes"):
        stream_of(path, current="2", impedance="0.4,0.25")


def test_a_recording_may_begin_in_an_interruption(tmp_path):
    values = steady(14, 400)
    values[:, : 12 * 400] = np.random.default_rng(1).normal(0, 0.1, (6, 12 * 400))
    assert stream_of(write_comtrade(tmp_path / "a.cfg", values, rate=400)).setup.nominal_voltage == 230


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"nominal_voltage": 400},
            "about 230 V, which contradicts.*phase to neutral, so give --nominal-voltage 231",
        ),
        ({"nominal_voltage": 0.23}, "in volts, not kilovolts"),
        ({"nominal_voltage": 11_000}, "--scale"),
        ({"nominal_frequency": 60}, "runs at 50 Hz, which contradicts --nominal-frequency 60"),
        ({"voltage": "Ux"}, "there is no channel 'Ux'; give a name or number from: 1 Ua"),
        ({"voltage": "1,1,2"}, "used twice"),
        ({"current": "4,5"}, "2 current channels for 3 voltages"),
        ({"wiring": "single-phase"}, "3 voltage channels, and --wiring single-phase takes 1"),
        ({"feeder": "South"}, "there is no feeder 'South'"),
    ],
)
def test_contradictions_are_refused_with_the_option_that_settles_them(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        stream_of(write_comtrade(tmp_path / "a.cfg", steady()), **options)


def test_force_measures_what_contradicts(tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady())
    assert stream_of(path, nominal_voltage=400, force=True).setup.nominal_voltage == 400


def test_a_very_fast_recording_is_filtered_down(tmp_path):
    stream = stream_of(write_comtrade(tmp_path / "a.cfg", steady(0.06, 2e6)[:1], rate=2e6))
    seconds, values = joined(stream)
    assert stream.setup.rate == 250_000
    np.testing.assert_allclose(values, mains(seconds)[:1], atol=0.05)


def pieces(folder, *placed):
    """Files of one second, each as (when it really starts, when it says so)."""
    return [
        write_comtrade(
            folder / f"{n}.cfg", mains(real + np.arange(1600) / 1600), start=START + timedelta(seconds=said)
        )
        for n, (real, said) in enumerate(placed)
    ]


def test_consecutive_files_join_in_any_order_and_others_stay_apart(tmp_path):
    paths = pieces(tmp_path, (1, 1), (60, 60), (0, 0), (2, 2))
    first, second = open_streams([*paths, paths[0].with_suffix(".dat")], RecordingOptions())
    assert ([path.stem for path in first.paths], second.paths) == (["2", "0", "3"], [paths[1]])
    np.testing.assert_allclose(joined(first)[1], steady(3), atol=0.01)


def test_a_stamp_that_is_a_little_off_makes_no_gap_but_a_real_gap_stays(tmp_path):
    seconds, _ = joined(stream_of(*pieces(tmp_path, (0, 0), (1, 1.001), (2.005, 2.005))))
    assert np.diff(seconds)[[1599, 3199]] - 1 / 1600 == pytest.approx([0, 0.005], abs=1e-5)


def test_files_with_no_clock_join_only_when_given_a_start(tmp_path):
    paths = [write_wav(tmp_path / f"{n}.wav", steady()[0] / 400) for n in range(2)]
    assert len(open_streams(paths, RecordingOptions())) == 2
    seconds, _ = joined(stream_of(*paths, start=START))
    np.testing.assert_allclose(seconds, np.arange(1600) / 1600, atol=1e-6)
