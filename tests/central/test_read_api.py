"""The read routes of a real `pqnet api` on loopback, and its OpenAPI description."""

import csv
import io
import json
from collections import Counter
from http.client import HTTPConnection
from urllib.parse import quote

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis.strategies import one_of
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.location import locate_week
from pqnet_central.store.points import get_point
from pqnet_schema.events import Event
from pqnet_schema.periods import Week
from tests.centre import add_points, bearing, running_centre
from tests.field_data import INTERVAL, MONDAY, dip, small_record

ODD = "=Süd/bay 1?"
CHECKS = [not_a_server_error, status_code_conformance, response_schema_conformance]
WEEK = Week(MONDAY.date())


@pytest.fixture(scope="module")
def centre(databases, tmp_path_factory):
    with running_centre(databases, tmp_path_factory.mktemp("api"), "--rate-limit", 0) as running:
        running.token = add_points(running.engine, "north", ODD, "fuzzed")
        for point in ("north", ODD):
            records = [small_record(index, pst=3.0) for index in range(1000 if point == "north" else 5)]
            running.post(point, running.token, records=records, events=[dip(1), dip(2)]).raise_for_status()
            with running.engine.begin() as connection:
                update_assessment(connection, get_point(connection, point), WEEK)
        with running.engine.begin() as connection:
            locate_week(connection, WEEK)
        yield running


def pages(centre, path, **params):
    response = centre.http.get(path, params=params).raise_for_status()
    yield response
    while "next" in response.links:
        response = centre.http.get(response.url.join(response.links["next"]["url"])).raise_for_status()
        yield response


def items(centre, path, **params):
    return [item for page in pages(centre, path, **params) for item in page.json()["items"]]


def rows(centre, path, **params):
    return [
        row
        for page in pages(centre, path, format="csv", **params)
        for row in csv.DictReader(io.StringIO(page.text))
    ]


def test_pages_of_records_join_without_gap_or_overlap(centre):
    span = {"start": (MONDAY + 10 * INTERVAL).isoformat(), "end": (MONDAY + 35 * INTERVAL).isoformat()}
    found = [page.json()["items"] for page in pages(centre, "/v1/points/north/records", limit=10, **span)]
    assert [len(page) for page in found] == [10, 10, 5]
    expected = [small_record(index, pst=3.0).model_dump(mode="json") for index in range(10, 35)]
    assert [record for page in found for record in page] == expected


def test_records_come_as_csv_with_chosen_columns_for_an_id_with_odd_letters(centre):
    found = rows(centre, f"/v1/points/{quote(ODD)}/records", limit=2, columns="pst_1")
    assert [row["pst_1"] for row in found] == ["3"] * 5
    assert "u_rms_1" not in found[0]


def test_points_are_paged_and_are_no_formula_in_a_spreadsheet(centre):
    assert {point["id"] for point in items(centre, "/v1/points", limit=1)} == {"north", ODD, "fuzzed"}
    assert {row["id"] for row in rows(centre, "/v1/points")} == {"north", f"'{ODD}", "fuzzed"}
    assert centre.http.get(f"/v1/points/{quote(ODD, safe='')}").json()["nominal_voltage"] == 230


def test_a_listed_event_leads_to_its_waveform(centre):
    listed = items(centre, "/v1/events", point="north", limit=1)
    assert [(event["extreme_voltage"], event["has_excerpt"]) for event in listed] == [(115, True)] * 2
    whole = centre.http.get(f"/v1/points/north/events/dip/{listed[1]['start']}")
    assert Event.model_validate_json(whole.content) == dip(2)
    assert rows(centre, "/v1/events", point="north", kind="swell") == []


