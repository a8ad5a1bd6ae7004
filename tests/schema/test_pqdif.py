import io
import json
import struct
import zlib
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_schema.errors import InputError
from pqnet_schema.pqdif import container
from pqnet_schema.pqdif.elements import (
    Collection,
    MalformedError,
    Value,
    encode_body,
    guid,
    parse_body,
    scalar,
    timestamp,
    vector,
)
from pqnet_schema.pqdif.ids import (
    Characteristic,
    Measured,
    Phase,
    Physical,
    QuantityType,
    Tag,
    Unit,
    ValueType,
)
from pqnet_schema.pqdif.model import Channel, Instrument, Observation, Series
from pqnet_schema.pqdif.observations import read_observations
from pqnet_schema.pqdif.writer import write_observations

START = datetime.fromisoformat("2026-01-05T10:00:00.25")


def whole(number):
    return scalar(Physical.UNSIGNED4, number)


def real(number):
    return scalar(Physical.REAL8, number)


def numbers(*values):
    return Tag.SERIES_VALUES, vector(Physical.REAL8, values)


def share(channel, series):
    return [(Tag.SERIES_SHARE_CHANNEL_IDX, whole(channel)), (Tag.SERIES_SHARE_SERIES_IDX, whole(series))]


def items(list_tag, item_tag, *members):
    return list_tag, Collection([(item_tag, Collection(member)) for member in members])


def assembled(tmp_path, *channels, time_unit=Unit.SECONDS, methods=(1, 1), setting=(), general=()):
    """A file put together element by element. A channel is the entries of its time and its value series."""
    series = [
        [
            (Tag.VALUE_TYPE_ID, guid(kind)),
            (Tag.QUANTITY_UNITS_ID, whole(unit)),
            (Tag.STORAGE_METHOD_ID, whole(method)),
        ]
        for kind, unit, method in zip(
            (ValueType.TIME, ValueType.VAL), (time_unit, Unit.VOLTS), methods, strict=True
        )
    ]
    definition = (Tag.CHANNEL_DEFN_IDX, whole(0))
    instances = [
        [definition, items(Tag.SERIES_INSTANCES, Tag.ONE_SERIES_INSTANCE, *each)] for each in channels
    ]
    records = {
        Tag.CONTAINER: [(Tag.COMPRESSION_STYLE_ID, whole(2)), (Tag.COMPRESSION_ALGORITHM_ID, whole(1))],
        Tag.REC_DATA_SOURCE: [
            items(
                Tag.CHANNEL_DEFNS,
                Tag.ONE_CHANNEL_DEFN,
                [items(Tag.SERIES_DEFNS, Tag.ONE_SERIES_DEFN, *series)],
            )
        ],
        Tag.REC_MONITOR_SETTINGS: [
            *general,
            items(Tag.CHANNEL_SETTINGS_ARRAY, Tag.ONE_CHANNEL_SETTING, [definition, *setting]),
        ],
        Tag.REC_OBSERVATION: [
            (Tag.TIME_START, timestamp(START)),
            items(Tag.CHANNEL_INSTANCES, Tag.ONE_CHANNEL_INST, *instances),
        ],
    }
    path = tmp_path / "made.pqd"
    with path.open("wb") as file:
        container.write_records(file, [(kind, Collection(entries)) for kind, entries in records.items()])
    return path


def channels_of(path):
    return next(read_observations(path)).channels


def written(values=(230.0, 231.0), name="U1"):
    series = Series(ValueType.AVG, Characteristic.RMS, Unit.VOLTS, np.array(values, dtype=float), 230.0)
    times = np.arange(len(values)) * 600.0
    channel = Channel(name, QuantityType.TREND, Measured.VOLTAGE, Phase.AN, times, (series,), group=5)
    observations = [Observation("Trend", START, Instrument("meter", "UTC", 50.0), (channel, channel))] * 2
    file = io.BytesIO()
    write_observations(file, observations, name="x.pqd", created=START)
    return file.getvalue()


def read(data):
    return list(container.read_records(io.BytesIO(data), "x.pqd", pytest.fail))


@pytest.mark.parametrize("name", ["example.pqd", "example-inflated.pqd"])
def test_the_ieee_example_reads_to_its_measured_facts(shared_data, name):
    expected = json.loads((shared_data / "trends/expected.json").read_text())["files"][f"pqdif/{name}"]
    observations = list(read_observations(shared_data / "trends/pqdif" / name, pytest.fail))
    assert Counter(each.name for each in observations) == expected["observations_by_name"]
    assert sum(len(each.channels) for each in observations) == expected["channel_instances"]
    for event in expected["events"]:
        observation = observations[event["observation_index"]]
        assert observation.start.isoformat() == event["start"]
        for facts in event["voltage_channels"]:
            channel = next(each for each in observation.channels if each.name == facts["channel"])
            values = channel.find(ValueType[facts["value_type"]]).values
            last = datetime.fromisoformat(facts["last_time"]) - observation.start
            assert (len(values), values[0], values.min(), values.max(), channel.times[-1]) == pytest.approx(
                (facts["points"], facts["first_value"], facts["min"], facts["max"], last.total_seconds()),
                abs=1e-4,
            )


