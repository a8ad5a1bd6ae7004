"""A folder of exports: each file finds its point, and none stops another."""

import io
import os
import time
import zipfile
from datetime import timedelta

import pytest

from pqnet_central.importers import folders
from pqnet_central.importers.file_points import PointFinder
from pqnet_central.services import folder_import, folder_points
from pqnet_central.services.corrections import undo_import
from pqnet_central.services.folder_import import import_folder, watch_folder
from pqnet_central.store.network import store_network
from pqnet_central.store.records import load_records
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.pqdif.ids import Characteristic
from tests.central.imports import exports
from tests.central.imports.vendor_weeks import MONDAY, eberle, fluke, site_week, sonel

ROWS = 6


def hour(seed):
    return site_week(seed, ROWS, orders=7)


def export(seed, hours_later=0):
    return eberle(hour(seed), MONDAY + timedelta(hours=hours_later))[".csv"]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def add_points(engine, **patterns):
    points = [Point(id=name, nominal_voltage=230, files=files) for name, files in patterns.items()]
    with engine.begin() as connection:
        store_network(connection, Network(points=tuple(points)))


def count(engine, point):
    with engine.connect() as connection:
        return len(load_records(connection, point))


def outcomes(result):
    return {each.file: (each.status, *each.points) for each in result.files}


def reason(result, name):
    return next(each.reason for each in result.files if each.file == name)


@pytest.fixture
def folder(tmp_path, engine):
    add_points(engine, dale="dale_*", hill="hill_*", mill=())
    return tmp_path


@pytest.fixture
def put(folder):
    def put(name, content, age=60):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        os.utime(folder / name, (time.time() - age,) * 2)

    return put


def test_files_in_subfolders_and_zips_find_their_points(engine, folder, put):
    for ending, content in sonel(hour(1)).items():
        put(f"north/DALE_w4{ending}", content)
    inner = zipped({"../hill_w4.txt": fluke(hour(2))[".txt"], "__MACOSX/._hill_w4.txt": b"x"})
    put("post.zip", zipped({"a/inner.zip": inner, "hill_photo.JPG": b"x"}))
    put("mill/data.xlsx", exports.workbook(Data=exports.cells(export(3).decode())))
    put("~$lock.xlsx", b"x")
    seen = []
    result = import_folder(engine, folder, progress=lambda *part: seen.append(part))
    assert outcomes(result) == {
        "mill/data.xlsx": ("imported", "mill"),
        "north/DALE_w4.csv": ("imported", "dale"),
        "north/DALE_w4_Uharmo.csv": ("imported", "dale"),
        "post.zip/a/inner.zip/hill_w4.txt": ("imported", "hill"),
        "post.zip/hill_photo.JPG": ("ignored",),
    }
    assert seen[-1] == (5, 5) and [each.point for each in result.points] == ["dale", "hill", "mill"]
    assert result.files[1].import_id == result.files[2].import_id != result.files[0].import_id
    with engine.connect() as connection:
        for seed, point in enumerate(("dale", "hill", "mill"), 1):
            records = load_records(connection, point)
            assert [each.u_rms[1] for each in records] == pytest.approx(hour(seed)["volts"][:, 1], abs=1e-3)
            assert (records[0].u_harmonics is None) == (point == "mill")


def test_a_file_may_name_its_point_inside(engine, folder, put):
    put("a.pqd", exports.pqdif(DALE=[exports.channel(Characteristic.RMS, [230, 231])]))
    put("b.csv", b"Site:;Hill\n" + export(1))
    put("c.csv", b"point,start,u_rms_1\nmill,2026-02-01T00:00Z,229\ndale,2026-02-01T00:00Z,228\n")
    put("d.csv", b"Site:;Vale\n" + export(2))
    put("dale_e.csv", b"Site:;mill\n" + export(3))
    result = import_folder(engine, folder)
    assert list(outcomes(result).values()) == [
        ("imported", "dale"),
        ("imported", "hill"),
        ("imported", "dale", "mill"),
        ("set aside",),
        ("set aside", "dale"),
    ]
    assert "names 'Vale', which is no point" in reason(result, "d.csv")
    assert "belongs to 'dale', but inside it names 'mill'" in reason(result, "dale_e.csv")


