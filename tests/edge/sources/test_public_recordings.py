"""Every public recording reads to the values that other readers found in it."""

import json
from datetime import datetime

import numpy as np
import pytest

from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.stream import list_feeders
from pqnet_schema.errors import InputError
from tests.edge.sources.files import stored, stream_of


@pytest.fixture
def folder(shared_data):
    return shared_data / "waveforms"


def test_every_file_reads_to_its_expected_values(folder):
    files = json.loads((folder / "expected.json").read_text())["files"]
    assert len(files) > 20
    for name, expected in files.items():
        recording, values = stored(folder / name)
        channels, last = expected["analog_channels"], recording.runs[-1]
        assert [each.name for each in recording.channels] == [each["name"] for each in channels], name
        assert all(e["unit"] in (None, c.unit) for c, e in zip(recording.channels, channels, strict=True)), (
            name
        )
        assert recording.samples == values.shape[1] == expected["samples"], name
        assert recording.rate == pytest.approx(expected["sample_rate_hz"] or recording.rate, rel=1e-6), name
        assert last.end - 1 / last.rate == pytest.approx(expected["last_sample_time_s"], rel=1e-6), name
        start = recording.start and recording.start.replace(tzinfo=None)
        assert start == (expected["start_time"] and datetime.fromisoformat(expected["start_time"])), name
        first = np.array([each["first_three"] for each in channels], float)
        np.testing.assert_allclose(values[:, :3], first, rtol=1e-6, atol=1e-12, err_msg=name)
        rms = np.sqrt(np.nanmean(values**2, axis=1))
        np.testing.assert_allclose(rms, [each["rms"] for each in channels], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("name", "voltage", "current", "line_volts", "hertz"),
    [
        ("comtrade/reclose_275kv.cfg", "LINE ULA", "LINE SUM ILA", 275e3, 50),
        ("comtrade/generator_dip_60hz.dat", "VA_GC1", "IA_GC1", 13.8e3, 60),
        ("comtrade/line_fault_330kv.cfg", "F5-VA", "F1-IA", 330e3, 50),
        ("comtrade/multirate_dips_220kv.cfg", "220kV母线I_Ua", "2号主变_高压侧_Ia", 220e3, 50),
        ("comtrade/swings_110kv.cfg", "Ua_2СШ-110_ТН_110кВ", "Ia_2СШ-110_ВЛ_ВЛ1", 110e3, 50),
        ("comtrade/pq_meter_transient_60hz.CFG", "U1", "I1", 600, 60),
        ("csv/modaq_3ph_60hz.csv", "MODAQ_Va_V", "MODAQ_Ia_I", 13.8e3, 60),
        ("csv/lab_fault_abcg_60hz.csv", "2-VGERA", "6-IGERAN", 220, 60),
    ],
)
def test_the_feeder_and_nominal_values_are_worked_out(folder, name, voltage, current, line_volts, hertz):
    setup = stream_of(folder / name).setup
    assert (setup.voltage_channels[0], setup.current_channels[0]) == (voltage, current)
    assert (setup.wiring, setup.nominal_frequency) == ("four_wire", hertz)
    assert setup.nominal_voltage * np.sqrt(3) == pytest.approx(line_volts, rel=0.002)


def test_each_of_eleven_feeders_goes_with_the_busbar_in_its_name(folder):
    recording = open_recording(folder / "comtrade/swings_110kv.cfg")
    feeders = list_feeders(recording)
    named = [feeder for feeder in feeders if not feeder.pairing_is_guessed]
    assert (len(feeders), len(named)) == (11, 9)
    assert all(recording.channels[feeder.voltage[0]].circuit[:3] == feeder.name[:3] for feeder in named)


def test_traces_of_magnitudes_are_no_feeder(folder):
    (feeder,) = list_feeders(open_recording(folder / "comtrade/steady_timestamped.cfg"))
    assert (feeder.voltage, feeder.current) == ((5, 6, 7), (0, 1, 2))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("comtrade/binary32_idle.cfg", "no mains voltage"),
        ("comtrade/rev1991_ascii.cfg", "no mains voltage"),
        ("comtrade/tiny_ascii.cff", "currents but no voltage"),
        ("comtrade/tiny_float32.cff", "sampled at 100 S/s"),
        ("comtrade/tiny_missing_binary.cfg", "too short"),
        ("tdms/daqmx_raw.tdms", "no mains voltage"),
    ],
)
def test_what_cannot_be_measured_says_why(folder, name, reason):
    with pytest.raises(InputError, match=reason):
        stream_of(folder / name)


def test_the_waveforms_of_a_real_pqdif_file_are_line_voltages(shared_data):
    setup = stream_of(shared_data / "trends/pqdif/example.pqd").setup
    assert (setup.wiring, setup.nominal_voltage, setup.nominal_frequency) == ("three_wire", 34_500, 60)
