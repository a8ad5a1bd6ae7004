"""Real processes and real databases for tests."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager

import pytest

PROGRAM = (sys.executable, "-m", "pqnet")


class Pqnet:
    """Runs `pqnet` in a subprocess. Processes from `start` are stopped on leaving the `with` block."""

    forks = None  # A ForkServer under pytest. Benchmarks have none, so they time the whole start.

    def __init__(self, folder, program=PROGRAM, **environment):
        self.folder, self.program = folder, program
        self.environment = os.environ | {"PQNET_DATA_DIR": str(folder / "data")} | environment
        self._started = []

    def __call__(self, *arguments, status=0, env=None, input=None, timeout=600):
        """Run to the end; the exit status must be `status` (None: any) and there must be no traceback."""
        call = self._call(arguments, env)
        if self.forks and self.program == PROGRAM and self.forks.can_run(call["env"]):
            done = self.forks.run(list(map(str, arguments)), self.folder, call["env"], input, timeout)
        else:
            done = subprocess.run(**call, input=input, capture_output=True, text=True, timeout=timeout)
        assert "Traceback" not in done.stderr, done.stderr
        assert status is None or done.returncode == status, f"exit {done.returncode}: {done.stderr}"
        return done

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def start(self, *arguments, env=None, **options):
        """Run in the background; its output goes to the file `process.log`."""
        log = self.folder / f"{arguments[0]}-{len(self._started)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                **self._call(arguments, env) | {"stdout": output, "stderr": output} | options
            )
        process.log = log
        self._started.append(process)
        return process

    def _call(self, arguments, env):
        command = [*self.program, *map(str, arguments)]
        return {"args": command, "cwd": self.folder, "env": self.environment | (env or {})}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self._started:
            process.terminate()
        for process in self._started:
            try:
                process.wait(60)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


class Databases:
    """Makes and drops databases on one server.

    With `copying`, the migrations run once, and each database is a copy. That one stays on the server.
    """

    def __init__(self, server_url, *, copying=False):
        self._server_url = server_url
        self._template = self._create(migrated=True)[0] if copying else None

    @contextmanager
    def fresh(self, *, migrated=True):
        name, url = self._create(migrated=migrated, template=self._template if migrated else None)
        try:
            yield url
        finally:
            self._run(f"DROP DATABASE {name} WITH (FORCE)")

    def _create(self, *, migrated, template=None):
        from pqnet_central.store.database import connect, parse_url
        from pqnet_central.store.schema import upgrade_schema

        name = f"pqnet_test_{uuid.uuid4().hex}"
        url = parse_url(self._server_url).set(database=name, drivername="postgresql")
        url = url.render_as_string(hide_password=False)
        self._run(f"CREATE DATABASE {name}" + (f" TEMPLATE {template}" if template else ""))
        if migrated and not template:
            engine = connect(url)
            with engine.begin() as connection:
                upgrade_schema(connection)
            engine.dispose()
        return name, url

    def _run(self, statement):
        import psycopg

        with psycopg.connect(self._server_url, autocommit=True) as connection:
            connection.execute(statement)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def certificate(folder, name):
    """A self-signed certificate for one address or host name, and its key."""
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificate")
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    subject = f"subjectAltName={'IP' if name[0].isdigit() else 'DNS'}:{name}"
    request = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    subprocess.run(
        [*request.split(), "-addext", subject, "-out", cert, "-keyout", key], capture_output=True, check=True
    )
    return cert, key


def eventually(condition, seconds=120):
    """The first true result of `condition`. The limit only ends a hang; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)
    return result
