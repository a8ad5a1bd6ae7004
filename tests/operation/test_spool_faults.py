"""A spool on a full disk, and a damaged one."""

import random
import shutil
from pathlib import Path

import pytest

from pqnet_central.store.fleet import load_fleet
from pqnet_edge.spool.file import FILE_NAME, SpoolFullError
from pqnet_edge.spool.queue import Spool
from pqnet_schema.wire import Outcome
from tests.centre import add_points, running_centre
from tests.field_data import MONDAY, dip, full_record, mains, small_record, waiting, write_wav
from tests.operation.servers import fill, small_disk

PAGE = 4096
ONE_PAGE_ZEROED = Path(__file__).parent / "cases" / "damaged_spool.sqlite"


@pytest.fixture(scope="module")
def centre(databases, tmp_path_factory):
    with running_centre(databases, tmp_path_factory.mktemp("centre")) as running:
        yield running


def send(centre, folder, token, *options):
    arguments = ("agent", "send", "--spool", folder, "--central", centre.url, *options)
    return centre.pqnet(*arguments, env={"PQNET_TOKEN": token})


def health(centre, point):
    with centre.engine.connect() as connection:
        return next(each for each in load_fleet(connection) if each.point == point)


@pytest.mark.parametrize("journal", ["kept", "gone"])
def test_a_spool_on_a_full_disk_is_sent_whole(centre, tmp_path, journal):
    point, token = centre.new_point()
    with small_disk(tmp_path / "disk", "1m") as disk:
        with Spool(disk) as spool, pytest.raises(SpoolFullError):
            for count in range(1000):
                spool.add(point, [full_record(count)])
        if journal == "gone":
            (disk / f"{FILE_NAME}-journal").unlink()
        fill(disk)
        send(centre, disk, token)
        assert count > 50
        assert [record.start for record in centre.records(point)] == [
            small_record(index).start for index in range(count)
        ]
        with Spool(disk) as spool:
            assert spool.status(point).backlog == 0


def test_the_readable_records_of_a_damaged_spool_are_exported_and_the_centre_hears_of_the_rest(
    centre, tmp_path
):
    shutil.copy(ONE_PAGE_ZEROED, tmp_path / FILE_NAME)
    exported = centre.pqnet("agent", "export", "carried.pqspool", "--spool", tmp_path)
    assert "Wrote 85 items" in exported.stdout and "lost 15 items" in exported.stderr
    (copy,) = tmp_path.glob("damaged-*.sqlite")
    assert copy.read_bytes() == ONE_PAGE_ZEROED.read_bytes()
    with Spool(tmp_path) as spool:
        (point,) = spool.points()
        assert spool.add(point, [small_record(0)])
    token = add_points(centre.engine, point)
    centre.pqnet("import", "carried.pqspool")
    assert len(centre.records(point)) == 85
    assert health(centre, point).state == "problem" and "lost 15 items" in health(centre, point).problem

    copy.unlink()
    send(centre, tmp_path, token)
    assert health(centre, point).problem is None


@pytest.mark.parametrize("content", [b"", b"\xff" * 10_000], ids=["empty", "overwritten"])
def test_measuring_goes_on_after_the_whole_spool_is_lost_and_the_centre_is_told(centre, tmp_path, content):
    point, token = centre.new_point()
    (tmp_path / FILE_NAME).write_bytes(content)
    recording = write_wav(tmp_path / "mains.wav", mains(610), MONDAY)
    where = ("--point", point, "--spool", tmp_path, "--central", centre.url)
    signal = ("--start", "2026-01-05T09:59:55Z", "--nominal-voltage", 230, "--scale", 1000)
    centre.pqnet("agent", recording, *where, *signal, env={"PQNET_TOKEN": token})
    assert len(centre.records(point)) == 1
    assert "lost an unknown number of items" in health(centre, point).problem


@pytest.fixture(scope="module")
def used_spool(tmp_path_factory):
    """The bytes of a spool of two points from which items were deleted, and what still waits in it."""
    folder = tmp_path_factory.mktemp("used")
    kept = {
        "a": [*map(small_record, range(120)), full_record(200), dip(1)],
        "b": [small_record(index, pst=2) for index in range(60)],
    }
    with Spool(folder) as spool:
        spool.add("a", kept["a"])
        taken_back = spool.add("b", [small_record(index, pst=9) for index in range(300, 500)])
        spool.add("b", kept["b"], origin="simulation")
        spool.withdraw(taken_back)
    return (folder / FILE_NAME).read_bytes(), kept


def damages(sound):
    noise = random.Random(1)
    for at in range(0, len(sound), PAGE):
        yield f"page {at // PAGE + 1} zeroed", sound[:at] + bytes(PAGE) + sound[at + PAGE :]
        yield f"page {at // PAGE + 1} is noise", sound[:at] + noise.randbytes(PAGE) + sound[at + PAGE :]
    yield "last page cut", sound[: -PAGE // 2]


def test_damage_to_any_page_costs_only_that_pages_items_invents_none_and_is_told(used_spool, tmp_path):
    sound, kept = used_spool
    for number, (damage, content) in enumerate(damages(sound)):
        (folder := tmp_path / str(number)).mkdir()
        (folder / FILE_NAME).write_bytes(content)
        with Spool(folder) as spool:
            for point, items in kept.items():
                found = {item.start: item for item in waiting(spool, point) if hasattr(item, "pst")}
                records = {item.start: item for item in items if hasattr(item, "pst")}
                assert found.items() <= records.items(), damage
                # A page holds at most 45 of these small bodies.
                assert len(found) >= len(records) - 45, damage
                status = spool.status(point)
                assert len(found) == len(records) or status.loss or status.set_aside, damage
                assert spool.add(point, [small_record(1000)]), damage


def test_a_process_that_has_the_spool_open_follows_a_repair_by_another(tmp_path):
    with Spool(tmp_path) as service:
        service.add("a", [small_record(0)])
        under_way = service.next_batch("a")
        (tmp_path / FILE_NAME).write_bytes(b"")
        with Spool(tmp_path) as command:
            service.add("a", [small_record(1)])
            service.settle(under_way, [Outcome(status="stored")])
            assert waiting(command, "a") == [small_record(1)]
