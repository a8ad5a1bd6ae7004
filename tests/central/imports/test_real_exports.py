"""The public exports, against facts measured from them independently."""

import csv
import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest

from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.importing import store_files
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.records import load_records
from pqnet_schema.periods import Week
from pqnet_schema.records import Mark

FILES = {
    "pqdif/example.pqd": ("PQDIF", "end of each (as the minima"),
    "pqdif/example-inflated.pqd": ("PQDIF", "end of each (as the minima"),
    "sonel-csv/DabrowaTrafo.csv": ("Sonel", "end of each"),
    "sonel-csv/DabrowaTrafo_Uharmo.csv": ("Sonel", "end of each"),
    "winpq-csv/OchotnicaTrafo.csv": ("A. Eberle", "start of each (as the file's Plt"),
    "winpq-csv/OchotnicaTrafo_Uharmo.csv": ("A. Eberle", "start of each"),
    "fluke-style-csv/power-quality-meter.csv": ("Fluke", "30 s long"),
    **{f"rms-1s-csv/Dataset 01_L{phase}.csv": ("plain table", f"taken as L{phase}") for phase in (1, 2, 3)},
}


def import_folder(connection, folder, pattern="*", **options):
    chosen = ImportOptions(**{"point": "a", "nominal_voltage": 230} | options)
    return store_files(connection, sorted(folder.glob(pattern)), chosen).points[0]


def p95(values):
    return np.sort(values, axis=0)[math.ceil(0.95 * len(values)) - 1]


@pytest.mark.parametrize("name", FILES)
def test_every_column_reads_to_its_measured_facts(shared_data, name):
    expected = json.loads((shared_data / "trends/expected.json").read_text())["files"][name]
    (reading,) = read_file(shared_data / "trends" / name, ImportOptions())
    format_name, note = FILES[name]
    assert reading.format == format_name and note in " ".join(reading.notes)
    columns = {c.name: c for c in reading.columns if "_min_" not in c.meaning and "_max_" not in c.meaning}
    for family in expected["quantities"].values():
        for heading, facts in family.items():
            column = columns[heading]
            assert (column.count, column.minimum, column.maximum, column.p95) == pytest.approx(
                [facts[key] for key in ("n", "min", "max", "p95")], abs=1e-4
            )
    (source,) = reading.sources.values()
    assert source.trends[0].flags.sum() == expected.get("flagged_rows", {}).get("X", 0)


def test_the_sonel_week(connection, shared_data):
    imported = import_folder(connection, shared_data / "trends/sonel-csv")
    assert imported.records == {"stored": 1169}
    span = Week.parse("2019-10-18").span(imported.point.timezone)
    week = load_columns(connection, "a", span, ["pst", "plt", "u_thd", "u_unbalance"])
    plt = np.cbrt(np.mean(week["pst"].reshape(84, 12, 3) ** 3, axis=1))
    # With stamps taken for starts, these would be 0.375, 0.371 and 0.368.
    assert p95(plt) == pytest.approx([0.373, 0.371, 0.367], abs=0.0005)
    assert plt == pytest.approx(week["plt"][11::12], abs=0.01)
    assert (*p95(week["u_thd"]), p95(week["u_unbalance"])) == (2.05, 1.99, 1.96, 0.32)


def test_the_eberle_interruption_and_its_flicker_are_flagged(connection, shared_data):
    import_folder(connection, shared_data / "trends/winpq-csv", timezone="Europe/Warsaw")
    rows = load_columns(connection, "a", names=["u_rms", "pst", "u_harmonics"])
    assert (len(rows.start), rows.flagged.sum()) == (2800, 36)
    assert np.nanmax(rows["pst"]) == pytest.approx(42.284031)
    assert rows["pst"][~rows.flagged].max() == pytest.approx(2.421699)
    assert np.isnan(rows["pst"][rows["u_rms"] < 1]).all()
    fifth = 100 * rows["u_harmonics"][~rows.flagged, 0, 5] / rows["u_harmonics"][~rows.flagged, 0, 1]
    assert (fifth.min(), fifth.max()) == pytest.approx((0.650439, 3.070679), abs=1e-5)
    assert [(event.start.isoformat(), event.duration) for event in load_events(connection, "a")] == [
        ("2021-08-17T00:00:00+00:00", 5400),
        ("2021-08-17T06:10:00+00:00", 600),
    ]


def test_the_fluke_outage_flags_two_records(connection, shared_data):
    import_folder(connection, shared_data / "trends/fluke-style-csv", nominal_voltage=240)
    records = load_records(connection, "a")
    assert (len(records), [f"{r.start:%H:%M}" for r in records if r.flagged]) == (117, ["23:50", "00:00"])
    assert [(event.kind, event.duration) for event in load_events(connection, "a")] == [
        ("interruption", 17 * 30)
    ]


@pytest.mark.long
def test_one_second_files_of_three_phases_make_one_day(connection, shared_data):
    folder = shared_data / "trends/rms-1s-csv"
    import_folder(connection, folder)
    records = load_records(connection, "a")
    with (folder / "Dataset 01_L2.csv").open() as file:
        volts = [float(row[1]) for row in csv.reader(file) if row[0].startswith("2020-10-17T12:0")]
    assert (len(records), records[0].start) == (144, datetime(2020, 10, 17, 12, tzinfo=UTC))
    assert records[0].u_rms[1] == pytest.approx(math.sqrt(np.mean(np.square(volts))))


def test_the_pqdif_example_keeps_its_rows_and_its_dips(connection, shared_data):
    imported = import_folder(connection, shared_data / "trends/pqdif", "example.pqd", nominal_voltage=34_000)
    records = load_records(connection, "a")
    assert (imported.point.wiring, len(records), records[0].duration) == ("line", 2495, 900)
    assert records[0].end == datetime(1999, 6, 1, 1, 6, 20, tzinfo=UTC)
    assert set(records[0].marks) == {Mark.LONG_INTERVAL, Mark.UNALIGNED}
    dips = load_events(connection, "a")
    assert [dip.kind for dip in dips] == ["dip"] * 3 and dips[0].extreme_voltage == pytest.approx(29544.2673)
    assert sum(record.flagged for record in records) == 3
