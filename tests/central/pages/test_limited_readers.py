"""A customer's token finds nothing of another customer, on any route that the application has."""

import asyncio
import html
import io
import re
import zipfile
from urllib.parse import quote, urljoin

import httpx
import pytest
from fastapi.routing import iter_route_contexts

from pqnet_central.api.app import create_app
from pqnet_central.api.settings import ApiSettings
from pqnet_central.services.corrections import undo_import
from pqnet_central.services.importing import import_files
from pqnet_central.services.report_revisions import issue_report
from pqnet_central.services.tokens import create_token, identify, list_tokens, rotate_token
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.addresses import address
from pqnet_schema.errors import InputError
from tests.central.pages.customers import DIP_START, HOSTILE, OTHER, OWN, SECRET
from tests.central.reports.samples import WEEK, add_point, at, pdf_pages
from tests.centre import bearing

NOBODY = "zebra-steal"
EXTRAS = [
    {"format": "csv"},
    {"format": "pdf", "revision": 1},
    {"format": "xlsx"},
    {"group": "cause", "view": "spectrum"},
]


@pytest.fixture(scope="module")
def customer(workbench):
    return bearing(create_token(workbench.engine, OWN, reader=True).secret)


@pytest.fixture(scope="module")
def routes(workbench):
    """From the application itself, so that a new route is walked too."""
    app = create_app(workbench.engine, ApiSettings())
    return {
        (method, each.path) for each in iter_route_contexts(app.routes) for method in each.methods - {"HEAD"}
    }


def readable(content):
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return " ".join(name + readable(archive.read(name)) for name in archive.namelist())
    return " ".join(pdf_pages(content)) if content.startswith(b"%PDF") else content.decode(errors="replace")


def tells(answer):
    return SECRET in (readable(answer.content) + str(answer.headers)).lower()


def about(path, point, **more):
    """The route's address, with everything that it may ask for, in its path or in its query."""
    values = {"point": point, "id": point, "week": WEEK.label, "kind": "dip", "start": DIP_START.isoformat()}
    filled = re.sub(r"\{(\w+)[^}]*\}", lambda name: quote(str(values.get(name[1]) or 1), safe=""), path)
    return address(filled, **values, **more)


def test_no_route_tells_of_the_other_customer(workbench, customer, routes):
    answered = set()
    for method, path in sorted(routes):
        for point, more in [
            (None, {}),
            *(("mill", each) for each in [{}, *EXTRAS]),
            *((None, each) for each in EXTRAS),
        ]:
            answer = workbench.http.request(method, about(path, point, **more), headers=customer)
            assert answer.status_code < 500, answer.url
            assert not tells(answer), answer.url
            assert method == "GET" or answer.status_code == 403, answer.url
            answered |= {path} if answer.is_success else set()
    assert answered >= {"/", "/point", "/explore.json", "/explore.csv", "/event", "/event.zip", "/download"}
    assert answered >= {
        "/events",
        "/reports",
        "/fleet",
        "/v1/points",
        "/v1/events",
        "/v1/assessments",
        "/v1/fleet",
    }


def test_another_s_point_cannot_be_told_from_one_that_does_not_exist(workbench, customer, routes):
    for method, path in sorted(routes):
        theirs, nobody = (
            workbench.http.request(method, about(path, each), headers=customer) for each in (OTHER, NOBODY)
        )
        # A page may repeat what it was asked, and the fleet's has the time.
        texts = [re.sub(rf"{OTHER}|{NOBODY}|\d", "", each.text) for each in (theirs, nobody)]
        assert (theirs.status_code, texts[0]) == (nobody.status_code, texts[1]), path
    mixed = address("/explore.csv", id=["mill", OTHER])
    assert workbench.http.get(mixed, headers=customer).status_code == 404


def test_the_walk_would_see_a_leak(workbench):
    for path in ("/", "/events", "/fleet", "/reports", "/explore", "/v1/events", "/metrics", "/download"):
        assert tells(workbench.http.get(path)), path
    for path in ("/point", "/event"):
        assert tells(workbench.http.get(about(path, "mill"))), path