@settings(max_examples=30)
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=20),
    st.text("aé漢 -", max_size=9).map(str.strip),
)
def test_what_is_written_reads_back(tmp_path_factory, values, name):
    path = tmp_path_factory.mktemp("pqdif") / "x.pqd"
    path.write_bytes(written(values, name))
    _, observation = read_observations(path, pytest.fail)
    channel = observation.channels[1]
    assert (observation.start, observation.source) == (START, Instrument("meter", "UTC", 50.0))
    assert (channel.name, channel.group, channel.series[0].values.tolist()) == (name, 5, values)
    assert channel.times.tolist() == [600 * index for index in range(len(values))]


def test_a_body_is_laid_out_as_the_format_prescribes():
    body = encode_body(
        Collection([(Tag.PHASE_ID, whole(3)), (Tag.SERIES_VALUES, vector(Physical.INTEGER2, [7]))])
    )
    assert body.hex() == (
        "02000000"
        "91858db4f5f5cf119d890080c72e70a3" "02200100" "0300000000000000"
        "996f783d6ef7cf119d890080c72e70a3" "03150000" "3c00000008000000"
        "01000000" "07000000"
    )  # fmt: skip


def test_increments_run_on_through_several_rates(tmp_path):
    time = [numbers(3, 2, 1, 2, 10, 1, 5), (Tag.SERIES_OFFSET, real(100))]
    (channel,) = channels_of(assembled(tmp_path, [time], methods=(4, 1)))
    assert channel.times.tolist() == [100, 101, 102, 112, 122]
    assert channel.series == ()


def test_a_chain_of_shares_takes_the_nearest_scale_and_offset(tmp_path):
    owner = [numbers(1, 2), (Tag.SERIES_SCALE, real(10)), (Tag.SERIES_OFFSET, real(1))]
    second = [*share(0, 1), (Tag.SERIES_SCALE, real(100))]
    time = [numbers(0, 1)]
    path = assembled(tmp_path, [time, owner], [time, second], [time, share(1, 1)], methods=(1, 3))
    assert [c.series[0].values.tolist() for c in channels_of(path)] == [[11, 21], [101, 201], [101, 201]]


@pytest.mark.parametrize(("used", "volts"), [(1, 20_000), (0, 100)])
def test_transducer_ratios_apply_only_when_declared_and_never_to_times(tmp_path, used, volts):
    ratios = [(Tag.XD_SYSTEM_SIDE_RATIO, real(20_000)), (Tag.XD_MONITOR_SIDE_RATIO, real(100))]
    general = [(Tag.USE_TRANSDUCER, scalar(Physical.BOOLEAN4, used)), (Tag.NOMINAL_FREQUENCY, real(60))]
    path = assembled(
        tmp_path, [[numbers(30)], [numbers(100)]], time_unit=Unit.CYCLES, setting=ratios, general=general
    )
    (channel,) = channels_of(path)
    assert (channel.times.tolist(), channel.series[0].values.tolist()) == ([0.5], [volts])


def test_absolute_stamps_count_from_the_start(tmp_path):
    stamp = timestamp(datetime.fromisoformat("2026-01-06T10:00:01.25"))
    time = [(Tag.SERIES_VALUES, Value(Physical.TIMESTAMP, stamp.items, is_vector=True))]
    assert channels_of(assembled(tmp_path, [time], time_unit=Unit.TIMESTAMP))[0].times.tolist() == [86401]


@pytest.mark.parametrize(
    ("time", "method", "message"),
    [
        (share(0, 0), 1, "in a loop"),
        (share(4, 0), 1, "channel 4, which is not there"),
        ([numbers(1, 4e9, 1)], 4, "limit of 32,000,000 values"),
        ([numbers(9, 1, 1)], 4, "declares 9 rates in 3 numbers"),
    ],
)
def test_a_faulty_series_names_its_record(tmp_path, time, method, message):
    with pytest.raises(InputError, match=f"made.pqd, record 4 at byte .*{message}"):
        channels_of(assembled(tmp_path, [time], methods=(method, 1)))


def test_deep_nesting_and_looping_links_are_refused():
    nested = Collection([])
    for _ in range(20):
        nested = Collection([(Tag.CHANNEL_DEFNS, nested)])
    with pytest.raises(MalformedError, match="more than 16 deep"):
        parse_body(encode_body(nested))
    with pytest.raises(MalformedError, match="links loop"):
        parse_body(struct.pack("<i16sBBBxii", 1, bytes(16), 1, 0, 0, 0, 32))


def test_a_body_that_inflates_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(container, "MAX_BODY_BYTES", 2**20)
    data = written()
    second = struct.unpack_from("<i", data, 40)[0]
    bomb = zlib.compress(bytes(2**22))
    with pytest.raises(InputError, match=r"record 2 .*inflates to more than the limit of 1 MiB"):
        read(data[: second + 32] + struct.pack("<iiiI16x", 64, len(bomb), 0, 0) + bomb)


def test_a_wrong_checksum_is_only_a_warning():
    data = bytearray(written())
    data[44] ^= 1
    warnings = []
    assert len(list(container.read_records(io.BytesIO(data), "x.pqd", warnings.append))) == 5
    assert warnings == ["x.pqd: the checksums of 1 of 5 records do not match their contents"]


def test_a_cut_anywhere_is_noticed():
    data = written()
    for length in range(len(data)):
        heard = []
        try:
            list(container.read_records(io.BytesIO(data[:length]), "x.pqd", heard.append))
        except InputError as error:
            heard.append(str(error))
        assert "cut off" in heard[0] and "x.pqd, record" in heard[0]
