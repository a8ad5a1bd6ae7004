"""An issued report says what it said when it was issued, and each file is made once."""

import gzip
import io
import lzma
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from sqlalchemy import text

from pqnet_central.reports.figures.canvas import as_svg, new_plot
from pqnet_central.reports.frozen import freeze, thaw
from pqnet_central.reports.html import to_html
from pqnet_central.reports.spreadsheets import to_csv
from pqnet_central.services import issued_files
from pqnet_central.services.report_revisions import issue_report
from pqnet_central.store.events import store_events
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from tests.central.compliance.supplies import failing_supply
from tests.central.compliance.weeks import records, spectrum
from tests.central.pages.client import fetched
from tests.central.reports.samples import AWKWARD, WEEK, add_point, at, pdf_pages, point_report

SAMPLE = Path(__file__).with_name("frozen-point-week.xz")


def test_a_frozen_document_comes_back_whole(connection):
    values = failing_supply(1).metered()
    stored = records(keep=np.r_[:300, 320:900], u_harmonics=spectrum({5: 3}, 230), frequency_10s=50, **values)
    add_point(connection, stored=stored, name=AWKWARD, timezone="UTC+5:30")
    store_events(connection, "mill", [Event(kind="dip", start=at(7), duration=0.2, extreme_voltage=90)])
    document = point_report(connection)
    again = thaw(freeze(document))
    assert to_html(again) == to_html(document)
    assert list(map(to_csv, again.tables)) == list(map(to_csv, document.tables))


def test_a_document_that_an_earlier_version_froze_is_still_drawn():
    """Never change the sample: stores hold documents like it."""
    page = to_html(thaw(SAMPLE.read_bytes()))
    assert "Fail" in page and page.count("data:image/svg+xml") == 8


def test_a_file_outlives_the_records_and_the_code_that_made_it(engine, monkeypatch):
    with engine.begin() as connection:
        add_point(connection)
    issue_report(engine, Work(WEEK.first_day, "mill"), current_clock(), None)
    with engine.begin() as connection:
        assert connection.execute(text("SELECT html, pdf, xlsx FROM report")).all() == [(None, None, None)]
        connection.execute(text("DELETE FROM record"))

    def files():
        address = f"/download?id=mill&week={WEEK.label}&revision=1&format="
        return [fetched(engine, address + kind).content for kind in ("pdf", "xlsx", "html")]

    first = files()
    assert "100.0 % of intervals" in pdf_pages(first[0])[0]
    assert openpyxl.load_workbook(io.BytesIO(first[1]))["values"].max_row == 4 + 1008
    monkeypatch.setattr(issued_files, "render_files", lambda *_: {"": b"as a later version draws it"})
    assert files() == first
    with engine.begin() as connection:
        assert connection.scalar(text("SELECT document FROM report")) is None


def test_of_two_readers_who_make_the_files_the_first_counts(engine, monkeypatch):
    with engine.begin() as connection:
        add_point(connection)
    issue_report(engine, work := Work(WEEK.first_day, "mill"), current_clock(), None)

    def overtaken(*_):
        monkeypatch.setattr(issued_files, "render_files", lambda *_: {".html": b"first"})
        assert fetch() == b"first"
        return {".html": b"second"}

    def fetch():
        with engine.begin() as connection:
            return issued_files.load_file(connection, work, 1, "html")

    monkeypatch.setattr(issued_files, "render_files", overtaken)
    assert fetch() == fetch() == b"first"


def test_a_file_that_an_earlier_version_kept_stays_when_the_others_are_made(engine):
    with engine.begin() as connection:
        add_point(connection)
    issue_report(engine, work := Work(WEEK.first_day, "mill"), current_clock(), None)
    with engine.begin() as connection:
        kept = {"pdf": lzma.compress(b"%PDF of then"), "html": gzip.compress(b"<p>of then")}
        connection.execute(text("UPDATE report SET pdf = :pdf, html = :html"), kept)
        files = [issued_files.load_file(connection, work, 1, kind) for kind in ("xlsx", "pdf", "html")]
        assert issued_files.load_file(connection, work, 2, "pdf") is None
    assert "values" in openpyxl.load_workbook(io.BytesIO(files[0]))
    assert files[1:] == [b"%PDF of then", b"<p>of then"]


def test_a_wrong_folder_of_fonts_stops_only_the_pdf(engine, monkeypatch, tmp_path):
    with engine.begin() as connection:
        add_point(connection, name="变电站")
    issue_report(engine, work := Work(WEEK.first_day, "mill"), current_clock(), None)
    with engine.begin() as connection:
        monkeypatch.setenv("PQNET_FONT_DIR", str(tmp_path / "missing"))
        page = issued_files.load_file(connection, work, 1, "html")
        assert "变电站" in page.decode()
        with pytest.raises(InputError, match="PQNET_FONT_DIR"):
            issued_files.load_file(connection, work, 1, "pdf")
        monkeypatch.delenv("PQNET_FONT_DIR")
        assert issued_files.load_file(connection, work, 1, "pdf").startswith(b"%PDF")
        assert issued_files.load_file(connection, work, 1, "html") == page


def test_a_plotted_line_keeps_its_corners_to_a_twentieth_of_a_point():
    x, y = np.repeat(np.linspace(0, 1, 61), 2)[1:-1], np.repeat(np.random.default_rng(1).random(60), 2)

    @as_svg
    def steps():
        figure, axes = new_plot(1, left=0, right=0, top=0, bottom=0)
        axes.plot(x, y)
        axes.set(xlim=(0, 1), ylim=(0, 1))
        return figure

    start, *moves = re.findall(r"([MHV])([^MHV]+)", max(re.findall(r' d="([^"]+)"', steps()), key=len))
    corners = [tuple(map(float, start[1].split()))]
    for command, to in moves:
        corners.append((float(to), corners[-1][1]) if command == "H" else (corners[-1][0], float(to)))
    assert np.abs(corners - np.column_stack([7 * 72 * x, 72 * (1 - y)])).max() < 0.0501
