"""`pqnet import FOLDER` and `pqnet report --every-point`, as commands and from Python."""

import json
import os
import subprocess

import pytest

from pqnet import open_store
from pqnet_central.services.workers import run_each
from tests.central.imports.test_folders import ROWS, add_points, count, export
from tests.operation.test_other_systems import as_on
from tests.support import eventually


def put(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (0, 0))


def test_the_table_says_what_came_in_and_what_was_set_aside(pqnet, engine, tmp_path):
    add_points(engine, dale="dale_*", hill="hill_*")
    put(tmp_path / "in/dale_1.csv", export(1))
    put(tmp_path / "in/[bold]vale.csv", export(2))
    done = pqnet("import", "in", status=2)
    _, came_in, set_aside, *rest = done.stdout.splitlines()
    assert came_in.split()[:5] == ["dale_1.csv", "dale", "imported", "1", str(ROWS)]
    assert set_aside.startswith("[bold]vale.csv") and "fits no point's `files`" in set_aside
    assert rest == ["2 files: 1 imported, 1 set aside.", "No file here is for: hill."]


def test_from_python_files_go_by_their_patterns_and_every_point_gets_its_report(
    engine, database_url, tmp_path
):
    add_points(engine, dale="dale_*", hill="hill_*")
    put(tmp_path / "dale_1.csv", export(1))
    with open_store(url=database_url) as store:
        assert repr(store.import_files(tmp_path / "dale_1.csv")) == "1 file: 1 imported."
        assert store.import_files(tmp_path).to_frame()["status"].tolist() == ["seen before"]
        reports = store.report_every_point(output=tmp_path / "reports", formats="csv")
    assert all(path.stat().st_size for path in reports.files["dale"])
    assert reports.notes == ["No report of hill: point 'hill' has no records to report on yet"]


@pytest.mark.long
def test_a_watch_takes_new_files_and_ends_with_its_table(pqnet, engine, tmp_path):
    add_points(engine, dale="dale_*")
    put(tmp_path / "in/dale_1.csv", export(1))
    watch = pqnet.start("import", "in", "--watch", "--json", stdout=subprocess.PIPE)
    eventually(lambda: count(engine, "dale") == ROWS)
    put(tmp_path / "in/later/dale_2.csv", export(2, 1))
    eventually(lambda: "later/dale_2.csv: imported to dale" in watch.log.read_text("utf-8"))
    watch.terminate()
    assert json.loads(watch.communicate()[0])["counts"]["imported"] == 2


def double_or_die(engine, fatal, number):
    if number == fatal:
        os._exit(1)
    return 2 * number


@pytest.mark.long
def test_an_item_that_ends_its_worker_stops_no_other(engine):
    assert dict(run_each(double_or_die, engine, 2, range(5), 2)) == {0: 0, 1: 2, 2: None, 3: 6, 4: 8}


@pytest.mark.long
def test_two_workers_import_also_as_on_windows(engine, database_url, tmp_path):
    points = [f"p{number}" for number in range(4)]
    add_points(engine, **dict.fromkeys(points, ()))
    for seed, point in enumerate(points):
        put(tmp_path / f"in/{seed}.csv", f"Site:;{point}\n".encode() + export(seed))
    with as_on("windows", tmp_path, PQNET_DATABASE_URL=database_url) as pqnet:
        assert pqnet.json("import", "in", "--workers", "2")["counts"]["imported"] == 4
    assert [count(engine, point) for point in points] == [ROWS] * 4
