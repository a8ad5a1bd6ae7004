import csv
import io
import subprocess
import sys
import zipfile
from datetime import UTC, datetime
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from python_calamine import CalamineWorkbook

from pqnet_central.reports import document as model
from pqnet_central.reports.document import Cell, Column, Document, Section, Table
from pqnet_central.reports.figures.bars import ranking_plot, shares_plot
from pqnet_central.reports.files import write_document
from pqnet_central.reports.html import to_html
from pqnet_central.reports.pdf import to_pdf
from pqnet_central.reports.spreadsheets import to_csv, to_xlsx
from pqnet_central.reports.text import duration, file_name_part
from pqnet_central.reports.wording import decimals_for, week_title
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Week
from tests.central.reports.samples import AWKWARD, pdf_pages

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
TABLE = Table(
    "things",
    AWKWARD,
    [Column(AWKWARD), Column("Value", 2), Column("When", export_only=True)],
    [[AWKWARD, Cell(-1.23456, "bad", bar=1.4), NOON], ["@SUM(A1)", float("nan"), None]],
)


def everywhere(name):
    blocks = [
        model.Paragraph(name),
        model.Bullets([name]),
        model.Callout("bad", name, [name]),
        model.Facts([(name, name)]),
        model.Tiles([model.Tile("1", name)]),
        TABLE,
    ]
    return Document(
        name, name, [Section(name, blocks)], stamps=["Simulated data"], footer=name, kind="Report"
    )


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.texts, self.addresses = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_a_name_stays_text_in_html():
    # Title, subtitle, heading, footer, seven in the blocks, three in the table.
    assert Parsed(to_html(everywhere(AWKWARD))).texts.count(AWKWARD) == 14


def test_a_name_stays_text_in_pdf():
    (page,) = pdf_pages(to_pdf(everywhere(AWKWARD)))
    assert "".join(page.split()).count("".join(AWKWARD.split())) == 14


@pytest.mark.parametrize("name", ["İğneada ışık Çğöüş", "Ταύρος", "Подстанция"])
def test_letters_beyond_ascii_reach_the_pdf(name):
    plot = model.Figure("Plot", partial(ranking_plot, [(name, 1.0, "one")], "Count"))
    (page,) = pdf_pages(to_pdf(Document(name, sections=[Section("", [plot])])))
    assert page.count(name) == 2


@pytest.mark.parametrize("name", ["$\\frac$ <b>&", "_hidden $x^2$", "変電所 محطة"])
def test_a_name_stays_text_in_a_plot(name):
    drawing = ElementTree.fromstring(shares_plot([name], {name: [0.5]}, "Share"))
    assert [each.text for each in drawing.iterfind(".//{*}text")].count(name) == 2


def test_html_loads_nothing():
    plot = model.Figure("Plot", partial(ranking_plot, [("a", 1.0, "one")], "Count"))
    html = to_html(Document("Title", sections=[Section("", [plot])]))
    assert [address.partition(",")[0] for address in Parsed(html).addresses] == [
        "data:",
        "data:image/svg+xml",
    ]
    assert "url(" not in html


def test_a_long_table_repeats_its_header_and_the_stamp_on_every_page():
    table = Table("long", "", [Column("Number", 0)], [[number] for number in range(200)], most_shown=120)
    pages = pdf_pages(to_pdf(Document("Title", sections=[Section("", [table])], stamps=["Simulated data"])))
    assert len(pages) > 1
    assert all("Number" in page and "Simulated data" in page for page in pages)
    assert "The first 120 of 200 rows" in pages[-1]
    assert to_csv(table).count(b"\n") == 201


def test_csv_keeps_digits_and_disarms_formulas():
    rows = list(csv.reader(io.StringIO(to_csv(TABLE, "Simulated data").decode("utf-8-sig"))))
    assert rows == [
        [f"'{AWKWARD}", "Value", "When", "Note"],
        [f"'{AWKWARD}", "-1.23456", "2026-01-05T12:00:00+00:00", "Simulated data"],
        ["'@SUM(A1)", "", "", "Simulated data"],
    ]


def test_xlsx_holds_strings_numbers_and_times_and_no_formula():
    content = to_xlsx(everywhere(AWKWARD))
    rows = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name("things").to_python()
    assert rows[1][0].startswith("Simulated data")
    assert rows[4:] == [[AWKWARD, -1.23456, NOON.replace(tzinfo=None)], ["@SUM(A1)", "", ""]]
    assert b"<f>" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")


def test_file_names_stay_in_their_folder_and_apart():
    names = ["a/b", "a\\b", "a_b", "a b", "..", ".", AWKWARD, "ж" * 200, "ж" * 199, "Şişli-1"]
    parts = [file_name_part(name) for name in names]
    assert len(set(parts)) == len(names)
    assert not any(
        set(part) & set('/\\:*?"<>| ') or part[0] in ".-" or len(part.encode()) > 90 for part in parts
    )
    assert parts[-1] == "Şişli-1"


def test_a_folder_gets_every_format_and_a_file_name_only_its_own(tmp_path):
    paths = write_document(everywhere("x"), tmp_path / "new" / "folder", "r")
    assert [path.name for path in paths] == ["r.html", "r.pdf", "r.xlsx", "r-things.csv"]
    assert sorted(paths) == sorted(paths[0].parent.iterdir())
    (path,) = write_document(everywhere("x"), tmp_path / "ours.PDF", "r")
    assert path == tmp_path / "ours.PDF"
    assert path.read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("output", "formats", "message"),
    [
        ("out", ["docx"], "'docx' is not a report format"),
        ("out.docx", None, "reports come as html, pdf, xlsx, csv"),
        ("out.pdf", ["html"], "names one PDF file"),
        ("taken", ["csv"], "it is not a folder"),
    ],
)
def test_a_bad_output_is_named_and_nothing_is_written(tmp_path, output, formats, message):
    (tmp_path / "taken").write_text("ours")
    with pytest.raises(InputError, match=message):
        write_document(everywhere("x"), tmp_path / output, "r", formats)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ours"]


def test_a_value_just_beyond_its_limit_is_not_rounded_onto_it():
    assert decimals_for(1.0004, "", limit=1) == 4
    assert decimals_for(1.0, "", limit=1) == 3


def test_periods_in_words():
    assert week_title(Week.parse("2026-W01")) == "2026-W01, 29 December 2025 to 4 January 2026"
    assert week_title(Week.parse("2019-10-18")) == "18 to 24 October 2019"
    assert [duration(each) for each in (0.12, 4.5, 7800, 604800)] == [
        "120 ms",
        "4.5 s",
        "2 h 10 min",
        "7.0 days",
    ]


def test_the_pages_load_no_plotting_library_until_something_is_drawn():
    check = "import sys, pqnet_central.api.pages; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"


def test_no_page_holds_only_a_row_or_two_of_a_long_table():
    def rows_by_page(before, count):
        table = Table("t", "Long", [Column("Name")], [["entry"]] * count)
        pages = pdf_pages(
            to_pdf(Document("T", sections=[Section("", [*[model.Paragraph("x")] * before, table])]))
        )
        found = [page.count("entry") for page in pages]
        assert sum(found) == count
        return found

    # The table is pushed down the page line by line, so that the break passes through all of it.
    splits = [rows for before in range(24, 48) for rows in rows_by_page(before, 16) if rows]
    assert 4 <= min(splits) < 8
