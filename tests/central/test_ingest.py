"""`POST /v1/batches`, and who may call what, on a real `pqnet api`."""

import gzip
import json
import socket
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import text

from pqnet_central.api.limits import RateLimiter
from pqnet_central.store.events import load_events
from pqnet_central.store.fleet import load_fleet
from pqnet_central.store.tokens import revoke_token, rotate_token
from pqnet_schema.wire import MAX_BODY_BYTES, MAX_INFLATED_BYTES, MAX_RECORDS, Heartbeat
from tests.centre import bearing, running_centre
from tests.field_data import dip, full_record, small_record
from tests.support import eventually

RATE_LIMIT = 30
GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def centre(databases, tmp_path_factory):
    options = ("--require-reader", "--rate-limit", RATE_LIMIT)
    with running_centre(databases, tmp_path_factory.mktemp("api"), *options) as running:
        yield running


def statuses(response, kind="records"):
    return [outcome["status"] for outcome in response.json()[kind]]


def body_of(point, *records, **more):
    return json.dumps({"version": 1, "point": point, "records": records} | more).encode()


def plain(index, **changed):
    return small_record(index).model_dump(mode="json", exclude_none=True) | changed


def test_a_batch_sent_twice_is_stored_once(centre):
    point, token = centre.new_point()
    content = {"records": [full_record(0), full_record(1)], "events": [dip(0)]}
    first, second = centre.post(point, token, **content), centre.post(point, token, **content)
    assert (first.status_code, statuses(first), statuses(first, "events")) == (
        200,
        ["stored"] * 2,
        ["stored"],
    )
    assert (second.status_code, statuses(second)) == (200, ["duplicate"] * 2)
    assert [record.pst for record in centre.records(point)] == [
        pytest.approx(record.pst, rel=1e-6) for record in content["records"]
    ]


def test_an_event_resent_without_its_excerpt_is_a_duplicate_and_keeps_it(centre):
    point, token = centre.new_point()
    centre.post(point, token, events=[dip(0)])
    assert statuses(centre.post(point, token, events=[dip(0, excerpt_samples=0)]), "events") == ["duplicate"]
    with centre.engine.connect() as connection:
        assert load_events(connection, point, traces=True) == [dip(0)]


def test_a_different_record_under_the_same_key_is_reported_and_not_taken(centre):
    point, token = centre.new_point()
    centre.post(point, token, records=[small_record(0)])
    response = centre.post(point, token, records=[small_record(0, pst=2.0), small_record(1)])
    assert (response.status_code, statuses(response)) == (409, ["conflict", "stored"])
    assert "pst" in response.json()["detail"]
    assert [record.pst for record in centre.records(point)] == [[0.5], [0.5]]


