"""The pages of a real `pqnet api` on loopback, over HTTP and in Chromium."""

import io
import zipfile
from datetime import UTC, datetime

import pytest
from matplotlib.backend_bases import GraphicsContextBase, RendererBase

from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.report_revisions import issue_report
from pqnet_central.store.events import store_events
from pqnet_central.store.locations import store_location
from pqnet_central.store.network import store_network
from pqnet_central.store.points import get_point
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.events import Event
from pqnet_schema.network import Network
from pqnet_schema.wire import Heartbeat
from tests.central.reports.browser import chromium
from tests.central.reports.samples import AWKWARD, WEEK, at, location, pdf_pages, point_report, records
from tests.centre import add_points, bearing, running_centre

PAGES = ["/", "/point?id=mill", "/sources", "/events", "/fleet", "/reports"]
NAMES = ["mill", AWKWARD, "Işıklar", *(f"silent-{number:02}" for number in range(57))]
FIRST_COLUMN = "tbody td:first-child"


def fill(connection):
    points = [{"id": name, "nominal_voltage": 230, "bus": "low"} for name in NAMES]
    buses = [{"id": "low", "kv": 0.4}, {"id": "high", "kv": 20}]
    branches = [{"id": "transformer", "from": "high", "to": "low"}]
    store_network(connection, Network.model_validate({"bus": buses, "branch": branches, "point": points}))
    store_records(connection, "mill", records(pst=[1.5] * 3, origin="simulation"))
    store_records(connection, AWKWARD, records())
    store_records(connection, "Işıklar", records(range(3)))
    dips = [Event(kind="dip", start=at(number), duration=0.1, extreme_voltage=150) for number in range(55)]
    store_events(connection, "mill", dips)
    for name in NAMES[:2]:
        update_assessment(connection, get_point(connection, name), WEEK)
    store_location(connection, WEEK.first_day, location("high", ["mill", AWKWARD]), "")


