from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import text

from pqnet_central.store import columns as reading
from pqnet_central.store.arrays import IN_MEMORY, SENT, array_format
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events, load_network_events, store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.outcomes import load_conflicts
from pqnet_central.store.points import UnknownPointError
from pqnet_central.store.records import iter_records, load_records, recorded_span, store_records
from pqnet_central.store.weeks import data_revision, weeks_with_records
from pqnet_schema.events import Event, Trace
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import Mark, Record
from tests.central.full_records import MONDAY, full_records


@pytest.fixture(autouse=True)
def point(engine):
    with engine.begin() as connection:
        store_network(connection, Network(points=[Point(id="north", nominal_voltage=230, timezone="UTC+2")]))


@pytest.fixture(params=[IN_MEMORY, SENT], ids=lambda each: each.function)
def each_format(engine, request):
    """A store that no superuser has set up lacks the quicker function."""
    with engine.begin() as connection:
        if request.param is SENT:
            connection.execute(text("DROP FUNCTION array_bytes"))
        assert array_format(connection) is request.param
    engine.dispose()


def statuses(connection, records, **options):
    return [outcome.status for outcome in store_records(connection, "north", records, **options)]


@pytest.mark.usefixtures("each_format")
def test_full_records_come_back_as_they_went_in(connection):
    records = full_records(3)
    assert statuses(connection, records) == ["stored"] * 3
    assert load_records(connection, "north") == records


@pytest.mark.usefixtures("each_format")
def test_nulls_marks_and_one_phase_survive(connection):
    record = Record(
        start=MONDAY,
        duration=900,
        flagged=True,
        marks=[Mark.GAP, Mark.LONG_INTERVAL],
        origin="import",
        pst=[0.72],
        short_circuit_power=5.3205e9,
        u_harmonics=[[None, 230.01, 0.0] + [None] * 48],
        frequency_10s=[None, 59.999] + [None] * 58,
    )
    store_records(connection, "north", [record])
    assert load_records(connection, "north") == [record]
    assert connection.scalar(text("SELECT u_harmonics[1][4] IS NULL FROM spectrum"))
    columns = load_columns(connection, "north", names=["pst", "i_harmonics"])
    np.testing.assert_array_equal(columns["pst"], [[0.72, np.nan, np.nan]])
    assert np.isnan(columns["i_harmonics"]).all()
    assert columns.marked(Mark.GAP).all() and not columns.marked(Mark.CLIPPING).any()


@pytest.mark.usefixtures("each_format")
def test_a_null_is_told_from_the_bytes_of_the_value_before_it(connection):
    """49.999 Hz is stored as two bytes of ones, the volts end in two, and a null is sent as four."""
    volts = np.frombuffer(bytes.fromhex("437fffff"), ">f4").item(), np.nextafter(np.float32(2), 0).item()
    hertz = [49.999, None, None, 49.999, 49.999, 50.255, None, *[50.0] * 51, 49.999, None]
    spectrum = [[volts[0], None, volts[1], None, None]]
    sent = [
        Record(start=MONDAY + timedelta(hours=n), frequency_10s=hertz, u_harmonics=spectrum) for n in (0, 1)
    ]
    store_records(connection, "north", sent)
    loaded = load_columns(connection, "north", rounded=False, highest_order=4)
    np.testing.assert_array_equal(loaded["frequency_10s"], np.array([hertz] * 2, np.float32))
    np.testing.assert_array_equal(loaded["u_harmonics"][:, 0], np.array(spectrum * 2, np.float32))


@pytest.mark.usefixtures("each_format")
@pytest.mark.parametrize("limit", [None, 3, 6, 7, 20])
def test_pages_join_up_whatever_each_record_lacks(connection, monkeypatch, limit):
    monkeypatch.setattr(reading, "_PAGE", 3)
    records = full_records(9)
    for row, name in enumerate(["frequency_10s", "u_harmonics", "u_thd_3s", "i_harmonics", "pst"] * 2):
        setattr(records[row % 9], name, None)
    records[4].u_harmonics[1][7] = records[6].frequency_10s[59] = None
    store_records(connection, "north", records)
    assert load_records(connection, "north", limit=limit) == records[:limit]


@pytest.mark.parametrize("limit", [None, 1, 2, 3])
@pytest.mark.usefixtures("each_format")
def test_each_spectrum_meets_its_own_record_where_some_have_none(connection, limit):
    records = full_records(5)
    records[0], records[2] = (Record(start=records[row].start, pst=[1]) for row in (0, 2))
    records[3] = records[3].model_copy(update={"u_harmonics": None, "frequency_10s": None})
    store_records(connection, "north", records[::-1])
    assert load_records(connection, "north", limit=limit) == records[:limit]