@pytest.mark.parametrize(
    ("changed", "field"),
    [
        ({"pst": [float("nan")]}, "pst[0]"),
        ({"u_rms": [230, float("inf")]}, "u_rms[1]"),
        ({"u_rms": [-230]}, "u_rms[0]"),
        ({"u_rms": [275_000]}, "u_rms"),
        ({"pst": [True]}, "pst[0]"),
        ({"power_factor": [1.5]}, "power_factor[0]"),
        ({"start": "2150-01-01T00:00:00Z"}, "start"),
        ({"start": "2025-01-06T00:10:00"}, "start"),
        ({"start": "2025-01-06T00:13:00Z"}, "start"),
        ({"duration": 1e9}, "duration"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_a_bad_record_is_named_and_blocks_no_other(centre, changed, field):
    point, token = centre.new_point()
    response = centre.post_bytes(token, body_of(point, plain(0), plain(1, **changed), plain(2)))
    assert (response.status_code, statuses(response)) == (422, ["stored", "rejected", "stored"])
    assert response.json()["detail"].startswith(f"records[1]: {field}: ")
    assert centre.records(point) == [small_record(0), small_record(2)]


def test_the_centre_sets_the_origin(centre):
    point, token = centre.new_point()
    centre.post(point, token, records=[small_record(0, origin="import")])
    centre.post(point, token, records=[small_record(1)], origin="simulation")
    assert [record.origin for record in centre.records(point)] == ["agent", "simulation"]


@pytest.mark.parametrize(
    ("make_body", "headers", "status", "cause"),
    [
        (lambda point: body_of(point, plain(0), version=2), {}, 400, "wire version 1"),
        (lambda point: body_of(point, plain(0))[:-9], {}, 400, "JSON"),
        (lambda point: b"[" * 100_000, {}, 400, "JSON"),
        (lambda point: body_of(point, plain(0)), GZIP, 400, "not gzip"),
        (lambda point: gzip.compress(body_of(point, plain(0)))[:-4], GZIP, 400, "cut off"),
        (lambda point: body_of(point, plain(0)), {"Content-Encoding": "br"}, 415, "gzip"),
        (lambda point: body_of(point, *map(plain, range(MAX_RECORDS + 1))), {}, 413, "at most 1000"),
        (lambda point: gzip.compress(b" " * (MAX_INFLATED_BYTES + 1), 1), GZIP, 413, "after decompression"),
        (lambda point: b" " * (MAX_BODY_BYTES + 1), {}, 413, "as sent"),
        (lambda point: iter([b" " * MAX_BODY_BYTES, b"  "]), {}, 413, "as sent"),
    ],
)
def test_a_bad_body_is_refused_whole(centre, make_body, headers, status, cause):
    point, token = centre.new_point()
    response = centre.post_bytes(token, make_body(point), headers)
    assert response.status_code == status
    assert cause in response.json()["detail"]
    assert centre.records(point) == []


def test_a_connection_cut_in_mid_body_stores_nothing(centre):
    point, token = centre.new_point()
    body = body_of(point, plain(0))
    head = f"POST /v1/batches HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
    with socket.create_connection(("127.0.0.1", centre.http.base_url.port)) as line:
        line.sendall(f"{head}Content-Length: {len(body) + 1}\r\n\r\n".encode() + body)
    eventually(lambda: '"status": 408' in centre.process.log.read_text())
    assert centre.records(point) == []


def test_a_token_that_sends_too_often_is_told_when_to_return_and_slows_no_other(centre):
    point, token = centre.new_point()
    refusal = eventually(
        lambda: [r for r in (centre.post(point, token) for _ in range(RATE_LIMIT)) if r.status_code == 429]
    )[0]
    assert 1 <= int(refusal.headers["Retry-After"]) <= 60 / RATE_LIMIT
    assert centre.post(*centre.new_point()).status_code == 200


def test_a_rate_limit_of_zero_is_none():
    limiter = RateLimiter(0)
    assert not any(limiter.wait_needed("a") for _ in range(100))


def read_statuses(centre, point, headers):
    paths = [
        "/",
        "/fleet",
        "/metrics",
        "/v1/points",
        f"/v1/points/{point}/records",
        "/v1/events",
        "/v1/fleet",
    ]
    return {centre.http.get(path, headers=headers).status_code for path in paths}


def test_without_a_token_nothing_is_written_or_read(centre):
    point, _ = centre.new_point()
    assert centre.http.post("/v1/batches", content=body_of(point, plain(0))).status_code == 401
    assert read_statuses(centre, point, {}) == {401}
    assert centre.records(point) == []
    assert centre.http.get("/healthz").json() == {"status": "ok"}


def test_every_described_route_but_the_health_check_wants_a_token(centre):
    paths = centre.http.get("/openapi.json").json()["paths"]
    answers = {
        path: centre.http.request(next(iter(methods)), path).status_code for path, methods in paths.items()
    }
    assert answers == dict.fromkeys(paths, 401) | {"/healthz": 200}


def test_a_revoked_or_altered_token_neither_writes_nor_reads(centre):
    point, token = centre.new_point()
    reader = centre.reader_token()
    assert read_statuses(centre, point, bearing(reader)) == {200}
    assert centre.post(point, token[:-4] + "AAAA", records=[small_record(0)]).status_code == 401
    with centre.engine.begin() as connection:
        revoke_token(connection, token)
        revoke_token(connection, reader)
    assert centre.post(point, token, records=[small_record(0)]).status_code == 401
    assert read_statuses(centre, point, bearing(token)) | read_statuses(centre, point, bearing(reader)) == {
        401
    }
    assert centre.records(point) == []


def test_another_points_token_neither_writes_nor_reads_and_a_reader_does_not_write(centre):
    (point, _), (_, stranger) = centre.new_point(), centre.new_point()
    for token in (stranger, centre.reader_token()):
        assert centre.post(point, token, records=[small_record(0)]).status_code == 403
    assert read_statuses(centre, point, bearing(stranger)) == {403}
    assert centre.records(point) == []


def test_a_browser_gives_the_readers_token_as_a_password(centre):
    assert centre.http.get("/").headers["WWW-Authenticate"].startswith("Basic ")
    assert centre.http.get("/", auth=("anyone", centre.reader_token())).status_code == 200


@pytest.mark.parametrize(("grace", "old_status"), [(timedelta(0), 401), (timedelta(hours=1), 200)])
def test_a_rotated_token_lasts_for_its_period_of_grace(centre, grace, old_status):
    point, old = centre.new_point()
    with centre.engine.begin() as connection:
        new = rotate_token(connection, old, grace).secret
    assert (centre.post(point, old).status_code, centre.post(point, new).status_code) == (old_status, 200)


def test_no_secret_is_stored_or_logged(centre):
    point, token = centre.new_point()
    secret = token.split("_", 2)[2]
    centre.post(point, token)
    centre.http.get(f"/v1/points/{token}", params={"token": token}, headers=bearing(token))
    with centre.engine.connect() as connection:
        assert secret not in str(connection.execute(text("SELECT * FROM token")).all())
    eventually(lambda: f"/v1/points/{token[:13]}***" in centre.process.log.read_text())
    log = centre.process.log.read_text()
    assert secret not in log
    entries = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert {"point": point, "token_id": token[4:12], "status": 200}.items() <= next(
        entry for entry in entries if entry.get("point") == point
    ).items()


def beat(centre, point, token, ahead=0, **fields):
    sent_at = datetime.now(UTC) + timedelta(seconds=ahead)
    centre.post(point, token, heartbeat=Heartbeat(sent_at=sent_at, version="1.2", **fields))
    return health_of(centre, point)


def health_of(centre, point):
    with centre.engine.connect() as connection:
        return next(health for health in load_fleet(connection) if health.point == point)


def test_heartbeats_show_what_is_wrong_with_an_agent(centre):
    point, token = centre.new_point()
    assert health_of(centre, point).state == "never_heard"
    fast = beat(centre, point, token, ahead=300)
    assert (fast.state, fast.clock_offset) == ("clock", pytest.approx(300, abs=60))
    assert beat(centre, point, token, problem="the disk is full").state == "problem"
    trend = [beat(centre, point, token, backlog=size, longest_wait=7200) for size in (12, 13, 13, 5)]
    assert [(health.state, health.backlog_growing) for health in trend] == [
        ("backlog", growing) for growing in (True, True, True, False)
    ]
    metrics = centre.http.get("/metrics", headers=bearing(centre.reader_token())).text
    assert f'pqnet_agent_backlog{{point="{point}"}} 5.0' in metrics
    assert 'pqnet_requests_total{route="/v1/batches",status="200"}' in metrics


@pytest.mark.parametrize(("finished", "state"), [(False, "silent"), (True, "finished")])
def test_an_agent_falls_silent_unless_it_said_that_it_had_finished(centre, finished, state):
    point, token = centre.new_point()
    beat(centre, point, token, finished=finished)
    with centre.engine.begin() as connection:
        connection.execute(text("UPDATE heartbeat SET last_heard = last_heard - interval '16 minutes'"))
    assert health_of(centre, point).state == state
