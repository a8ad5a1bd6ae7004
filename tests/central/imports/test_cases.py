"""Exports, rebuilt after real ones, that were misread or refused. Each is imported into an empty store."""

import gzip
import math
from datetime import UTC, datetime
from pathlib import Path

import pytest

from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.importing import store_files
from pqnet_central.store.events import load_events
from pqnet_central.store.records import load_records
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.periods import Week
from pqnet_schema.records import Mark
from tests.central.imports.exports import saved

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def load(connection, tmp_path):
    def content(name):
        path = CASES / name
        return path.read_bytes() if path.exists() else gzip.decompress((CASES / f"{name}.gz").read_bytes())

    def load(*names, **options):
        paths = [saved(tmp_path, content(name), name) for name in names]
        return store_files(
            connection, paths, ImportOptions(**{"point": "a", "nominal_voltage": 230} | options)
        )

    return load


@pytest.mark.parametrize(
    ("name", "options", "verdict", "flagged"),
    [
        ("harmonics-with-unitless-channel.pqd", {}, "pass", 0),
        ("spanish-headings.csv", {"stamps": "end"}, "fail", 0),
        ("sonel-two-letter-flags.csv", {}, "pass", 8),
        ("winpq-polish-flag.csv", {}, "pass", 8),
        ("fluke-slovak.txt", {}, "fail", 0),
        ("harmonic-column-not-read.csv", {"stamps": "end"}, "fail", 0),
    ],
)
def test_a_week_gets_its_verdict(connection, load, name, options, verdict, flagged):
    result = load(name, **options)
    (imported,) = result.points
    assessment = update_assessment(connection, imported.point, Week.parse("2026-W02"))
    (source,) = result.readings[0].sources.values()
    assert (assessment.verdict, source.trends[0].flags.sum()) == (verdict, flagged)
    assert all(each.used or "left out" in each.meaning for each in result.readings[0].columns)


@pytest.mark.parametrize(
    ("name", "order", "percent"),
    [("harmonics-with-unitless-channel.pqd", 5, 1.5), ("harmonic-column-not-read.csv", 9, 2.4)],
)
def test_harmonics_without_a_unit(connection, load, name, order, percent):
    load(name)
    spectrum = load_records(connection, "a", limit=1)[0].u_harmonics[0]
    assert 100 * spectrum[order] / spectrum[1] == pytest.approx(percent, rel=1e-5)


def test_dead_voltage_inputs_are_no_interruption(connection, load):
    (reading,) = load("dead-voltage-inputs.pqd").readings
    records = load_records(connection, "a")
    assert load_events(connection, "a") == []
    assert [(record.u_rms, record.i_rms) for record in records] == [(None, [60] * 3)] * 288
    assert "voltage input of L1 reads nothing for 48 h" in " ".join(reading.warnings)
    assert DoubtKind.SUSPECT_INPUT in {doubt.kind for doubt in reading.doubts}


@pytest.mark.parametrize("imports", ["1 2 12 1", "2 1 21", "12 2 1"])
def test_an_interval_in_two_daily_files_becomes_one_whole_record(connection, load, imports):
    for days in imports.split():
        load(*(f"day{day}.csv" for day in days), stamps="end")
    records = {record.start: record for record in load_records(connection, "a")}
    first, second = (gzip.decompress((CASES / f"day{day}.csv.gz").read_bytes()).split() for day in (1, 2))
    volts = [float(cell.split(b",")[1]) for cell in [*first[-17::2], second[2]]]
    midnight = records[datetime(2025, 7, 21, 23, 50, tzinfo=UTC)]
    assert (len(volts), len(records), midnight.marks) == (10, 288, [Mark.AGGREGATED])
    assert midnight.u_rms == pytest.approx([math.sqrt(sum(each**2 for each in volts) / 10)], rel=1e-6)


def test_one_stray_row_is_named_and_set_aside(connection, load):
    (reading,) = load("one-stray-stamp.csv", stamps="start").readings
    assert "set aside: line 32 (2026-01-05 02:00:00)." in " ".join(doubt.text for doubt in reading.doubts)
    records = load_records(connection, "a")
    assert [Mark.INCOMPLETE in record.marks for record in records] == [row == 3 for row in range(12)]


def test_a_value_at_both_ends_of_its_interval(connection, load):
    load("each-value-at-start-and-end.pqd", stamps="end")
    records = load_records(connection, "a")
    assert (len(records), records[0].start) == (144, datetime(2026, 1, 5, tzinfo=UTC))
    assert [record.u_rms for record in records[:2]] == [[230], [231]]


def test_two_blocks_are_both_read(connection, load):
    load("winpq-two-blocks.csv")
    records = load_records(connection, "a")
    assert [record.u_rms for record in records] == [[231.5, 230.5, 232.5]] * 12
    assert [record.frequency for record in records] == pytest.approx([50.01] * 12)
