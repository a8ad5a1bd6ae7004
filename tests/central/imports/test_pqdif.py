import io
from datetime import timedelta

import numpy as np
import pytest

from pqnet_central.exporters.pqdif import write_pqdif
from pqnet_central.store.events import load_events
from pqnet_central.store.records import load_records
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.pqdif.ids import Characteristic, Phase, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.model import Series
from pqnet_schema.pqdif.quantities import IDENTIFIERS
from pqnet_schema.record_arrays import flatten
from pqnet_schema.records import QUANTITIES, Record
from tests.central.full_records import full_records
from tests.central.imports.exports import START, channel, load, pqdif, read

RMS = Characteristic.RMS


def exported(records, events=(), **settings):
    file = io.BytesIO()
    write_pqdif(file, Point(id="a", **{"nominal_voltage": 230} | settings), records, events, created=START)
    return file.getvalue()


def test_exported_values_come_back(connection, tmp_path):
    steady = {
        "u_rms": [230, 231, 229],
        "u_rms_min": [228, 229, 227],
        "u_rms_max": [233, 234, 232],
        "wiring": "phase",
    }
    records = [record.model_copy(update=steady) for record in full_records(3)]
    records[1] = records[1].model_copy(update={"flagged": True, "pst": [None, 0.5, None], "u_rms_min": None})
    load(connection, tmp_path, exported(records), point=None)
    back = load_records(connection, "a")
    quantities = [
        QUANTITIES[name] for name in (*IDENTIFIERS, "u_rms_min", "u_rms_max", "i_rms_min", "i_rms_max")
    ]
    assert [(r.start, r.flagged) for r in back] == [(r.start, r.flagged) for r in records]
    np.testing.assert_allclose(flatten(back, quantities), flatten(records, quantities), rtol=1e-6)


def test_lengths_wiring_origin_and_events_come_back(connection, tmp_path):
    record = Record(start=START + timedelta(seconds=380), duration=900, u_rms=[400], origin="simulation")
    shared = {"reference_voltage": 400, "origin": "simulation"}
    events = [
        Event(
            kind=kind,
            start=START + timedelta(hours=hour),
            duration=0.25,
            extreme_voltage=volts,
            phases=phases,
            **shared,
        )
        for hour, (kind, volts, phases) in enumerate(
            [("dip", 200, [1, 3]), ("swell", 500, [2]), ("interruption", 0, [])]
        )
    ]
    load(
        connection,
        tmp_path,
        exported([record], events, nominal_voltage=400, wiring="line"),
        nominal_voltage=400,
    )
    (back,) = load_records(connection, "a")
    assert (back.start, back.duration, back.wiring, back.origin) == (record.start, 900, "line", "simulation")
    assert load_events(connection, "a") == events


def test_series_are_told_by_their_identifiers(tmp_path):
    content = pqdif(
        meter=[
            channel(Characteristic.HARMONIC_GROUP, [4], unit=Unit.PERCENT, group=5),
            channel(Characteristic.SPECTRUM, [6.9], frequency=350),
            channel(Characteristic.SPECTRUM, [1], frequency=365),
            channel(Characteristic.THD_OF_RMS, [60], unit=Unit.PERCENT),
            channel(Characteristic.NEGATIVE_UNBALANCE, [0.02], unit=Unit.PER_UNIT, phase=Phase.TOTAL),
            channel(Characteristic.PST, [0.5], unit=Unit.PER_UNIT, phase=Phase.CA),
            channel(RMS, [3.4e38]),
            channel(RMS, [1], phase=Phase.NG),
        ]
    )
    assert read(tmp_path, content) == {
        "minutes": [0],
        "flagged": [False],
        "u_h5_1 (L1-N, %)": [4],
        "u_h7_1 (L1-N, V)": [6.9],
        "u_thd_1 (L1-N, %)": [pytest.approx(75)],
        "u_unbalance (%)": [2],
        "pst_3 (L31)": [0.5],
        "u_rms_1 (L1-N, V)": [None],
    }


def test_channels_at_different_paces_meet_in_one_record(connection, tmp_path):
    flicker = {"unit": Unit.PER_UNIT}
    channels = [
        channel(RMS, [230] * 240, step=60),
        channel(Characteristic.PST, [0.5] * 24, **flicker),
        channel(Characteristic.PLT, [0.5, 0.6], step=7200, **flicker),
    ]
    load(connection, tmp_path, pqdif(meter=channels))
    records = load_records(connection, "a")
    assert [(record.u_rms, record.pst) for record in records] == [([230], [0.5])] * 24
    assert {row: record.plt for row, record in enumerate(records) if record.plt} == {11: [0.5], 23: [0.6]}


def test_longer_rows_stand_beside_ten_minute_ones(connection, tmp_path):
    channels = [channel(RMS, [230, 231], step=900), channel(Characteristic.PST, [1, 2, 3], unit=Unit.NONE)]
    load(connection, tmp_path, pqdif(meter=channels))
    rows = [((r.start - START).seconds, r.duration) for r in load_records(connection, "a")]
    assert rows == [(0, 600), (1, 900), (600, 600), (900, 900), (1200, 600)]


def test_a_dip_runs_from_the_first_phase_down_to_the_last_phase_back(connection, tmp_path):
    course = {"kind": QuantityType.PHASOR, "step": 0.01}
    channels = [
        channel(RMS, [230, 230]),
        channel(RMS, [230, 200, 150, 230, 230, 230, 230], name="A", **course),
        # 209 V is above the threshold of 207 V, but within the hysteresis.
        channel(RMS, [230, 230, 190, 190, 209, 230, 230], name="B", phase=Phase.BN, **course),
    ]
    load(connection, tmp_path, pqdif(meter=channels))
    (dip,) = load_events(connection, "a", traces=True)
    assert (dip.kind, dip.start, dip.phases) == ("dip", START + timedelta(seconds=0.02), [1, 2])
    assert (dip.duration, dip.extreme_voltage, dip.profile.voltage[1][4]) == pytest.approx((0.04, 150, 209))
    assert [record.flagged for record in load_records(connection, "a")] == [True, False]


def test_an_event_list_in_percent(connection, tmp_path):
    durations = Series(ValueType.DURATION, Characteristic.NONE, Unit.SECONDS, np.array([0.1, 0.2, 0.3]))
    listed = channel(RMS, [70, 95, 2], unit=Unit.PERCENT, kind=QuantityType.EVENT_LIST, also=[durations])
    load(connection, tmp_path, pqdif(meter=[listed]))
    events = [(event.kind, event.duration, event.extreme_voltage) for event in load_events(connection, "a")]
    assert events == [("dip", 0.1, pytest.approx(161)), ("dip", 0.3, pytest.approx(4.6))]


def test_several_instruments_are_never_mixed(connection, tmp_path):
    content = pqdif(north=[channel(RMS, [230])], south=[channel(RMS, [225])])
    with pytest.raises(InputError, match=r"holds 'north', 'south'.*--source"):
        load(connection, tmp_path, content)
    load(connection, tmp_path, content, source="south")
    assert load_records(connection, "a")[0].u_rms == [225]


def test_a_file_of_waveforms_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match="for waveforms use pqnet measure"):
        read(
            tmp_path, pqdif(meter=[channel(Characteristic.INSTANTANEOUS, [1, 2], kind=QuantityType.WAVEFORM)])
        )
