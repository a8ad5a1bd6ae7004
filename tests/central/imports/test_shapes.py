"""The shapes of real exports, the checks between their columns, and the mapping that a preview writes."""

import numpy as np
import pytest

from pqnet_central.importers.conversion.preparation import prepare
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.mapping_draft import write_mapping
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, Unit
from tests.central.imports.exports import (
    EBERLE,
    FRENCH,
    SONEL,
    START,
    channel,
    pqdif,
    read,
    saved,
    table,
    waveform,
)


def parsed(folder, content, **options):
    return read_file(
        saved(folder, content), ImportOptions(**{"timezone": "UTC", "stamps": "start"} | options)
    )[0]


def test_a_header_of_two_rows_with_zone_letters_and_kilowatts(tmp_path):
    values = read(tmp_path, FRENCH, stamps="end")
    assert (values["minutes"], values["u_rms_3 (L3-N, V)"]) == ([-60, -50], [231, 232])
    assert (values["u_h5_2 (L2-N, %)"], values["active_power_2 (W)"]) == ([2.5, 2.25], [2200, 2100])


def test_zone_letters_with_several_meanings_need_the_option(tmp_path):
    content = table({"U L1": [230]}, time="start", spelling="%F %T CST")
    with pytest.raises(InputError, match=r"'CST'.*--timezone"):
        read(tmp_path, content)
    assert read(tmp_path, content, timezone="America/Chicago")["minutes"] == [360]


def test_tables_side_by_side_keep_their_own_times(tmp_path):
    content = "Start;U L1;Start;U L2\n2026-01-19 00:00;230;2026-01-19 00:10;240\n2026-01-19 00:10;231;;\n"
    values = read(tmp_path, content)
    assert (values["u_rms_1 (L1-N, V)"], values["u_rms_2 (L2-N, V)"]) == ([230, 231], [None, 240])


@pytest.mark.parametrize("first", [True, False])
def test_a_block_that_is_not_understood_is_listed_as_unread(tmp_path, first):
    blocks = [EBERLE, "Date;Time;Fl_x\n2026/01/19;00:00:00;1,5\n"]
    reading = parsed(tmp_path, "".join(blocks[:: -1 if first else 1]))
    assert [(c.name, c.meaning) for c in reading.columns if not c.used] == [("Fl_x", "not imported")]


def test_a_row_in_the_wrong_place_is_kept_and_one_from_another_year_is_not(tmp_path):
    head, *rows = table({"U L1": range(220, 250)}, time="start").splitlines(keepends=True)
    rows.insert(20, rows.pop(5))
    rows.insert(12, "2000-01-01 00:00:00,1\n")
    assert read(tmp_path, "".join([head, *rows]))["u_rms_1 (L1-N, V)"] == list(range(220, 250))


def test_rows_that_begin_with_a_label_are_data(tmp_path):
    content = "id,start,VRMS A,VRMS B,IRMS A\nserial: dc:a6,2026-01-19 00:00,118.5,121.7,0.6\n"
    assert read(tmp_path, content)["u_rms_2 (L2-N, V)"] == [121.7]


def test_units_that_stand_in_the_cells(tmp_path):
    values = read(tmp_path, table({"L1": [" 128.2 V "], "I1": ["3 A"], "P1": ["0.3 kW"]}, time="start"))
    assert [values[name] for name in ("u_rms_1 (L1-N, V)", "i_rms_1 (A)", "active_power_1 (W)")] == [
        [128.2],
        [3],
        [300],
    ]


def test_the_time_since_the_start_is_not_taken_for_the_time_of_day(tmp_path):
    columns = {"Etime": ["00:00:00", "00:10:00", "00:20:00"], "U1_Avg[V]": [230, 231, 232]}
    content = table(columns, time="Date", first=START.replace(hour=9))
    assert read(tmp_path, content, stamps="start")["minutes"] == [540, 550, 560]
    with pytest.raises(InputError, match="'Date' and 'Time' give different times of day"):
        read(tmp_path, content.replace("Etime", "Time"), stamps="start")


def test_interharmonics_of_unknown_unit_stop_no_import(tmp_path):
    reading = parsed(tmp_path, table({"U L1": [230], "U L1 IH5": [0.4]}))
    assert [key.column for key in reading.sources[""].trends[0].values] == ["u_rms_1"]
    assert "interharmonics are left out" in reading.doubts[0].text


def test_the_site_and_the_serial_number_are_kept(tmp_path):
    source = parsed(tmp_path, "Messort:;Werk 2\n" + SONEL).sources[""]
    assert (source.site, source.serial) == ("Werk 2", "XX0000")


def test_power_that_nothing_can_check_is_left_out_and_said(tmp_path):
    reading = parsed(tmp_path, table({"U L1": [230], "P L1": [2.2]}))
    assert [key.column for key in reading.sources[""].trends[0].values] == ["u_rms_1"]
    assert "whether it is W or kW" in reading.doubts[0].text