def test_every_link_and_figure_of_a_customer_s_pages_opens_and_is_its_own(workbench, customer):
    def shape(link):
        """Links that differ only in such values as the week lead to the same code."""
        return re.sub(r"(?<![?&]figure)(?<!format)=[^&]*", "", link)

    waiting, seen = ["/", about("/event", "mill"), "/point?id=mill"], set()
    while waiting:
        if shape(link := waiting.pop()) in seen:
            continue
        seen.add(shape(link))
        answer = workbench.http.get(link, headers=customer)
        assert answer.is_success, link
        assert not tells(answer), link
        if answer.headers["content-type"].startswith("text/html"):
            found = re.findall(r'(?:href|src|data-source)="(?!data:)([^"]+)"', answer.text)
            waiting += [urljoin(link, html.unescape(each)) for each in found]
    assert len(seen) > 30


def test_a_customer_sees_its_own_share_and_its_own_part_of_an_incident(workbench, customer):
    page = workbench.http.get("/point?id=mill", headers=customer).text
    shares = re.search(r'id="table-shares".*?<tbody>(.*?)</tbody>', page, re.DOTALL)[1]
    assert re.sub("<.*?>", " ", shares).split() == ["mill", "medium", "15"]
    listed = workbench.http.get("/v1/events", headers=customer).json()["items"]
    assert [(each["point"], each["cause"]) for each in listed] == [
        ("mill", None),
        (HOSTILE, None),
        ("mill", None),
    ]
    guessed = workbench.http.get("/v1/events?cause=zebra furnace", headers=customer)
    assert guessed.json()["items"] == []
    verdicts = workbench.http.get("/v1/assessments?limit=1&offset=1", headers=customer).json()
    assert ([each["point"] for each in verdicts["items"]], verdicts["next"]) == (["mill"], None)


def test_a_route_that_does_not_filter_refuses_a_limited_token(workbench, customer):
    for path in (
        "/audit",
        "/sources",
        "/v1/sources",
        "/v1/location",
        "/metrics",
        "/download",
        "/download?revision=1",
    ):
        assert workbench.http.get(path, headers=customer).status_code == 403, path


def test_a_limit_outlasts_rotation_and_the_loss_of_every_point(engine):
    with engine.begin() as connection:
        add_point(connection, "mill", [])
    token = rotate_token(engine, create_token(engine, ["mill"], reader=True).id)
    assert identify(engine, token.secret).only == {"mill"}
    with engine.begin() as connection:
        assert connection.exec_driver_sql("SELECT state FROM fleet_status").scalar() == "no_agent"
        connection.exec_driver_sql("DELETE FROM point")
    assert identify(engine, token.secret).only == set()
    with pytest.raises(InputError, match="revoke it instead"):
        rotate_token(engine, token.id)
    assert [(each.limited, each.in_force) for each in list_tokens(engine)] == [(True, False), (True, True)]


def test_a_file_that_went_to_the_wrong_point_is_kept_from_that_point_s_customer(engine, tmp_path):
    work, app = Work(WEEK.first_day, "mill"), create_app(engine, ApiSettings())

    def imported(name, first):
        rows = (f"{at(n):%FT%TZ},{230 + n % 97 / 50},{0.3 + n % 89 / 500}" for n in range(first, first + 200))
        (tmp_path / name).write_text("\n".join(["start,u_rms_1,pst_1", *rows]), encoding="utf-8")
        return tmp_path / name

    def get(path, **query):
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), headers=customer)
        return asyncio.run(client.get(f"http://localhost{address(path, week=WEEK.label, **query)}"))

    import_files(engine, imported("mill.csv", 0), "mill", nominal_voltage=230)
    import_files(engine, imported("zebra.csv", 300), OTHER, nominal_voltage=230)
    customer = bearing(create_token(engine, ["mill"], reader=True).secret)
    assert get("/point", id="mill").is_success

    import_files(engine, tmp_path / "zebra.csv", "mill")
    issue_report(engine, work, current_clock(), None)
    for path in ("/point", "/explore.csv", "/download", "/v1/points/mill/records"):
        answer = get(path, id="mill")
        assert answer.status_code == 403 and "being checked" in answer.text, path
    assert not any(tells(get(path)) for path in ("/", "/reports", "/v1/assessments"))

    undo_import(engine, 3, reason="It was zebra's")
    issue_report(engine, work, current_clock(), None)
    latest = get(
        "/download", id="mill", format="html", revision=get("/v1/assessments").json()["items"][0]["revision"]
    )
    assert "what changed since" in latest.text and not tells(latest)
    (listed,) = set(re.findall(r"revision=(\d+)", get("/reports").text))
    assert get("/download", id="mill", revision=int(listed) - 1).status_code == 403
    assert get(f"/v1/points/mill/assessments/{WEEK.label}", revision=int(listed) - 1).status_code == 403
