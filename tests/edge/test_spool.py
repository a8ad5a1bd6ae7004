import sqlite3
from contextlib import closing

import pytest

from pqnet_edge.agent.config import MEGABYTES_A_POINT
from pqnet_edge.spool.file import FILE_NAME, SpoolFullError
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.wire import Batch, Outcome
from tests.field_data import INTERVAL, MONDAY, dip, full_record, small_record

STORED = Outcome(status="stored")


@pytest.fixture
def spool(tmp_path):
    with Spool(tmp_path) as opened:
        yield opened


def as_batch(outgoing):
    return Batch.model_validate_json(outgoing.to_json())


def everything(spool, point="a"):
    batches = [as_batch(outgoing) for outgoing in spool.batches(point)]
    return [r for batch in batches for r in batch.records], [e for batch in batches for e in batch.events]


def test_items_come_back_unchanged_after_reopening(tmp_path):
    with Spool(tmp_path) as spool:
        spool.add("a", [dip(0), full_record(0)])
    with Spool(tmp_path) as spool:
        assert everything(spool) == ([full_record(0)], [dip(0)])


def test_digits_beyond_single_precision_are_not_sent(spool):
    spool.add("a", [small_record(0, pst=1 / 3, u_harmonics=[[None, 2 / 3], None])])
    (record,) = everything(spool)[0]
    assert (record.pst, record.u_harmonics) == ([0.33333334], [[None, 0.6666667], None])


def test_the_same_item_is_kept_once_and_a_different_one_under_its_key_too(spool):
    spool.add("a", [small_record(0)])
    assert spool.add("a", [small_record(0)]) == []
    spool.add("a", [small_record(0, pst=0.9)])
    assert [record.pst for record in everything(spool)[0]] == [[0.5], [0.9]]


def test_only_acknowledged_items_leave_and_refused_ones_block_nothing(spool):
    spool.add("a", [small_record(index) for index in range(3)])
    refusal = Outcome(status="rejected", reason="pst: too high")
    spool.settle(spool.next_batch("a"), [STORED, refusal, Outcome(status="duplicate")])
    assert spool.next_batch("a") is None
    assert [(item.start, item.reason) for item in spool.refused("a")] == [
        (MONDAY + INTERVAL, "pst: too high")
    ]
    assert spool.requeue("a") == 1
    assert as_batch(spool.next_batch("a")).records == [small_record(1)]


def test_a_batch_takes_the_newest_record_and_the_oldest_of_a_backlog(spool):
    spool.add("a", [small_record(index) for index in range(1000)])
    records = as_batch(spool.next_batch("a", max_bytes=2000)).records
    assert len(records) < 30
    assert (records[0], records[-1]) == (small_record(0), small_record(999))


def test_a_large_event_holds_up_no_record_on_a_link_that_takes_only_small_batches(spool):
    spool.add("a", [dip(0), small_record(0), dip(1)])
    assert as_batch(spool.next_batch("a", max_bytes=1000)).records == [small_record(0)]


def test_an_item_damaged_on_the_disk_is_set_aside_and_the_rest_goes_on(spool):
    spool.add("a", [small_record(0), small_record(1)])
    with closing(sqlite3.connect(spool.folder / FILE_NAME)) as db, db:
        db.execute("UPDATE body SET json = substr(json, 1, 20) WHERE id = 2")
    assert as_batch(spool.next_batch("a")).records == [small_record(0)]
    assert [item.reason for item in spool.refused("a")] == ["damaged in the spool"]


def test_simulated_and_measured_items_never_share_a_batch(spool):
    spool.add("a", [small_record(0)], origin="simulation")
    spool.add("a", [small_record(1)])
    batches = [as_batch(outgoing) for outgoing in spool.batches("a")]
    assert [(batch.origin, len(batch.records)) for batch in batches] == [("simulation", 1), ("agent", 1)]


def test_excerpts_give_way_to_records_oldest_first(tmp_path):
    with Spool(tmp_path, max_bytes=1_000_000) as spool:
        for index in range(16):
            spool.add("a", [dip(index, excerpt_samples=20_000)])
        for index in range(80):
            spool.add("a", [full_record(index)])
        records, events = everything(spool)
        kept = [event.excerpt is not None for event in events]
        assert (len(records), len(events)) == (80, 16)
        assert kept == sorted(kept) and not kept[0] and kept[-1]
        assert all(event.profile for event in events)
        assert spool.status("a").excerpts_dropped == kept.count(False)


def test_a_full_spool_says_so_deletes_no_record_and_can_still_be_emptied(tmp_path):
    with Spool(tmp_path, max_bytes=200_000) as spool:
        with pytest.raises(SpoolFullError, match="full"):
            for added in range(100):
                spool.add("a", [full_record(added)])
        assert added > 0
        assert everything(spool)[0] == [full_record(index) for index in range(added)]
        outgoing = spool.next_batch("a")
        spool.settle(outgoing, [STORED] * len(outgoing.items))
        assert spool.add("a", [full_record(added)])


def test_the_least_size_allowed_holds_ninety_days(spool):
    spool.add("a", [full_record(index) for index in range(50)])
    assert spool.used_bytes() / 50 * 144 * 90 < MEGABYTES_A_POINT * 1e6


def test_the_place_to_resume_outlives_the_items(spool):
    spool.add("a", [small_record(4), dip(2)])
    spool.settle(spool.next_batch("a"), [STORED, STORED])
    assert spool.latest("a") == {"record": small_record(4).end, "dip": dip(2).end}


def test_a_time_from_a_clock_that_ran_ahead_is_no_place_to_resume(spool):
    spool.add("a", [small_record(5_000_000)])
    assert spool.latest("a") == {}
    spool.add("a", [small_record(4)])
    spool.add("a", [small_record(1)])
    assert spool.latest("a") == {"record": small_record(4).end}


def test_a_damaged_spool_is_named_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(ServiceError, match="damaged"):
        Spool(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"not a database" * 100


def test_a_spool_of_a_newer_format_is_refused(tmp_path):
    sqlite3.connect(tmp_path / FILE_NAME).execute("PRAGMA user_version=99").connection.close()
    with pytest.raises(InputError, match="newer pqnet"):
        Spool(tmp_path)
