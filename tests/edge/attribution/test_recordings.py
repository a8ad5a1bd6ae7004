"""The public recordings that hold currents. All but one are too short, or too disturbed, to blame anyone."""

import json

import pytest

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams

SHORT = [
    "comtrade/swings_110kv.cfg",
    "comtrade/line_fault_330kv.cfg",
    "comtrade/steady_timestamped.cfg",
    "comtrade/float32_transformer_60hz.cfg",
    "comtrade/pq_meter_transient_60hz.CFG",
    "comtrade/reclose_275kv.cfg",
    "comtrade/multirate_dips_220kv.cfg",
    "comtrade/generator_dip_60hz.cfg",
    "csv/modaq_3ph_60hz.csv",
    "csv/lab_fault_ag_60hz.csv",
    "csv/lab_fault_abcg_60hz.csv",
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def summaries(path, **options):
    for stream in open_streams([path], RecordingOptions(**options), feeders=None if options else []):
        meter = stream.setup.meter()
        for samples in stream.blocks():
            meter.feed(samples.voltage, samples.current, time=samples.time)
        measurement = meter.finish()
        json.dumps(measurement.to_dict(), allow_nan=False)
        if measurement.summary.flicker_direction is not None:
            yield measurement.summary


@pytest.mark.parametrize("name", SHORT)
def test_short_recordings_blame_nobody(shared_data, name):
    found = list(summaries(shared_data / "waveforms" / name))
    assert {(s.flicker_direction, s.flicker_share, s.impedance) for s in found} == {
        ("undetermined", None, None)
    }


def test_a_steady_current_is_not_blamed_for_a_minute_of_flicker(shared_data):
    (summary,) = summaries(shared_data / "waveforms/flac/openpmu_example.flac", voltage="1", current="2")
    assert (summary.flicker_direction, summary.flicker_share, summary.impedance) == ("upstream", None, None)


def test_a_real_reversed_transformer_is_noticed(shared_data):
    (summary,) = summaries(shared_data / "waveforms/comtrade/steady_timestamped.cfg")
    assert [power > 0 for power in summary.reactive_power] == [False, True, False]
    assert summary.suggested_current_wiring == [1, -2, 3]
