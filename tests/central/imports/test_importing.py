import math
from datetime import timedelta

import pytest

from pqnet_central.exporters.record_csv import csv_lines
from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.importing import store_files
from pqnet_central.store.events import load_events
from pqnet_central.store.network import store_network
from pqnet_central.store.points import load_points
from pqnet_central.store.records import load_records, store_records
from pqnet_central.store.weeks import data_revision
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import ALL_TIME
from pqnet_schema.records import Mark
from tests.central.full_records import full_records
from tests.central.imports.exports import EBERLE, EBERLE_HARMONICS, SONEL, START, load, saved, table


def stored(connection, point="a"):
    return load_records(connection, point)


def test_the_record_csv_loses_nothing(connection, tmp_path):
    store_network(connection, Network(points=[Point(id=name, nominal_voltage=230) for name in ("=a", "b")]))
    changes = {"flagged": True, "marks": [Mark.GAP, Mark.RESTART], "origin": "simulation", "duration": 12.5}
    store_records(connection, "=a", [record.model_copy(update=changes) for record in full_records(3)])
    text = "".join(csv_lines("=a", stored(connection, "=a")))
    assert text.splitlines()[1].startswith("'=a,")
    assert load(connection, tmp_path, text, point=None).records == {"duplicate": 3}
    load(connection, tmp_path, text, point="b")
    assert stored(connection, "b") == stored(connection, "=a")


def test_a_record_csv_of_few_columns_and_several_points(connection, tmp_path):
    content = "point,start,pst_1,u_h5_2\nb,2026-01-19T00:00Z,0.5,\na,2026-01-19T01:00+01:00,,4\n"
    store_files(connection, [saved(tmp_path, content)], ImportOptions(nominal_voltage=230))
    (first,), (second,) = stored(connection, "a"), stored(connection, "b")
    assert (first.start, first.pst, first.u_harmonics[1][5], first.origin) == (START, None, 4, "import")
    assert (second.start, second.pst, second.u_harmonics) == (START, [0.5], None)
    with pytest.raises(InputError, match=r"holds 'b', 'a', but not 'c'.*--source"):
        load(connection, tmp_path, content, point="c")
    load(connection, tmp_path, content, point="c", source="b")
    assert stored(connection, "c") == [second]


def test_the_point_is_created_from_what_the_file_shows(connection, tmp_path):
    load(connection, tmp_path, SONEL, point="a")
    load(
        connection,
        tmp_path,
        EBERLE.replace("50,01", "60,01").replace("49,", "59,"),
        point="b",
        nominal_voltage=400,
    )
    settings = [(p.timezone, p.wiring, p.nominal_frequency) for p in load_points(connection)]
    assert settings == [("UTC+01:00", "phase", 50), ("UTC", "line", 60)]
    assert (stored(connection, "b")[0].u_rms, stored(connection, "b")[0].pst) == ([401], [0.3])
    assert stored(connection)[2].marks == [Mark.UNSYNCHRONISED]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            SONEL,
            {"nominal_voltage": 20_000},
            "is 20000 V, but the phase-to-neutral voltage is about 230.*--nominal-v",
        ),
        (
            SONEL,
            {"nominal_voltage": 400},
            "flicker, harmonics phase-to-neutral only.*--wiring phase",
        ),
        (SONEL, {"wiring": "line"}, "230 V line-to-line, but"),
        (EBERLE, {"nominal_frequency": 60}, "measured at 50 Hz.*--nominal-frequency 50"),
        (SONEL, {"nominal_voltage": None}, "unknown point 'a'.*--nominal-voltage"),
        (SONEL, {"nominal_voltage": -1}, "nominal_voltage.*greater than 0"),
        (SONEL, {"point": None}, "give --point"),
        (SONEL, {"rules": "en5016"}, "en5016"),
        (table({"voltage": [230] * 9}, step=1), {}, "no whole 10-minute interval"),
    ],
    ids=range(9),
)
def test_settings_that_do_not_fit_are_refused(connection, tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        load(connection, tmp_path, content, **options)


def test_importing_twice_changes_nothing(connection, tmp_path):
    load(connection, tmp_path, EBERLE, EBERLE_HARMONICS)
    before = stored(connection), data_revision(connection, "a", ALL_TIME)
    for contents in ((EBERLE, EBERLE_HARMONICS), (EBERLE,), (EBERLE_HARMONICS,)):
        assert load(connection, tmp_path, *contents).records == {"duplicate": 2}
    assert (stored(connection), data_revision(connection, "a", ALL_TIME)) == before
    with pytest.raises(InputError, match="exists with nominal_voltage 230"):
        load(connection, tmp_path, EBERLE, nominal_voltage=400)


def test_harmonics_in_percent_become_volts_in_whatever_order_the_files_come(connection, tmp_path):
    load(connection, tmp_path, EBERLE, EBERLE_HARMONICS)
    fundamental = 231.5 / math.sqrt(1 + 0.03**2 + 0.04**2)
    spectrum = stored(connection)[0].u_harmonics[0]
    assert (spectrum[1], spectrum[5], spectrum[7]) == (
        pytest.approx(fundamental),
        pytest.approx(0.04 * fundamental),
        None,
    )

    load(connection, tmp_path, EBERLE, point="b")
    load(connection, tmp_path, EBERLE_HARMONICS, point="b")
    load(connection, tmp_path, EBERLE_HARMONICS, point="c")
    waiting = stored(connection, "c")[0]
    assert (waiting.marks, waiting.u_harmonics[0][5]) == ([Mark.SCALED_HARMONICS], 9.2)
    load(connection, tmp_path, EBERLE, point="c")
    assert stored(connection, "c") == stored(connection, "b") == stored(connection)


@pytest.mark.parametrize("unit_row", [False, True])
@pytest.mark.parametrize("orders", [{3: 48, 5: 36}, {1: 80, 3: 48, 5: 36}])
def test_distortion_in_percent_of_the_rms_value_is_converted(connection, tmp_path, orders, unit_row):
    # 8 A of fundamental with 4.8 and 3.6 A of harmonics are 10 A, and a THD of 6 / 8.
    percent = {"THD A A": 60} | {f"Amps Harmonics{order} A": value for order, value in orders.items()}
    columns = {"Vrms ph-n AN": [230], "Current A": [10]}
    columns |= {name + " (%r)" * (not unit_row): [value] for name, value in percent.items()}
    units = "\n,V,A" + ",%r" * len(percent) + "\n" if unit_row else "\n"
    load(connection, tmp_path, table(columns).replace("\n", units, 1))
    [record] = stored(connection)
    assert record.i_thd == pytest.approx([75])
    assert record.i_harmonics[0][1:6:2] == pytest.approx([8, 4.8, 3.6])


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        (["THD V AN (%Un)"], "u_thd_1 is in '%un'"),
        (["Volts Harmonics3 AN (%r)", "Volts Harmonics5 AN (%f)"], "leave one kind out"),
    ],
)
def test_distortion_in_percent_of_something_else_is_refused(connection, tmp_path, headings, cause):
    content = table({"Vrms ph-n AN": [230]} | {heading: [3] for heading in headings})
    with pytest.raises(InputError, match=cause):
        load(connection, tmp_path, content)
    assert load(connection, tmp_path, content, skipped_columns=(headings[0],)).records["stored"] == 1


