"""A large file is read all at once and stored as arrays, with the results and errors of the long way."""

import numpy as np
import pytest

from pqnet_central.exporters.record_csv import csv_lines
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.tabular import columns, regular_csv
from pqnet_central.services.importing import store_files
from pqnet_central.store.records import load_records
from pqnet_schema.errors import InputError
from tests.central.full_records import full_records

ROWS = [f"a,2026-01-05T0{hour}:00:00Z,23{hour}.5,0.{hour}1" for hour in range(6)]


def outcome(path):
    try:
        [reading] = read_file(path, ImportOptions())
    except InputError as error:
        return str(error)
    trends = [(name, trend) for name, source in reading.sources.items() for trend in source.trends]
    values = [(name, t.starts, t.lines, list(t.values.values())) for name, t in trends]
    return reading.warnings, reading.columns, values


@pytest.mark.parametrize(
    ("row", "at_once"),
    [
        ("a,{},,nan", True),
        ('"b,c",{}, 230 ,+1e-1', True),
        ("a,{},-5,1", True),
        ('a,{},"230,5",1', False),
        ("a,{},inf,1", False),
        ("a,{},,-1e13", False),
        ("a,{},0x10,1", False),
        ("a,{},n/a,1", False),
        ("a,{},230", False),
        ("a,{},230,1,7", False),
        (' "b",{},230,1', False),
        ('"b\nc",{},230,1', False),
        ("# a,{},230,1", False),
        ("a,total,230,1", False),
        ("point,start,u_rms_1,pst_1", False),
        ("", False),
    ],
)
@pytest.mark.parametrize("piece", [20, 70, 1000])
def test_both_ways_read_the_same(tmp_path, monkeypatch, row, at_once, piece):
    monkeypatch.setattr(regular_csv, "_PIECE", piece)
    lines = ["point,start,u_rms_1,pst_1", *ROWS[:3], row.format("2026-01-05T02:30:00Z"), *ROWS[3:], ""]
    (path := tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    expected, taken, read = outcome(path), [], columns._read_regular
    monkeypatch.setattr(columns, "_LARGE", 100)
    monkeypatch.setattr(columns, "_read_regular", lambda *given: taken.append(read(*given)) or taken[-1])
    np.testing.assert_equal(outcome(path), expected)
    assert any(taken) == at_once


def test_full_records_come_back_whole_and_an_impossible_one_is_named(connection, tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "_LARGE", 50_000)
    records, path = full_records(12), tmp_path / "a.csv"
    path.write_text("".join(csv_lines("a", records)), encoding="utf-8")
    store_files(connection, [path], ImportOptions(nominal_voltage=230))
    assert load_records(connection, "a") == records
    records[7] = records[7].model_copy(update={"power_factor": [0.5, 1.5, 0.5]})
    path.write_text("".join(csv_lines("b", records)), encoding="utf-8")
    with pytest.raises(InputError, match=r"line 9: power_factor is 1\.5"):
        store_files(connection, [path], ImportOptions(nominal_voltage=230))
