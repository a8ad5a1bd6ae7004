"""Channels are told by unit, name and physics together, and none is left out in silence."""

import numpy as np
import pytest

import pqnet
from pqnet_edge.sources.contents import describe
from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.options import RecordingOptions
from tests.edge.sources.files import joined, steady, stream_of, write_comtrade


@pytest.mark.parametrize(
    "names", ["U21,U32,U13", "U12,U23,U13", "V_AB,V_BC,V_AC", "Ua_b,Ub_c,Uc_a", "U21,U32"]
)
def test_line_voltages_by_any_name_give_the_power(tmp_path, names):
    names, values = names.split(","), steady(amperes=100)
    lines = values[:3] - np.roll(values[:3], -1, axis=0)
    lines[2] *= -1 if names[-1] == "V_AC" or names[::2] == ["U12", "U13"] else 1
    path = write_comtrade(
        tmp_path / "a.cfg",
        np.vstack([lines[: len(names)], values[3:]]),
        names=[*names, "I1", "I2", "I3"],
        units="V" * len(names) + "AAA",
    )
    (measured,) = pqnet.measure_files(path)
    assert (measured.source.wiring, measured.source.nominal_voltage) == ("three_wire", 400)
    assert measured.summary.active_power == pytest.approx([230 * 100 * np.cos(0.5)] * 3, rel=0.001)


def test_a_mains_wave_is_one_whatever_word_is_in_its_name(tmp_path):
    names = [f"WAVEFORM - {phase}N Freq 50" for phase in "ABC"]
    setup = stream_of(write_comtrade(tmp_path / "a.cfg", steady()[:3], names=names)).setup
    assert (setup.voltage_channels, setup.nominal_voltage, setup.nominal_frequency) == (tuple(names), 230, 50)


def test_a_unit_for_each_side_of_the_transformer(tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady(volts=59)[:3], units=["В/кВ"] * 3, ratings="220,100,S")
    stream = stream_of(path)
    assert stream.setup.nominal_voltage == pytest.approx(220e3 / np.sqrt(3))
    assert joined(stream)[1].std() == pytest.approx(59 * 2200, rel=1e-4)


def test_currents_whose_names_show_no_phases_are_a_set_by_their_angles(tmp_path):
    names = ["BUSA", "BUSB", "BUSC", "BUSA-ENDA", "BUSB-ENDB", "BUSC-ENDC"]
    (measured,) = pqnet.measure_files(write_comtrade(tmp_path / "a.cfg", steady(), names=names))
    assert (measured.source.current_channels, measured.source.currents_are_guessed) == (
        tuple(names[3:]),
        True,
    )


def heater(folder, rate, seconds, switched, before, after, order):
    """Two columns with no heading. The voltage has a 5th harmonic, and the current has none."""
    times = np.arange(seconds * rate) / rate
    amperes, wave = np.where(times < switched, before, after), np.sqrt(2) * np.sin(100 * np.pi * times + 0.3)
    volts = (230 - 0.04 * amperes) * wave + (6 * np.sin(500 * np.pi * times) if rate > 500 else 0)
    np.savetxt(folder / "a.csv", np.array([volts, amperes * wave])[order].T, "%.2f", ",")
    return folder / "a.csv"


@pytest.mark.parametrize(("before", "after"), [(0, 10), (10, 0), (10, 10), (0, 120), (120, 160), (60, 60)])
def test_an_unlabelled_current_in_the_first_column_is_no_voltage(tmp_path, before, after):
    (measured,) = pqnet.measure_files(heater(tmp_path, 1000, 2, 0.5, before, after, [1, 0]), rate=1000)
    source = measured.source
    assert (source.voltage_channels, source.current_channels) == (("ch2",), ("ch1",))
    assert (source.nominal_voltage, measured.events) == (230, [])


@pytest.mark.parametrize("options", [{}, {"current_scale": 1}])
def test_a_current_may_start_late(tmp_path, options):
    seconds, values = joined(stream_of(heater(tmp_path, 400, 13, 12, 0, 10, [0, 1]), rate=400, **options))
    assert (values[1, seconds < 12].std(), values[1, seconds >= 12].std()) == pytest.approx((0, 10), abs=0.01)


def test_each_channel_that_is_not_used_is_named_with_its_reason(tmp_path):
    wave, flat = steady(), np.ones(800)
    extra = {
        "In": ("A", wave[3] / 50, "neutral or residual"),
        "Idiff": ("A", wave[3], "worked out by the recorder"),
        "Battery": ("V", 110 * flat, "not a waveform"),
        "Usync": ("V", wave[0], "not one of the measured phases"),
        "f": ("Hz", 50 * flat, "no voltage or current"),
    }
    units, rows, reasons = zip(*extra.values(), strict=True)
    names = ["Ua", "Ub", "Uc", "Ia", "Ib", "Ic", *extra]
    path = write_comtrade(
        tmp_path / "a.cfg", np.vstack([wave, *rows]), names=names, units=[*"VVVAAA", *units]
    )
    contents = describe(open_recording(path), RecordingOptions(), lambda samples: None)
    assert [channel["unused"] for channel in contents["channels"]] == [None] * 6 + list(reasons)
    said = " ".join(stream_of(path).setup.assumptions)
    assert all(f"{name} ({reason})" in said for name, reason in zip(extra, reasons, strict=True))