def test_a_contradiction_is_reported_and_never_taken(connection, tmp_path):
    load(connection, tmp_path, table({"pst_1": [0.5]}, time="start"))
    other = table({"pst_1": [0.6, 0.7]}, time="start")
    with (
        pytest.raises(InputError, match=r"pst_1 is stored as 0\.5 but offered as 0\.6"),
        connection.begin_nested(),
    ):
        load(connection, tmp_path, other)
    assert load(connection, tmp_path, other, keep_stored=True).records == {"conflict": 1, "stored": 1}
    assert [record.pst for record in stored(connection)] == [[0.5], [0.7]]


def test_shorter_rows_are_aggregated_by_each_quantitys_rule(connection, tmp_path):
    columns = {
        "U L1 avg [V]": [220, 240, 230],
        "U L1 min [V]": [215, 210, 225],
        "f avg [Hz]": [49, 51, 50],
        "Pst L1 inst [---]": [1, 2, 1],
        "'E'": ["", "E", ""],
    }
    imported = load(connection, tmp_path, table(columns, step=300, first=START + timedelta(minutes=5)))
    (record,) = stored(connection)
    assert (record.start, record.flagged, record.marks) == (START, True, [Mark.AGGREGATED])
    assert (*record.u_rms, *record.u_rms_min, record.frequency, *record.pst) == pytest.approx(
        (math.sqrt((220**2 + 240**2) / 2), 210, 50, 4.5 ** (1 / 3))
    )
    assert "Intervals less than 80% covered are left out: 1." in imported.notes


def test_a_row_that_straddles_a_tick_counts_on_both_sides(connection, tmp_path):
    load(connection, tmp_path, table({"frequency": [50, 50, 51, 49, 49]}, step=240, time="start"))
    assert [record.frequency for record in stored(connection)] == pytest.approx([50.2, 49.4])


def test_pst_keeps_its_own_pace_among_shorter_rows(connection, tmp_path):
    columns = {"U L1 avg [V]": [230] * 20, "Pst L1 inst [---]": [None] * 9 + [0.4] + [None] * 9 + [0.6]}
    columns["U L1 avg [V]"][12] = None
    load(connection, tmp_path, table(columns, step=60, first=START + timedelta(minutes=1)))
    assert [(r.u_rms, r.pst, Mark.INCOMPLETE in r.marks) for r in stored(connection)] == [
        ([230], [0.4], False),
        ([230], [0.6], True),
    ]