def test_line_voltages_in_kilovolts_show_against_the_phase_voltages(tmp_path):
    values = read(tmp_path, table({"U L1 [V]": [11_500], "U L12": [20]}, time="start"))
    assert values["u_rms_1 (L12, V)"] == [20_000]


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"U L1 [V]": [400], "U L12 [V]": [230]}, "0.575 times the phase-to-neutral"),
        ({"THD U L1 [%]": [1.5], "U L1 H5 [%]": [6]}, "4 times the THD"),
        ({"U L1": [230], "I L1": [10], "P L1 [W]": [6900]}, "3 times voltage times current"),
    ],
)
def test_columns_that_contradict_each_other_raise_a_doubt(tmp_path, columns, doubt):
    assert doubt in " ".join(each.text for each in parsed(tmp_path, table(columns)).doubts)


def test_a_fundamental_in_volts_beside_orders_in_percent(tmp_path):
    columns = {"U1": [230], "THD U1": [5], "U1 H1": [229.7], "U1 H3": [3], "U1 H5": [4]}
    assert {"u_h1_1 (L1-N, V)", "u_h5_1 (L1-N, %)"} <= read(tmp_path, table(columns), stamps="end").keys()


@pytest.mark.parametrize(
    ("first", "second", "amperes", "dead"),
    [(0, 230, 60, True), (0, 230, 2, False), (0, 398, 60, False)],
    ids=["a blown fuse", "a lost phase", "an earth fault"],
)
def test_a_voltage_of_nothing_is_believed_unless_current_contradicts_it(
    tmp_path, first, second, amperes, dead
):
    columns = {"U L1": [230, 230, first], "U L2": [230, 230, second], "I L1": [60, 60, amperes]}
    values = read(tmp_path, table(columns), stamps="end", nominal_voltage=230)
    assert values["u_rms_1 (L1-N, V)"] == [230, 230, None if dead else 0]


def test_pqdif_reactive_power_and_orders_in_names(tmp_path):
    reactive = channel(Characteristic.REACTIVE_POWER, [500], unit=Unit.VARS)
    channels = [
        type(reactive)(**vars(reactive) | {"measured": Measured.POWER}),
        channel(Characteristic.HARMONIC_GROUP, [6.9], name="Harm 7 of Van"),
    ]
    values = read(tmp_path, pqdif(meter=channels))
    assert (values["reactive_power_1 (var)"], values["u_h7_1 (L1-N, V)"]) == ([500], [6.9])


def test_a_captured_waveform_becomes_an_event_with_that_waveform(tmp_path):
    dip = waveform([230] * 5 + [115] * 4 + [230] * 5)
    others = [waveform([0] * 14, phase=Phase.BN), waveform([10] * 14, measured=Measured.CURRENT)]
    (event,) = prepare(parsed(tmp_path, pqdif(meter=[dip, *others])).sources["meter"], 230, "phase").events
    # The first cycle that holds half a cycle of the dip ends at 0.11 s, and the first free of it at 0.2 s.
    assert (event.kind, event.phases, (event.start - START).total_seconds()) == (
        "dip",
        [1],
        pytest.approx(0.11),
    )
    assert (event.duration, event.extreme_voltage) == pytest.approx((0.09, 115), rel=1e-3)
    assert (event.excerpt.offset, event.excerpt.rate) == pytest.approx((-0.11, 3200), rel=1e-4)
    np.testing.assert_allclose(event.excerpt.voltage[0], dip.series[0].values, atol=0.01)
    assert max(event.excerpt.current[0]) == pytest.approx(14.14)


@pytest.mark.parametrize("content", [SONEL, EBERLE, FRENCH], ids=["Sonel", "A. Eberle", "two header rows"])
def test_the_written_mapping_reads_the_file_as_the_preview_did(tmp_path, content):
    mapping = write_mapping([saved(tmp_path, content)], tmp_path / "meter.toml", stamps="end")
    assert read(tmp_path, content, mapping=mapping) == read(tmp_path, content, stamps="end")
    with pytest.raises(InputError, match="exists already"):
        write_mapping([saved(tmp_path, content)], mapping)


def test_the_mapping_of_an_unknown_table_needs_only_its_lines_edited(tmp_path):
    content = table({'x "1"': [230]}, time="t")
    mapping = write_mapping([saved(tmp_path, content)], tmp_path / "meter.toml", stamps="start")
    mapping.write_text(mapping.read_text().replace('# "x', '"x'))
    assert read(tmp_path, content, mapping=mapping)["u_rms_1 (V)"] == [230]


def test_the_written_mapping_never_takes_kilowatts_for_watts(tmp_path):
    content = table({"U L1": [230, 230], "I L1": [10, 10], "P L1": [2.2, 2.2]})
    mapping = write_mapping([saved(tmp_path, content)], tmp_path / "checked.toml")
    assert read(tmp_path, content, mapping=mapping, stamps="end")["active_power_1 (W)"] == [2200, 2200]
    content = table({"U L1": [230, 230], "P L1": [2.2, 2.2]})
    mapping = write_mapping([saved(tmp_path, content)], tmp_path / "open.toml")
    assert "active_power_1 (W)" not in read(tmp_path, content, mapping=mapping, stamps="end")
    assert "UNIT NOT KNOWN: W or kW" in mapping.read_text()
