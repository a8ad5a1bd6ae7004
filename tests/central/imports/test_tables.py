import io
import zipfile
from datetime import datetime, time

import pytest

from pqnet_schema.errors import InputError
from pqnet_schema.tables import workbooks
from tests.central.imports.exports import EBERLE, MAPPED, MAPPING, SONEL, cells, read, saved, table, workbook

SONEL_VALUES = {
    "minutes": [0, 10, 20],
    "flagged": [False, True, False],
    "u_rms_1 (L1-N, V)": [231.5, 229.25, 230],
    "u_rms_1 (L12, V)": [401, 397.1, 398.4],
    "pst_1 (L1-N)": [0.36, 1.25, None],
    "u_unbalance (%)": [0.14, 0.18, 0.1],
    "u_h5_1 (L1-N, V)": [3.075, 2.966, 2.5],
}
TITLES, ROWS = SONEL.splitlines(keepends=True)[:4], SONEL.splitlines(keepends=True)[4:]

AS_SAVED = {
    "clean": SONEL,
    "utf-16": SONEL.encode("utf-16"),
    "byte-order mark and CRLF": SONEL.replace("\n", "\r\n").encode("utf-8-sig"),
    "legacy code page": SONEL.replace("Analyzer", "Urządzenie").encode("cp1250", "replace"),
    "commas": SONEL.replace(",", ".").replace(";", ","),
    "tabs": SONEL.replace(";", "\t"),
    "upper case": SONEL.upper(),
    "Polish": SONEL.replace("Date ;Time", "Data;Czas")
    .replace("avg", "śred. 10 min")
    .replace("inst", "chwil."),
    "dotted dates": SONEL.replace("2026-01-19", "19.01.2026"),
    "empty rows": SONEL.replace("\n", "\n;;;\n\n"),
    "no titles": "".join([TITLES[3], *ROWS]),
    "newest first": "".join(TITLES + ROWS[::-1]),
    "pasted twice": SONEL + SONEL,
    "a note at the end": SONEL + "Total;3\nEnd of export",
    "workbook": workbook(Info=[["Site", "x"]], Data=cells(SONEL)),
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, content):
    assert read(tmp_path, content) == SONEL_VALUES


def test_eberle_stamps_the_start_and_keeps_line_and_phase_apart(tmp_path):
    values = read(tmp_path, EBERLE)
    assert (values["minutes"], values["flagged"]) == ([0, 10], [False, True])
    assert (values["pst_1 (L12)"], values["pst_1 (L1-N)"]) == ([0.3, 1.1], [0.36, 1.25])


def test_a_workbook_with_true_dates_and_numbers_on_two_sheets(tmp_path):
    day = datetime.fromisoformat("2026-01-19")
    content = workbook(
        Voltage=[["Date", "Time", "Vrms ph-n AN Avg"], [day, time(0, 10), 230.125], [day, time(0, 20), 231]],
        Flicker=[["Date", "Time", "Pst AN"], [day, time(0, 10), "0,5"], [day, time(0, 20), "1,250"]],
    )
    values = read(tmp_path, content)
    assert values["minutes"] == [0, 10]
    assert (values["u_rms_1 (L1-N, V)"], values["pst_1 (L1-N)"]) == ([230.125, 231], [0.5, 1.25])


def test_a_row_of_units_under_the_header_is_obeyed(tmp_path):
    content = "start,U L12\n,kV\n2026-01-19 00:00,20.5\n"
    assert read(tmp_path, content)["u_rms_1 (L12, V)"] == [20_500]


def test_watts_under_a_heading_of_kilowatts(tmp_path):
    columns = {"U L1 avg [V]": [230], "I L1 avg [A]": [10]}
    for written in (2.2, 2200):
        values = read(tmp_path, table(columns | {"P L1 avg [kW]": [written]}))
        assert values["active_power_1 (W)"] == pytest.approx([2200])


@pytest.mark.parametrize(("third", "fifth", "unit"), [(3, 4, "%"), (6.9, 9.2, "V")])
def test_harmonics_without_a_unit_are_told_by_the_thd(tmp_path, third, fifth, unit):
    columns = {
        "Vrms ph-n AN Avg": [230],
        "Volts Harmonics3 AN Avg": [third],
        "Volts Harmonics5 AN Avg": [fifth],
    }
    assert read(tmp_path, table(columns | {"THD V AN Avg": [5]}))[f"u_h5_1 (L1-N, {unit})"] == [fifth]
    with pytest.raises(InputError, match="--harmonics absolute or --harmonics percent"):
        read(tmp_path, table(columns))
    assert "u_h5_1 (L1-N, %)" in read(tmp_path, table(columns), harmonics="percent")


