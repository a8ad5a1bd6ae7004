import csv
import io
import os
import shlex

import pytest

from pqnet_central.store.points import load_points
from tests.central.imports.exports import EBERLE, SONEL, saved, table

NEW_POINT = ("--point", "site 1", "--nominal-voltage", 230)


def test_from_a_sonel_export_to_the_report(pqnet, shared_data, tmp_path):
    files = sorted((shared_data / "trends/sonel-csv").iterdir())
    (point,) = pqnet.json("import", *files, *NEW_POINT, "--report", "week.html")["points"]
    assert point["assessment"]["verdict"] == "pass"
    checks = [check for check in point["assessment"]["checks"] if check["statistic"] == "p95"]
    values = [
        c["value"]
        for quantity in ("plt", "u_thd", "u_unbalance")
        for c in checks
        if c["quantity"] == quantity
    ]
    assert values == pytest.approx([0.373, 0.371, 0.367, 2.05, 1.99, 1.96, 0.32], abs=0.02)
    command = shlex.split(point["report_command"])
    assert command[:6] == ["pqnet", "report", "--point", "site 1", "--from", "2019-10-18"]
    assert "site 1" in (tmp_path / "week.html").read_text()


def test_export_and_import_in_both_formats(pqnet, tmp_path):
    printed = pqnet("import", saved(tmp_path, EBERLE), *NEW_POINT).stdout
    assert "states no time zone" in printed and "does not span seven whole days" in printed
    assert "For the report: pqnet report --point 'site 1' --from 2026-01-19" in printed
    rows = list(csv.DictReader(io.StringIO(pqnet("export", "--point", "site 1").stdout)))
    assert [(row["start"], row["flagged"], row["pst_1"], row["pst_2"]) for row in rows] == [
        ("2026-01-19T00:00:00+00:00", "false", "0.36", ""),
        ("2026-01-19T00:10:00+00:00", "true", "1.25", ""),
    ]
    pqnet("export", "--point", "site 1", "--output", "site.pqd")
    assert pqnet.json("import", "site.pqd")["points"][0]["records"]["duplicate"] == 2
    other_week = pqnet("export", "--point", "site 1", "--columns", "u_h5_*", "--week", "2026-W10").stdout
    assert other_week == "point,start,flagged,duration,marks,origin,wiring,u_h5_1,u_h5_2,u_h5_3\n"


def test_a_failed_import_and_a_preview_store_nothing(pqnet, engine, tmp_path):
    rows = {"point": ["a", "b"], "u_rms_1": [230, 20_000]}
    failed = pqnet("import", saved(tmp_path, table(rows, time="start")), "--nominal-voltage", 230, status=2)
    assert "about 20000 V" in failed.stderr
    preview = pqnet("import", saved(tmp_path, SONEL), *NEW_POINT, "--preview").stdout
    assert "pst_1 (L1-N)" in preview and "3 records (3 new)" in preview
    with engine.connect() as connection:
        assert load_points(connection) == []
    assert "unknown point 'a'" in pqnet("export", "--point", "a", "--output", "a.csv", status=2).stderr
    assert not (tmp_path / "a.csv").exists()


def test_a_preview_of_columns_needs_no_store(pqnet_alone, tmp_path):
    (file,) = pqnet_alone.json("import", saved(tmp_path, SONEL), "--preview")["files"]
    meanings = {column["name"]: column["meaning"] for column in file["columns"]}
    assert (file["format"], meanings["U L12 avg [V]"]) == ("Sonel", "u_rms_1 (L12, V)")
    assert not (tmp_path / "data").exists()


def test_a_report_that_cannot_be_written_loses_no_file_and_stores_nothing(pqnet, engine, tmp_path):
    export = saved(tmp_path, SONEL)
    assert "would overwrite" in pqnet("import", export, *NEW_POINT, "--report", export.name, status=2).stderr
    blocked = pqnet("import", export, *NEW_POINT, "--report", f"{export.name}/week.html", status=2)
    assert "is not a folder; nothing was imported" in blocked.stderr
    assert export.read_text() == SONEL
    with engine.connect() as connection:
        assert load_points(connection) == []


def test_a_name_in_another_code_page_is_refused_by_name(pqnet):
    typed = os.fsdecode("Işık".encode("cp1254"))
    assert r"'I\xfe\xfdk' is not UTF-8" in pqnet("audit", "--point", typed, status=2).stderr


def test_a_file_whose_name_is_in_another_code_page_is_imported(pqnet, tmp_path):
    export = saved(tmp_path, SONEL).rename(tmp_path / os.fsdecode("Işık.csv".encode("cp1254")))
    assert r"I\xfe\xfdk.csv" in pqnet("import", export, *NEW_POINT).stdout
    assert r"I\xfe\xfdk.csv" in pqnet("imports", "list").stdout
