"""The sender against a scripted server on loopback, for the answers that a healthy centre never gives."""

import gzip
import json
import threading
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pqnet_edge.agent.link import CentreLink, CentreRefusedError, UnreachableError
from pqnet_edge.agent.sender import Backoff, Sender
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError, ServiceError
from tests.field_data import small_record


def accept(batch):
    receipt = {kind: [{"status": "stored"}] * len(batch.get(kind, [])) for kind in ("records", "events")}
    return 200, {}, json.dumps(receipt)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        batch = json.loads(gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))))
        self.server.batches.append((time.monotonic(), batch))
        status, headers, body = self.server.answer(batch)
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as scripted:
        scripted.batches, scripted.answer = [], accept
        threading.Thread(target=scripted.serve_forever, args=(0.02,), daemon=True).start()
        yield scripted
        scripted.shutdown()


@pytest.fixture
def link(server):
    with CentreLink(f"http://127.0.0.1:{server.server_port}", "token") as opened:
        yield opened


@pytest.fixture
def spool(tmp_path):
    with Spool(tmp_path) as opened:
        opened.add("a", [small_record(index) for index in range(8)])
        yield opened


def test_heartbeats_show_the_backlog_and_then_that_it_is_gone(server, link, spool):
    Sender(spool, link, ["a"]).drain(30)
    beats = [batch["heartbeat"] for _, batch in server.batches if "heartbeat" in batch]
    assert [(beat["backlog"], beat["finished"]) for beat in beats] == [(8, False), (0, True)]


def test_it_waits_as_long_as_it_is_asked_to(server, link, spool):
    server.answer = lambda batch: (
        accept(batch) if len(server.batches) > 1 else (429, {"Retry-After": "1"}, "")
    )
    Sender(spool, link, ["a"]).drain(30)
    assert server.batches[1][0] - server.batches[0][0] >= 1
    assert spool.status("a").backlog == 0


def test_retry_after_may_be_a_date(server, link):
    later = format_datetime(datetime.now(UTC) + timedelta(seconds=600), usegmt=True)
    server.answer = lambda _: (503, {"Retry-After": later}, "")
    with pytest.raises(UnreachableError) as caught:
        link.send(b"{}")
    assert caught.value.retry_after == pytest.approx(600, abs=30)


@pytest.mark.parametrize("body", ["<html>Log in to the network</html>", '{"records": [], "events": []}'])
def test_a_success_that_is_no_receipt_for_the_batch_acknowledges_nothing(server, link, spool, body):
    server.answer = lambda _: (200, {}, body)
    with pytest.raises(ServiceError, match=r"receipt.*gave up"):
        Sender(spool, link, ["a"]).drain(0.3)
    assert spool.status("a").records == 8


def test_a_wrong_token_stops_at_once_and_deletes_nothing(server, link, spool):
    server.answer = lambda _: (401, {}, '{"detail": "the token is unknown"}')
    with pytest.raises(CentreRefusedError, match="the token is unknown"):
        Sender(spool, link, ["a"]).drain(30)
    assert (len(server.batches), spool.status("a").records) == (1, 8)
    assert "the token is unknown" in spool.status("a").problem


def test_batches_shrink_to_what_a_proxy_takes_and_an_item_that_never_fits_is_set_aside(server, link, spool):
    spool.add("a", [small_record(8, u_harmonics=[[1 / 3] * 51] * 3)])
    server.answer = lambda batch: (413, {}, "") if len(json.dumps(batch)) > 500 else accept(batch)
    Sender(spool, link, ["a"]).drain(30)
    assert spool.status("a").backlog == 0
    assert [item.start for item in spool.refused("a")] == [small_record(8).start]


def test_a_refused_point_holds_up_no_other(server, link, spool):
    spool.add("b", [small_record(0)])
    server.answer = lambda batch: (403, {}, "") if batch["point"] == "a" else accept(batch)
    stopped = threading.Event()
    stopped.set()
    Sender(spool, link, ["a", "b"]).run(stopped)
    assert (spool.status("a").backlog, spool.status("b").backlog) == (8, 0)


def test_waits_double_up_to_a_limit_and_differ_between_agents():
    waits = [[backoff.next_wait() for _ in range(6)] for backoff in (Backoff(4), Backoff(4))]
    for wait, ceiling in zip(waits[0], [0.5, 1, 2, 4, 4, 4], strict=True):
        assert ceiling / 2 <= wait <= ceiling
    assert waits[0] != waits[1]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://centre.invalid", "unencrypted"),
        ("http://localhost.centre.invalid", "unencrypted"),
        ("centre.invalid:8750", "should look like"),
        ("https://user:hunter2@centre.invalid", "no password"),
    ],
)
def test_a_bad_address_is_refused_before_any_connection(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        CentreLink(url, "token")
    assert "hunter2" not in str(caught.value)