@pytest.fixture(scope="module")
def centre(databases, tmp_path_factory):
    with running_centre(databases, tmp_path_factory.mktemp("pages")) as centre:
        with centre.engine.begin() as connection:
            fill(connection)
        issue_report(centre.engine, Work(WEEK.first_day, "mill"), current_clock(), None)
        yield centre


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.mark.parametrize("path", PAGES)
def test_a_page_shows_whole_on_wide_and_narrow_screens_with_nothing_from_outside(centre, browser, path):
    browser.open(centre.url + path)
    for width in (1280, 360):
        browser.resize(width)
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert bool(browser.evaluate("document.images.length")) == (path in ("/point?id=mill", "/sources"))
    loaded = browser.evaluate("performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(address.startswith(centre.url) for address in loaded)
    assert browser.complaints() == []


def test_points_come_worst_first_and_can_be_paged_filtered_and_searched(centre, browser):
    browser.resize(1280)
    browser.open(centre.url)
    assert browser.texts(".stamp") == ["Simulated data"]
    assert browser.texts(".tiles a") == ["1fail", "57no records", "1not judged yet", "1pass"]
    first = browser.texts(FIRST_COLUMN)
    browser.follow("Next")
    assert first + browser.texts(FIRST_COLUMN) == ["mill", *NAMES[3:], "Işıklar", AWKWARD]
    browser.search("ISIK")
    assert browser.texts(FIRST_COLUMN) == ["Işıklar"]
    browser.follow("Points")
    browser.follow("pass")
    assert browser.texts(FIRST_COLUMN) == [AWKWARD]
    browser.follow("Şişli")
    assert browser.texts("h1") == [AWKWARD]
    assert browser.texts(".callout strong")[0].startswith("Pass, not covering frequency")
    assert browser.texts("#table-shares td") == ["Source 1", "high", "medium", "80"]
    browser.follow("›")
    assert (browser.texts("h1"), browser.texts(".callout strong")) == (
        [AWKWARD],
        ["No verdict: too little data"],
    )
    assert browser.complaints() == []


def test_a_point_s_events_are_paged_latest_first(centre, browser):
    browser.open(f"{centre.url}/events?id=mill")
    assert browser.texts("tbody td:nth-child(2)")[0] == "2026-01-05 09:00"
    browser.follow("Last")
    assert browser.texts(".paging span") == ["51 to 55 of 55"]
    assert "No event is stored" in centre.http.get("/events?kind=swell").text


def test_a_downloaded_report_opens_from_a_file(centre, browser, tmp_path):
    path = tmp_path / "report.html"
    path.write_bytes(centre.http.get("/download?id=mill&format=html&revision=1").content)
    browser.open(path.as_uri())
    assert browser.texts(".callout strong") == ["Fail"]
    assert browser.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert browser.complaints() == []


def test_an_agent_s_problem_leads_the_fleet_page_as_text(centre, browser):
    beat = Heartbeat(sent_at=datetime.now(UTC), version="1.0", problem="<i>disk</i> is full")
    centre.post("new", add_points(centre.engine, "new"), heartbeat=beat).raise_for_status()
    browser.open(f"{centre.url}/fleet")
    row = browser.texts("tbody tr:first-child td")
    assert (row[0], row[1], row[-1]) == ("new", "Reports a problem", "<i>disk</i> is full")
    assert ">new<" in centre.http.get("/?q=new").text, "the pages see a changed network at once"
    with centre.engine.begin() as connection:
        connection.exec_driver_sql("DELETE FROM point WHERE id = 'new'")


def test_downloads_come_as_files_with_safe_names(centre):
    answer = centre.http.get("/download", params={"id": AWKWARD, "format": "csv"})
    assert answer.headers["content-disposition"].endswith("-2026-W02-csv.zip")
    names = zipfile.ZipFile(io.BytesIO(answer.content)).namelist()
    assert names[0].endswith("-margins.csv")
    assert not any("/" in name for name in names)
    assert "1 of 60 points fails" in pdf_pages(centre.http.get("/download").content)[0]


def test_a_figure_is_the_report_s_own_and_needs_no_earlier_visit(centre, monkeypatch):
    # If an earlier test imported pandapower, that has given matplotlib round line ends in this process.
    monkeypatch.setattr(RendererBase, "new_gc", lambda _: GraphicsContextBase())
    answer = centre.http.get(
        "/point", params={"id": "mill", "week": "2026-01-05", "figure": "Long-term flicker Plt"}
    )
    with centre.engine.connect() as connection:
        assert answer.text in [getattr(block, "svg", None) for block in point_report(connection).blocks]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/point?id=mil", 404, "did you mean"),
        ("/point?id=%00", 400, "control character"),
        ("/point", 404, "unknown point"),
        ("/?week=soon", 400, "neither an ISO week"),
        ("/?page=-1", 400, "page must be a whole number"),
        ("/?page=999", 200, "51 to 60 of 60"),
        ("/?q=%25_%27", 200, "No point matches"),
        ("/events?q=nowhere", 200, "No event is stored"),
        ("/sources?week=1999-W01", 200, "have not been looked for"),
        ("/sources?figure=none", 404, "no figure"),
        ("/download?format=exe", 400, "choose from html, pdf"),
        ("/download?id=mill&revision=7", 404, "no revision 7"),
    ],
)
def test_an_odd_address_gets_a_page_that_says_why(centre, path, status, words):
    answer = centre.http.get(path)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "text/html; charset=utf-8")
    assert words in answer.text


def test_every_page_is_behind_the_reader_s_credential(centre):
    for path in [*PAGES, "/download", "/point?id=mill&figure=Long-term+flicker+Plt"]:
        assert centre.http.get(path, headers={"Via": "1.1 proxy"}).status_code == 401
    assert (
        centre.http.get("/", headers={"Via": "1.1 proxy"} | bearing(centre.reader_token())).status_code == 200
    )