def test_storing_twice_changes_nothing(connection):
    values = {"u_rms": [230.123456789], "u_thd_3s": [[3.14159, 1e-6]], "frequency_10s": [50.00049, 49.9995]}
    records = [*full_records(2), Record(start=MONDAY - timedelta(days=400), **values)]
    assert statuses(connection, [*records, records[2]]) == ["stored"] * 3 + ["duplicate"]
    revision = data_revision(connection, "north", ALL_TIME)
    assert statuses(connection, records) == ["duplicate"] * 3
    assert statuses(connection, load_records(connection, "north")) == ["duplicate"] * 3
    assert data_revision(connection, "north", ALL_TIME) == revision


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"pst": [0.5, 0.61]}, "pst_2 is stored as 0.6 but offered as 0.61"),
        ({"pst": [0.5]}, "pst_2 is stored as 0.6 but offered as empty"),
        ({"u_unbalance": 1.0}, "u_unbalance is stored as empty but offered as 1"),
        ({"flagged": True}, "flagged is stored as false but offered as true"),
    ],
)
def test_a_different_record_is_reported_and_kept_aside(connection, change, difference):
    first = Record(start=MONDAY, pst=[0.5, 0.6])
    second = first.model_copy(update=change)
    outcomes = store_records(connection, "north", [first]) + store_records(
        connection, "north", [second, second]
    )
    assert [outcome.difference for outcome in outcomes] == [None, difference, difference]
    assert load_records(connection, "north") == [first]
    assert [Record(**conflict.offered) for conflict in load_conflicts(connection)] == [second]


def test_two_files_of_one_recording_merge(connection):
    first = Record(start=MONDAY, origin="import", u_rms=[230], pst=[0.5])
    second = Record(start=MONDAY, origin="import", flagged=True, u_rms=[230, 231], u_thd=[2, 3])
    assert statuses(connection, [first], merge=True) == ["stored"]
    assert statuses(connection, [second], merge=True) == ["merged"]
    assert statuses(connection, [first, second], merge=True) == ["duplicate"] * 2
    assert load_records(connection, "north") == [second.model_copy(update={"pst": [0.5, None]})]


def test_an_import_does_not_add_to_an_agents_record(connection):
    store_records(connection, "north", [Record(start=MONDAY, pst=[0.5], u_rms=[230])])
    offered = [Record(start=MONDAY, origin="import", pst=[0.5], u_thd=thd) for thd in (None, [2])]
    assert statuses(connection, offered, merge=True) == ["duplicate", "conflict"]


def test_writers_at_once_store_each_record_once(engine):
    records = full_records(20)

    def store(_):
        with engine.begin() as connection:
            return statuses(connection, records).count("stored")

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(store, range(4))) == [0, 0, 0, 20]


def test_paging_and_spans(connection):
    records = [Record(start=MONDAY + timedelta(minutes=10 * index), pst=[1]) for index in range(2100)]
    store_records(connection, "north", records[::-1])
    assert list(iter_records(connection, "north")) == records
    assert load_records(connection, "north", Span(records[5].start, records[7].start)) == records[5:7]
    assert recorded_span(connection, "north") == Span(MONDAY, records[-1].end)


def test_weeks_follow_the_points_zone(connection):
    store_records(connection, "north", [Record(start=datetime(2026, 1, 4, 22, tzinfo=UTC))])
    assert weeks_with_records(connection) == [Week(date(2026, 1, 5))]
    store_network(connection, Network(points=[Point(id="north", nominal_voltage=230)]))
    assert weeks_with_records(connection) == [Week(date(2025, 12, 29))]


def test_an_unknown_point_is_named(connection):
    with pytest.raises(UnknownPointError, match="unknown point 'nort'; did you mean 'north'"):
        store_records(connection, "nort", [])


def test_events_follow_the_same_rules(connection):
    dip = Event(kind="dip", start=MONDAY, duration=0.1, extreme_voltage=150, phases=[1, 3])
    traced = dip.model_copy(update={"excerpt": Trace(offset=-0.02, rate=400, voltage=[[1, None]])})
    outcomes = store_events(connection, "north", [dip, traced, dip, dip.model_copy(update={"phases": [2]})])
    assert [outcome.status for outcome in outcomes] == ["stored", "merged", "duplicate", "conflict"]
    assert load_events(connection, "north", traces=True) == [traced]
    assert load_network_events(connection, ALL_TIME) == {"north": [dip]}
    assert data_revision(connection, "north", ALL_TIME) == 1