def test_a_bad_file_stops_no_other_and_leaves_nothing(engine, folder, put, monkeypatch):
    read = folder_points.read_file
    monkeypatch.setattr(
        folder_points,
        "read_file",
        lambda path, options: read(path, options) if "5" not in path.name else 1 / 0,
    )
    put("dale_1.csv", export(1))
    put("dale_2.csv", eberle(site_week(2, 2 * ROWS))[".csv"])
    put("dale_3.csv", export(3, 5))
    put("dale_4.csv", b"GIF89a\x01\x02")
    put("dale_5.csv", export(5, 9))
    put("dale_6_Uharmo.csv", eberle(hour(1))["_Uharmo.csv"].replace(b"100,000", b"-5", 1))
    put("vale.csv", export(4))
    put("broken.zip", zipped({"hill_1.csv": export(6)})[:-30], age=7200)
    result = import_folder(engine, folder)
    assert [each.file for each in result.files if each.status == "imported"] == ["dale_1.csv", "dale_3.csv"]
    assert (result.counts["set aside"], count(engine, "dale"), result.without_files) == (
        6,
        2 * ROWS,
        ["hill"],
    )
    causes = {"dale_2.csv": "in conflict", "dale_4.csv": "binary data", "dale_5.csv": "ZeroDivisionError"}
    for name, cause in (causes | {"vale.csv": "fits no point's `files`", "broken.zip": "cut off"}).items():
        assert cause in reason(result, name)


def test_a_file_seen_before_is_not_read_even_under_another_name(engine, folder, put, monkeypatch):
    put("dale_1.csv", export(1))
    put("dale_1 (copy).csv", export(1))
    assert [each.status for each in import_folder(engine, folder).files] == ["imported", "ignored"]
    monkeypatch.setattr(folders.FoundFile, "copy", None)
    put("old.zip", zipped({"renamed.csv": export(1)}))
    put("hill_1.csv", export(1))
    result = import_folder(engine, folder)
    assert [each.status for each in result.files] == [
        "seen before",
        "seen before",
        "set aside",
        "seen before",
    ]
    assert "the same content to 'dale'" in reason(result, "hill_1.csv")


def test_one_recording_under_two_points_names_goes_to_neither(engine, folder, put):
    put("dale_1.csv", export(1))
    put("hill_1.csv", export(1))
    assert import_folder(engine, folder).counts["set aside"] == 2
    assert count(engine, "dale") == count(engine, "hill") == 0


def test_an_undone_file_comes_back_only_for_another_point_or_on_request(engine, folder, put):
    put("dale_1.csv", export(1))
    undo_import(engine, import_folder(engine, folder).files[0].import_id, reason="wrong")
    assert "was undone" in reason(import_folder(engine, folder), "dale_1.csv")
    assert count(engine, "dale") == 0
    undo_import(engine, import_folder(engine, folder, again=True).files[0].import_id, reason="still wrong")
    (folder / "dale_1.csv").rename(folder / "hill_1.csv")
    assert outcomes(import_folder(engine, folder)) == {"hill_1.csv": ("imported", "hill")}


def test_a_preview_stores_nothing_and_a_point_may_be_given(engine, folder, put):
    put("x.csv", export(1))
    result = import_folder(engine, folder, "dale", preview=True)
    assert (result.files[0].records, count(engine, "dale")) == (ROWS, 0)
    assert import_folder(engine, folder, "new", nominal_voltage=230).files[0].records == count(engine, "new")
    with pytest.raises(InputError, match="no such folder"):
        import_folder(engine, folder / "absent")


def test_copies_that_have_stalled_wait_for_their_ends(engine, folder, put):
    copies = {
        "row.csv": (export(1), -40),
        "value.csv": (export(2), -5),
        "empty.csv": (export(3), 0),
        "book.xlsx": (exports.workbook(Data=exports.cells(export(4).decode())), -200),
        "binary.pqd": (exports.pqdif(meter=[exports.channel(Characteristic.RMS, [230] * ROWS)]), -20),
        "packed.zip": (zipped({"week.csv": export(5)}), -30),
    }
    points = [name.partition(".")[0] for name in copies]
    add_points(engine, **dict.fromkeys(points, ()))
    for status, records in (("waiting", 0), ("imported", ROWS)):
        for name, (whole, kept) in copies.items():
            put(name, whole if records else whole[:kept])
        assert import_folder(engine, folder).counts[status] == len(copies)
        assert [count(engine, point) for point in points] == [records] * len(copies)