def test_any_other_meter_through_a_mapping(tmp_path):
    with pytest.raises(InputError, match=r"found the columns 'Zeitpunkt', 'Status'.*--mapping"):
        read(tmp_path, MAPPED)
    assert read(tmp_path, MAPPED, mapping=saved(tmp_path, MAPPING, "meter.toml")) == {
        "minutes": [0, 10],
        "flagged": [False, True],
        "u_rms_1 (L12, V)": [20_500, 19_500],
        "pst_1 (L12)": [0.4, None],
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"pst_1"', '"pst1"', "meter.toml line .*Flicker a.*did you mean pst_1"),
        ('"kV"', '"A"', "meter.toml line .*Spannung a.*cannot be in 'A'"),
        ('"Status"', '"State"', "flag column 'State' is not in the file"),
        ('"Zeitpunkt"', '"Zeit"', "expected a header with 'Zeit'"),
    ],
)
def test_a_wrong_mapping_is_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, MAPPED, mapping=saved(tmp_path, MAPPING.replace(old, new), "meter.toml"))


def test_two_columns_for_one_quantity_need_a_choice(tmp_path):
    content = table({"U L1": [230], "Voltage A": [120]}, time="start")
    with pytest.raises(InputError, match=r"both hold u_rms_1.*--skip-column"):
        read(tmp_path, content)
    assert read(tmp_path, content, skipped_columns=("voltage*",))["u_rms_1 (L1-N, V)"] == [230]


def impossible_date():
    file = io.BytesIO()
    sound = io.BytesIO(workbook(Data=[[datetime.fromisoformat("2026-01-19")]]))
    with zipfile.ZipFile(sound) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b">46041<", b">-1e18<"))
    return file.getvalue()


def far_cell():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", '<c r="A1"/><c r="XFD1048576"/>')
    return file.getvalue()


FAULTS = {
    "the file is empty": "",
    "no rows of data": "".join(TITLES),
    "line 7: the file is cut off: expected 14 cells, found 10": SONEL[: SONEL.index(" ;398,4")],
    "line 6: the row is incomplete": SONEL.replace(";397,1 ", ""),
    "line 6: expected 14 cells, found 15": SONEL.replace("397,1", "397;1"),
    "line 6, column 'Pst L1 inst .*expected a number, found '1,2x'": SONEL.replace("1,25", "1,2x"),
    "line 6, column 'U L1 avg .*-229.25 is not a possible value": SONEL.replace("229,25", "-229,25"),
    "line 6: expected a date and time": SONEL.replace("2026-01-19;01:20:00.038", ";"),
    "line 3, column 'flagged': expected true or false": table(
        {"flagged": [0, "maybe"], "pst_1": [1, 1]}, time="start"
    ),
    "a waveform; use pqnet measure": table({"voltage": [1, 2, 3]}, step=0.01, spelling="%F %T.%f"),
    "binary data": bytes(range(256)) * 4,
    "cut off or corrupt": workbook(Data=cells(SONEL))[:-200],
    "line 3: expected a date and time .* found 'later'": "start,pst_1\n2026-01-19 00:00,1\nlater,2\n",
    "line 4: expected a date and time in 'Date', found 'Day no.'": EBERLE
    + EBERLE.replace("Date;Time", "Day no.;t"),
    "line 7: the file is cut off: expected a whole row": SONEL[: SONEL.index("G; ; ;2026") + 1],
    "did you mean pst_1": "point,start,pts_1\na,2026-01-19 00:00,1\n",
    "impossible date or number": impossible_date(),
    "expected a time of day": table({"voltage": [1, 2, 3]}, spelling="%F"),
    "limit of 5,000,000 lines": "\n" * 5_000_001,
    "limit of 5,000 columns": "a," * 6000,
    "limit of 500,000 characters": "a" * 600_000,
    "limit of 20,000,000 cells": far_cell(),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_names_file_place_and_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"export.csv.*{message}"):
        read(tmp_path, FAULTS[message])


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(tmp_path, workbook(Data=cells(SONEL)))