@pytest.mark.parametrize(
    ("step", "offset", "marks"),
    [
        (900, 0, {Mark.LONG_INTERVAL}),
        (600, 200, {Mark.UNALIGNED}),
        (900, 200, {Mark.LONG_INTERVAL, Mark.UNALIGNED}),
    ],
)
def test_longer_and_unaligned_rows_are_kept_and_marked(connection, tmp_path, step, offset, marks):
    first = START + timedelta(seconds=offset)
    load(connection, tmp_path, table({"voltage": [230, 231, 232]}, step=step, first=first), stamps="start")
    record = stored(connection)[0]
    assert (record.start, record.duration, set(record.marks)) == (first, step, marks)


@pytest.mark.parametrize(
    "names", [("time", "voltage", "pst"), ("start", "u_rms_1", "pst_1")], ids=["meter", "record CSV"]
)
def test_a_row_at_zero_volts_is_an_interruption_and_no_normal_value(connection, tmp_path, names):
    time, voltage, pst = names
    columns = {
        voltage: [230, 150, 0.01, 0, 230, 200],
        pst: [0.3, 9, 0, 0, 0.3, 0.3],
        "frequency": [50, 50, 0, 0, 50, 50],
    }
    load(connection, tmp_path, table(columns, time=time), stamps="start")
    records = stored(connection)
    # The last row is an undervoltage: to be judged, not flagged away.
    assert [record.flagged for record in records] == [False, True, True, True, False, False]
    assert (records[3].u_rms, records[3].pst, records[3].frequency) == ([0], None, None)
    (event,) = load_events(connection, "a")
    assert (event.kind, event.start, event.duration, event.truncated) == (
        "interruption",
        records[2].start,
        1200,
        True,
    )


def test_one_dead_phase_is_no_interruption_and_an_unconnected_one_is_not_measured(connection, tmp_path):
    columns = {"U L1": [230] * 8, "U L2": [230] * 7 + [0], "U L3": [0.1] * 8}
    load(connection, tmp_path, table(columns), stamps="start")
    assert [(r.u_rms, r.flagged) for r in stored(connection)[-2:]] == [([230, 230], False), ([230, 0], True)]
    assert load_events(connection, "a") == []


def test_a_dip_in_one_second_rows_flags_its_interval(connection, tmp_path):
    load(connection, tmp_path, table({"voltage": [230] * 700 + [180] + [230] * 499}, step=1))
    assert [record.flagged for record in stored(connection)] == [False, True]


def test_two_files_for_one_phase_are_refused(connection, tmp_path):
    files = [table({"voltage": [volts] * 2}) for volts in (230, 231)]
    with pytest.raises(InputError, match=r"export1\.csv line 2: u_rms_1 is 231.*another file gives 230"):
        load(connection, tmp_path, *files, stamps="start")


def record_csv(header, cells, count, step=600, late=0):
    rows = (f"{START + timedelta(seconds=late + step * row)},{cells}\n" for row in range(count))
    return f"start,{header}\n" + "".join(rows)


@pytest.mark.parametrize(("late", "moved", "marks"), [(2, 0, []), (-12, 0, []), (13, 13, [Mark.UNALIGNED])])
def test_record_rows_a_few_seconds_off_the_tick_are_on_it(connection, tmp_path, late, moved, marks):
    load(connection, tmp_path, record_csv("pst_1", "0.5", 3, late=late))
    first = stored(connection)[0]
    assert (first.start, first.marks) == (START + timedelta(seconds=moved), marks)


@pytest.mark.parametrize(("header", "cell"), [("duration,", "60,"), ("", "")])
def test_short_record_rows_are_aggregated_and_stay_simulated(connection, tmp_path, header, cell):
    load(connection, tmp_path, record_csv(f"{header}origin,u_rms_1", f"{cell}simulation,231", 20, step=60))
    found = [(record.duration, record.u_rms, record.origin) for record in stored(connection)]
    assert found == [(600, [231], "simulation")] * 2


@pytest.mark.parametrize(("first", "second"), [("true", "false"), ("false", "true")])
def test_a_flag_that_differs_from_the_stored_one_is_reported(connection, tmp_path, first, second):
    load(connection, tmp_path, record_csv("flagged,pst_1", f"{first},0.5", 2))
    assert not load(connection, tmp_path, record_csv("flagged,pst_1", f"{first},0.5", 2)).notes
    imported = load(connection, tmp_path, record_csv("flagged,pst_1", f"{second},0.5", 2))
    assert imported.notes == ["Flags that differ from the stored ones (the flag wins): 2."]
    assert all(record.flagged for record in stored(connection))


def test_a_mapped_no_value_is_known_in_any_spelling(connection, tmp_path):
    mapping = (
        'time = "t"\nstamps = "start"\nno_value = [9999, 327.67, "OL"]\n[columns]\na = "pst_1"\nb = "pst_2"\n'
    )
    cells = ["9999", "9999,00", "9,999E+3", "327,670", "ol", "0,5"]
    content = "t;a;b\n" + "".join(f"2026-01-19 00:{row}0;{cell};0,25\n" for row, cell in enumerate(cells))
    load(connection, tmp_path, content, mapping=saved(tmp_path, mapping, "meter.toml"))
    assert [record.pst for record in stored(connection)] == [[None, 0.25]] * 5 + [[0.5, 0.25]]
