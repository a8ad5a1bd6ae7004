"""Points and grids in spreadsheets."""

import csv
import io
from itertools import product

import pytest
import xlsxwriter

from pqnet_central.grids.sheets.reader import read_sheet_network
from pqnet_schema.errors import InputError
from pqnet_schema.network import Bus, Network, Point

HEADINGS = ["id", "nominal_voltage", "timezone", "customer", "islanded", "pst_emission_limit", "recipients"]
ROWS = [
    ["Çankırı-1", "230", "Europe/Istanbul", "Şişe, Cam; A.Ş.", "yes", "0.35", "a@x.example; b@x.example"],
    ["007", "19052.6", "", "=1+1", "", "", ""],
]
POINTS = (
    Point(
        id="Çankırı-1",
        nominal_voltage=230,
        timezone="Europe/Istanbul",
        customer="Şişe, Cam; A.Ş.",
        islanded=True,
        pst_emission_limit=0.35,
        recipients=("a@x.example", "b@x.example"),
    ),
    Point(id="007", nominal_voltage=19052.6, customer="=1+1"),
)
GRID = """\
Buses
Bus;kV;Substation
grid;110;North
mv;20;North
a;20;
b;20;

Lines
Name;From;To;Length (km);R (Ω/km);X (Ω/km);R (ohm);X (ohm);Type;Phases;Status
one;mv;a;2,0;0,2;0,1;;;;;closed
two;a;b;;;;1,2;0,8;;L2;
tie;mv;b;0,5;;;;;Al 95;;open

Type;r_ohm_per_km;x_ohm_per_km
Al 95;0,32;0,4

id;from;to;from_kv;to_kv;MVA;uk (%);r (%);vector group
main;grid;mv;110;20;25;13;5;Dyn11

bus;short_circuit_mva
grid;2000
"""


def read(tmp_path, text, **options):
    (tmp_path / "sheet.csv").write_text(text, "utf-8")
    return read_sheet_network(tmp_path / "sheet.csv", **options)


def test_the_sites_read_the_same_however_they_are_saved(tmp_path):
    spellings = (str, str.upper, lambda key: f" {key.replace('_', ' ').title()} ")
    encodings = ("utf-8", "utf-8-sig", "utf-16", "cp1254")
    for separator, encoding, spell, untidy in product(",;\t|", encodings, spellings, (False, True)):
        rows = [[spell(key) for key in HEADINGS], *ROWS]
        if separator == ";":
            rows = [[c.replace(".", ",") if c.replace(".", "").isdigit() else c for c in row] for row in rows]
        if untidy:
            rows = [["Sites, 2026"], [], *([*row, ""] for row in rows[:2]), [""] * 8, rows[2], []]
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(rows)
        (tmp_path / "sites.csv").write_bytes(text.getvalue().encode(encoding))
        network = read_sheet_network(
            tmp_path / "sites.csv", encoding="cp1254" if encoding == "cp1254" else None
        )
        assert network.points == POINTS, (separator, encoding, untidy)


def test_a_workbook_with_a_cover_sheet_and_other_columns_is_read_and_says_what_it_left(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "sites.xlsx") as book:
        book.add_worksheet("Cover").write(0, 0, "Survey 2026")
        sheet = book.add_worksheet("Sites")
        sheet.write_row(2, 1, ["Site", "Nominal voltage (kV)", "Address"])
        sheet.write_row(3, 1, [17, 11.547, "Mill Lane"])
    notes = []
    assert read_sheet_network(tmp_path / "sites.xlsx", warn=notes.append).points == (
        Point(id="17", nominal_voltage=11547),
    )
    assert "[Cover]" in notes[0] and notes[1].endswith("not read: Address")


def test_all_errors_are_listed_with_their_rows(tmp_path):
    text = "id;nominal_voltage;rules;bus;timezon\na;230;en5016;;\n\nb;much;;;\na;230;;nowhere;\nc;11.547;;;\n"
    with pytest.raises(InputError) as error:
        read(tmp_path, text, rule_sets=["en50160"])
    assert str(error.value).splitlines() == [
        "6 errors in sheet.csv",
        "sheet.csv row 1: unknown heading 'timezon'; did you mean timezone?",
        "sheet.csv row 2: rules: there is no rule set 'en5016'; known: en50160",
        "sheet.csv row 4: nominal_voltage: expected a number, found 'much'",
        "sheet.csv row 5: bus: there is no bus 'nowhere'",
        "sheet.csv row 5: id: this id is used twice",
        "sheet.csv row 6: nominal_voltage: the point in '11.547' may mark decimals or thousands; "
        "write it with more decimals, or none",
    ]


@pytest.mark.parametrize("name", ["again.csv", "again.xlsx"])
def test_an_exported_sheet_loads_unchanged(pqnet, tmp_path, name):
    with (tmp_path / "sites.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([HEADINGS, *ROWS])
    assert pqnet.json("network", "load", "sites.csv")["points"]["added"] == 2
    pqnet("network", "export", name)
    assert set(read_sheet_network(tmp_path / name).points) == set(POINTS)
    assert name.endswith("xlsx") or ",'=1+1," in (tmp_path / name).read_text("utf-8")


def test_a_grid_in_ohms_and_per_kilometre_becomes_per_unit(tmp_path):
    network = read(tmp_path, GRID)
    found = {each.id: complex(each.r_pu, each.x_pu) for each in network.branches}
    # At 20 kV, 1 per unit is 4 Ω. The transformer has x = √(13² − 5²) = 12 % on 25 MVA.
    assert found == pytest.approx(
        {"one": 0.1 + 0.05j, "two": 0.3 + 0.2j, "tie": 0.04 + 0.05j, "main": 0.2 + 0.48j}
    )
    assert [(each.phases, each.normally_open, each.vector_group) for each in network.branches] == [
        (None, False, None),
        ("2", False, None),
        (None, True, None),
        (None, False, "Dyn11"),
    ]
    assert abs(complex(network.infeeds[0].r_pu, network.infeeds[0].x_pu)) == pytest.approx(100 / 2000)


def test_a_row_of_units_completes_the_headings_and_a_row_of_sums_is_no_site(tmp_path):
    network = read(tmp_path, "id,nominal_voltage\n,kV\na,20\nTotal,20\n")
    assert network.points == (Point(id="a", nominal_voltage=20_000),)


def test_branches_take_their_voltage_from_a_stored_bus(tmp_path):
    network = read(tmp_path, "from,to,r_ohm,x_ohm\nmv,new,4,8\n", known=Network(buses=[Bus(id="mv", kv=20)]))
    assert (network.buses, network.branches[0].x_pu) == ((Bus(id="new", kv=20),), 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,kv,r,x\na,b,20,1,2\n", "row 1: give the unit of r and x"),
        ("from,to,kv,x_ohm_per_km\na,b,20,1\n", "row 2: an impedance per length needs length_km"),
        ("from,to,x_ohm\na,b,1\n", "no bus has a voltage"),
        (GRID.replace("two;a;b", "two;a;c"), "row 11: to: there is no bus 'c'"),
        (GRID.replace("Al 95;;open", "Al 59;;open"), "row 12: type: there is no line type 'Al 59'"),
        ("time,volts\n1,230\n", "found no row of headings"),
    ],
)
def test_a_faulty_grid_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