def test_assessments_are_listed_filtered_and_shown_whole(centre):
    verdicts = {
        row["point"]: row["verdict"] for row in rows(centre, "/v1/assessments", week="2025-W02", limit=1)
    }
    assert verdicts == {"north": "fail", f"'{ODD}": "insufficient_data"}
    assert [item["point"] for item in items(centre, "/v1/assessments", verdict="fail")] == ["north"]
    checks = centre.http.get("/v1/points/north/assessments/2025-W02").json()["checks"]
    assert next(check["value"] for check in checks if check["quantity"] == "plt") == pytest.approx(3.0)


def test_sources_are_those_of_the_stored_location(centre):
    location = centre.http.get("/v1/location").json()
    assert location["start"].startswith("2025-01-06")
    assert items(centre, "/v1/sources", week="2025-W02") == location["sources"]
    assert len(rows(centre, "/v1/sources")) == len(location["sources"])


def test_the_fleet_shows_each_points_last_record(centre):
    last = {row["point"]: row["last_record"] for row in rows(centre, "/v1/fleet")}
    assert last["north"] == "2025-01-12T22:30:00Z"


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/points/nort/records", 404, "did you mean 'north'"),
        ("/v1/points/north/records?start=2025-01-06T00:00", 422, "start: "),
        ("/v1/points/north/records?limit=0", 422, "limit: "),
        ("/v1/points/north/assessments/2024-W02", 404, "2024-W02"),
        ("/v1/assessments?week=soon", 400, "ISO week"),
        ("/v1/events?point=%00", 422, "point: "),
        ("/v1/sources?week=2024-W02", 404, "2024-W02"),
    ],
)
def test_a_bad_request_names_its_cause(centre, path, status, cause):
    response = centre.http.get(path)
    assert response.status_code == status
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("headers", [{"Host": "rebound.invalid"}, {"X-Forwarded-For": "127.0.0.1"}])
def test_loopback_is_open_only_to_callers_on_this_machine(centre, headers):
    assert centre.http.get("/v1/points", headers=headers).status_code == 401
    assert centre.http.get("/v1/points", headers=headers | bearing(centre.reader_token())).status_code == 200


@pytest.mark.parametrize("examples", [5, pytest.param(150, marks=pytest.mark.long)])
def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(centre, examples):
    schema = schemathesis.openapi.from_dict(centre.http.get("/openapi.json").json())
    tokens = {"POST": centre.token, "GET": centre.reader_token()}
    answers = Counter()

    for operation in (result.ok() for result in schema.get_all_operations()):

        @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
        @given(one_of(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode))
        def check(case):
            response = send(centre, case, tokens[case.operation.method.upper()])
            answers[case.operation.label, response.status_code] += 1
            case.validate_response(response, checks=CHECKS)

        check()
    print(sorted(answers.items()))
    assert len({label for label, _ in answers}) >= 10


def send(centre, case, token):
    """With httpx: schemathesis's own client needs urllib3, which grafana-client replaces with a fork."""
    # Left to chance, no request would name a point that exists, and none would get as far as the store.
    for part, point in ((case.body, "fuzzed"), (case.path_parameters, "north")):
        if isinstance(part, dict) and isinstance(part.get("point"), str) and len(part["point"]) % 4:
            part["point"] = point
    request = case.as_transport_kwargs(base_url=centre.url)
    body = json.dumps(request["json"]) if "json" in request else request.get("data")
    prepared = requests.Request(request["method"], request["url"], params=request["params"]).prepare()
    return centre.http.request(prepared.method, prepared.url, content=body, headers=bearing(token))


def test_more_readers_at_once_than_threads_and_connections_are_all_answered(centre):
    readers = [HTTPConnection(centre.url.removeprefix("http://"), timeout=120) for _ in range(100)]
    for reader in readers:
        reader.request("GET", "/healthz")
        reader.getresponse().read()
    for reader in readers:
        reader.request("GET", "/v1/points/north/records?limit=5")
    statuses = Counter(reader.getresponse().status for reader in readers)
    for reader in readers:
        reader.close()
    assert statuses == {200: 100}
