"""The explorer, the event's page and the map in Chromium, on a wide and on a narrow screen."""

import csv
import zipfile
from datetime import datetime
from urllib.parse import parse_qs

import numpy as np
import pytest

from pqnet_central.services.trend_views import VIEWS
from pqnet_schema.addresses import explore_address
from pqnet_schema.periods import Span
from tests.central.pages.customers import HOSTILE, OTHER, OWN, PEAK, dip
from tests.central.reports.samples import at
from tests.centre import add_points, running_centre
from tests.support import eventually

PLOT = "#plots .u-over"


@pytest.fixture(params=[1280, 360])
def screen(request, browser):
    """No test may leave anything in the console, or a page wider than the screen."""
    browser.resize(request.param)
    browser.pointer = "mouse" if request.param > 600 else "touch"
    yield browser
    assert browser.evaluate("document.documentElement.scrollWidth") <= request.param
    assert browser.complaints() == []


def ranges(browser, within="#plots"):
    """Of each plot's time axis."""
    plots = f"[...plots.shown].filter(plot => plot.box.closest('{within}'))"
    return browser.evaluate(f"{plots}.map(plot => [plot.scales.x.min, plot.scales.x.max])")


def query(browser):
    return parse_qs(browser.evaluate("location.search")[1:])


def test_zooming_moves_all_plots_and_the_address_holds_the_view(workbench, screen, tmp_path):
    screen.open(f"{workbench.url}/explore?id=mill")
    screen.drawn()
    (first, last), _ = whole = ranges(screen)
    assert last - first == 7 * 86400
    screen.drag(PLOT, 0.5, 0.75, screen.pointer)
    screen.drawn()
    zoomed = ranges(screen)
    assert zoomed[0] == zoomed[1] == pytest.approx([first + 3.5 * 86400, first + 5.25 * 86400], abs=3600)
    assert [datetime.fromisoformat(query(screen)[end][0]).timestamp() for end in ("from", "to")] == zoomed[0]

    rows = list(csv.DictReader(screen.download("as CSV", tmp_path).read_text().splitlines()))
    assert datetime.fromisoformat(rows[-1]["start"]).timestamp() == zoomed[0][1] - 600
    assert [row["start"] for row in rows if row["pst_1"] == "9.5"] == [f"{at(PEAK):%Y-%m-%dT%H:%M:%SZ}"]

    address = screen.evaluate("location.href")
    screen.click("[data-move=all]")
    screen.drawn()
    assert ranges(screen) == whole
    screen.open(address)
    screen.drawn()
    assert ranges(screen) == zoomed
    for _ in range(3):
        screen.drag(PLOT, 0.1, 0.2, screen.pointer)
        screen.drawn()
    assert np.diff(ranges(screen)[0]) == 600


def test_two_points_are_compared_in_every_view_and_a_hostile_name_stays_text(workbench, screen):
    screen.open(f"{workbench.url}/explore?id=mill&quantity=u_rms&quantity=u_h5")
    screen.drawn()
    screen.enter("input[list]", HOSTILE)
    screen.drawn()
    assert query(screen)["id"] == list(OWN)
    assert screen.texts("#plots h3") == ["Supply voltage (% of nominal)", "Harmonic voltage 5 (%)"]
    assert screen.texts("#plots .u-label") == ["Time", *OWN] * 2
    assert screen.texts("#remarks p")[-1].endswith(f": {HOSTILE}")
    for view in list(VIEWS)[1:]:
        screen.choose(f"option[value={view}]")
        screen.drawn()
        assert len(ranges(screen, "#beside")) == (1 if view == "scatter" else 2)
        assert HOSTILE in screen.texts("#beside")[0]
        assert screen.evaluate("document.images.length") == 0


def test_a_dip_is_followed_from_the_list_to_its_waveform_and_downloaded(workbench, screen, tmp_path):
    screen.open(workbench.url)
    screen.follow("Events")
    screen.follow("2026-01-07 05:00:12")
    screen.drawn()
    assert screen.texts("h1") == ["Dip at mill"]
    assert screen.texts(".tiles b") == ["100 ms", "55.0 %", "Outside", "Inside"]
    assert screen.texts("#table-phasors tr:first-child td") == [
        "U L1 (V)",
        "230.0",
        "0.0",
        "126.5",
        "−20.0",
        "−20.0",
    ]
    assert screen.texts("#table-events td:first-child") == [OTHER, "mill", HOSTILE]
    assert f"{OTHER} {HOSTILE}" in screen.texts("dd")
    assert screen.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3

    screen.drag("#plots .plot:nth-child(3) .u-over", 0.25, 0.5, screen.pointer)
    zoomed = ranges(screen)
    assert zoomed == [pytest.approx([-0.03, 0.03], abs=0.002)] * 4
    screen.open(screen.evaluate("location.href"))
    screen.drawn()
    assert ranges(screen) == [pytest.approx(zoomed[0], abs=1e-6)] * 4

    archive = zipfile.ZipFile(screen.download("COMTRADE", tmp_path))
    config, data, _ = (archive.read(name) for name in sorted(archive.namelist()))
    gain = float(config.splitlines()[2].split(b",")[5])
    volts = gain * np.frombuffer(data, [("head", "V8"), ("analog", "<i2", 6)])["analog"][:, 0]
    assert volts == pytest.approx(dip().excerpt.voltage[0], abs=0.01)


def test_the_map_and_the_overview_s_numbers_lead_to_the_data(workbench, screen):
    screen.open(workbench.url)
    marks = screen.evaluate(
        "[...document.querySelectorAll('.map a')]"
        ".map(a => [a.firstChild.textContent, a.lastElementChild.x.baseVal[0].value])"
    )
    assert [title.rpartition(": ")[0] for title, _ in sorted(marks, key=lambda mark: mark[1])] == [
        *OWN,
        OTHER,
    ]
    screen.choose(".map a:last-of-type path")
    assert screen.texts("h1") == [OTHER]
    screen.follow("Long-term flicker")
    assert query(screen)["quantity"] == ["plt"]
    screen.open(workbench.url)
    screen.choose("tbody a[href^=explore]")
    screen.drawn()
    assert np.diff(ranges(screen)[0]) == 7 * 86400


def test_an_event_s_mark_in_the_trend_opens_its_page(workbench, screen):
    screen.open(f"{workbench.url}/{explore_address(['mill'], Span(at(590), at(610)))}")
    screen.drawn()
    with screen.navigating():
        screen.drag(PLOT, 0.5, 0.5, screen.pointer, height=0.03)
    assert screen.texts(".tiles b")[:2] == ["600 ms", "85.0 %"]
    assert "Neither is stored for this event." in screen.texts("p")


def test_every_page_opens_on_an_empty_store_and_on_a_point_without_data(databases, browser, tmp_path):
    def visit(*paths):
        for path in paths:
            browser.open(f"{centre.url}/{path}")
            if browser.texts("#plots"):
                browser.drawn()
                browser.click("[data-move=out]")
                browser.drawn()
            for width in (1280, 360):
                browser.resize(width)
                eventually(
                    lambda width=width: browser.evaluate("document.documentElement.scrollWidth") <= width
                )
            assert browser.complaints() == [], path

    with running_centre(databases, tmp_path) as centre:
        visit("", "events", "events?group=cause", "sources", "fleet", "reports", "explore")
        assert "There are no points yet" in browser.texts("main")[0]
        add_points(centre.engine, "new")
        visit("", *(f"explore?view={view}&quantity=plt&quantity=u_h5" for view in VIEWS))
        assert browser.texts("#plots .u-label") == ["Time", "Not measured in this time"] * 2
