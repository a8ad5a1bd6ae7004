"""`pqnet grafana push` against a stand-in that follows Grafana's documented HTTP API."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support import free_port

REQUIRED = {
    "datasources": {"name", "type", "access", "url"},
    "folders": {"title"},
    "v1/provisioning/alert-rules": {
        *(
            "condition",
            "data",
            "execErrState",
            "folderUID",
            "for",
            "noDataState",
            "orgID",
            "ruleGroup",
            "title",
        )
    },
}


class StandIn(BaseHTTPRequestHandler):
    def answer(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        is_known = self.headers.get("Authorization") == "Bearer glsa_right"
        status, document = (
            self.route(self.server.held, body) if is_known else (401, {"message": "Invalid API key"})
        )
        data = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PUT = answer

    def route(self, held, body):
        if (self.command, self.path) == ("POST", "/grafana/api/dashboards/db"):
            key = ("dashboards", body["dashboard"]["uid"])
            if ("folders", body["folderUid"]) not in held:
                return 400, {"message": "folder not found"}
            if key in held and not body.get("overwrite"):
                return 412, {"message": "version-mismatch"}
            held[key] = body["dashboard"]
            return 200, {"status": "success"}
        routes = (
            r"/grafana/api/(?:(datasources)(?:/uid/(.+))?|(folders|v1/provisioning/alert-rules)(?:/(.+))?)"
        )
        kind, uid, *_ = [*filter(None, re.fullmatch(routes, self.path).groups()), None]
        if self.command != "POST" and (kind, uid) not in held:
            return 404, {"message": "not found"}
        if self.command == "GET":
            return 200, held[kind, uid]
        if not REQUIRED[kind] <= body.keys():
            return 400, {"message": "bad request data"}
        if self.command == "POST" and (kind, body["uid"]) in held:
            return 409, {"message": "already exists"}
        held[kind, body["uid"]] = body
        return 200, body

    def log_message(self, *arguments):
        pass


@pytest.fixture
def grafana():
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.held, server.url = {}, f"http://127.0.0.1:{server.server_port}/grafana/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def push(pqnet, url, *options, token="glsa_right", status=0):
    secrets = {"PQNET_GRAFANA_TOKEN": token, "PQNET_ANALYST_PASSWORD": "analyst-secret"}
    done = pqnet("grafana", "push", "--url", url, *options, env=secrets, status=status)
    assert not any(secret in done.stdout + done.stderr for secret in secrets.values())
    return done


def test_pushing_twice_leaves_one_of_everything(pqnet_alone, grafana):
    push(pqnet_alone, grafana.url, "--db-address", "db:5432")
    first = dict(grafana.held)
    kinds = [kind for kind, _ in first]
    assert [kinds.count(kind) for kind in (*REQUIRED, "dashboards")] == [1, 1, 3, 5]
    source = first["datasources", "pqnet"]
    assert (source["jsonData"]["database"], source["secureJsonData"]) == (
        "pqnet",
        {"password": "analyst-secret"},
    )

    assert "data source: updated" in push(pqnet_alone, grafana.url, "--db-address", "db:5432").stdout
    assert grafana.held == first


def test_failures_name_their_cause_and_change_nothing(pqnet_alone, grafana):
    assert "refused the token" in push(pqnet_alone, grafana.url, token="glsa_wrong", status=2).stderr
    assert "give --db-address" in push(pqnet_alone, grafana.url, status=2).stderr
    assert "cannot use Grafana" in push(pqnet_alone, f"http://127.0.0.1:{free_port()}", status=1).stderr
    assert grafana.held == {}