def test_a_watched_folder_takes_files_once_they_rest_and_their_point_exists(engine, folder, put, monkeypatch):
    monkeypatch.setattr(folder_import, "WATCH_SECONDS", 0)
    passes, lines = watch_folder(engine, folder), export(1).splitlines(keepends=True)
    assert next(passes).files == []
    monkeypatch.setattr(folders, "SETTLE_SECONDS", 3600)
    put("vale_1.csv", b"".join(lines[:4]), age=0)
    assert outcomes(next(passes)) == {"vale_1.csv": ("waiting",)}
    put("vale_1.csv", b"".join(lines), age=7200)  # a program that keeps the original's time
    assert outcomes(next(passes)) == {"vale_1.csv": ("waiting",)}
    monkeypatch.setattr(folders, "SETTLE_SECONDS", 0)
    assert outcomes(next(passes)) == {"vale_1.csv": ("set aside",)}
    add_points(engine, vale="vale_*")
    assert (outcomes(next(passes)), count(engine, "vale")) == ({"vale_1.csv": ("imported", "vale")}, ROWS)
    monkeypatch.setattr(folders, "_listed", None)
    monkeypatch.setattr(folders.FoundFile, "copy", None)
    assert next(passes).points == []


def test_a_point_gets_all_its_files_or_none_and_a_watch_outlasts_its_database(
    engine, folder, put, monkeypatch, caplog
):
    judge, calls = folder_points.judge_first_week, []

    def lose_the_first_connection(connection, *arguments):
        calls.append(count(engine, "vale"))
        if not calls[1:]:
            connection.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
        return judge(connection, *arguments)

    monkeypatch.setattr(folder_points, "judge_first_week", lose_the_first_connection)
    monkeypatch.setattr(folder_import, "WATCH_SECONDS", 0)
    add_points(engine, vale="north/v/*")
    for number in (1, 2):
        put(f"north/v/{number}.csv", export(number, number))
    assert next(watch_folder(engine, folder / "north/v")).counts["imported"] == 2
    assert (calls, count(engine, "vale")) == ([0, 0], 2 * ROWS) and "waiting for it" in caplog.text


@pytest.mark.parametrize(
    ("pattern", "name", "fits"),
    [
        ("dale_*.csv", "2026/week.zip/Dale_04.CSV", True),
        ("dale*", "dale-old/hill.csv", False),
        ("north\\dale\\*", "2026/north/dale/a/b.csv", True),
        ("dale_*", "dale_04.zip/export/1.csv", True),
        ("dale/*", "airedale/a.csv", False),
        ("Zürich [2].csv", "Zu\u0308rich [2].csv", True),
    ],
)
def test_patterns(pattern, name, fits):
    assert bool(PointFinder([Point(id="a", nominal_voltage=230, files=pattern)], {}).by_pattern(name)) == fits


def test_a_name_that_fits_two_points_is_not_guessed_at():
    finder = PointFinder(
        [Point(id=f"s{n}", nominal_voltage=230, files=f"s{n}*") for n in (1, 12)], {"x": "s1"}
    )
    with pytest.raises(InputError, match=r"several points: s1 \(s1\*\), s12"):
        finder.by_pattern("s12.csv")
    assert (finder.by_own_name("X/a.csv"), finder.by_own_name("s1/s12.csv")) == ("s1", None)


def test_what_a_zip_cannot_give_is_named(tmp_path, monkeypatch):
    damaged = bytearray(zipped({"a.csv": export(1), "b.csv": export(2), "c.csv": b""}))
    damaged[60] ^= 0xFF
    deep = zipped({"1.zip": zipped({"2.zip": zipped({"3.zip": zipped({"a.csv": b"x"})})})})
    monkeypatch.setattr(folders, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(folders, "MAX_MEMBERS", 3)
    for name, content in {"a": damaged, "b": deep, "c": zipped(dict.fromkeys("wxyz", b"x"))}.items():
        (tmp_path / f"{name}.zip").write_bytes(content)
    (tmp_path / "loop").symlink_to(tmp_path)
    reasons = [each.reason for each in folders.FolderScanner([tmp_path]).scan()]
    expected = ["damaged inside", "", "empty", "more than 3 deep", "more than 3 files"]
    assert all(part in text for part, text in zip(expected, reasons, strict=True)) and not reasons[1]
