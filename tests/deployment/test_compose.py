"""With no Docker engine: the file is checked against the compose schema, and its commands are run here."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from pqnet.simulator.demo_grid import two_furnace_scenario
from pqnet_central.grafana.files import provisioning_files
from tests.support import Pqnet, eventually, free_port

ROOT = Path(__file__).parents[2]
TEXT = (ROOT / "docker-compose.yml").read_text()
SERVICES = yaml.safe_load(TEXT)["services"]
EXAMPLE = dict(re.findall(r"^(\w+)=(.*)$", (ROOT / ".env.example").read_text(), re.MULTILINE))


def test_the_file_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
def test_each_service_is_pinned_unprivileged_and_watched(service):
    if "image" in service:
        assert re.search(r":\d+\.\d+\.\d+", service["image"])
    else:
        assert f" AS {service['build']['target']}\n" in (ROOT / service["build"]["dockerfile"]).read_text()
    assert service["user"] not in ("root", "0")
    assert ("healthcheck" in service) == ("restart" in service)


def test_secrets_come_from_the_env_file_and_have_no_default():
    assert set(re.findall(r"\$\{(\w+)", TEXT)) == set(EXAMPLE)
    for name in ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "PQNET_ANALYST_PASSWORD", "GRAFANA_PASSWORD"):
        assert EXAMPLE[name] == "" and set(re.findall(rf"\$\{{{name}(..)", TEXT)) == {":?"}
    wanted = re.findall(r"\$(\w+)", provisioning_files()["datasources/pqnet.yaml"])
    assert wanted and set(wanted) <= set(SERVICES["grafana"]["environment"])


class Stack:
    """Runs a service with its own command and settings, but local addresses and volumes."""

    def __init__(self, command, database_url, broker_url):
        self.command, self.port = command, free_port()
        self.local = {
            r"\$\{\w+:\?[^}]*\}": "0123456789abcdef",
            r"\$\{\w+:-([^}]*)\}": r"\1",
            r"^postgresql://pqnet@db:5432/pqnet$": database_url,
            r"^redis://:\w+@redis:6379/0$": broker_url,
            r"^0\.0\.0\.0$|(?<=http://)api": "127.0.0.1",
            r"(?:^|(?<=:))8750\b": str(self.port),
            r"^/demo": str(command.folder / "demo"),
        }

    def translated(self, value):
        for pattern, replacement in self.local.items():
            value = re.sub(pattern, replacement, value)
        return value

    def settings(self, name):
        return {key: self.translated(value) for key, value in SERVICES[name].get("environment", {}).items()}

    def start(self, name):
        command = SERVICES[name]["command"]
        words = shlex.split(command) if isinstance(command, str) else command
        return self.command.start(*map(self.translated, words), env=self.settings(name))

    def finish(self, *names):
        for process in [self.start(name) for name in names]:
            assert process.wait() == 0, process.log.read_text()

    def is_healthy(self, name):
        _, program, *words = map(self.translated, SERVICES[name]["healthcheck"]["test"])
        command = [sys.executable, *(["-m", "pqnet"] if program == "pqnet" else []), *words]
        environment = self.command.environment | self.settings(name)
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0


@pytest.mark.long
def test_its_commands_run_the_demo_as_local_processes(tmp_path, databases, broker_url):
    with (
        databases.fresh(migrated=False) as database_url,
        Pqnet(tmp_path, PQNET_SCHEDULER_PERIOD="1") as command,
    ):
        stack = Stack(command, database_url, broker_url)
        stack.finish("migrate")
        running = [stack.start("api")]
        stack.finish("analyst", "demo-setup")
        eventually(lambda: stack.is_healthy("api"))
        stack.finish("demo-furnace", "demo-homes")
        running += [stack.start("worker"), stack.start("scheduler")]
        assert stack.is_healthy("worker")

        def judged():
            assert all(process.poll() is None for process in running), [p.log.read_text() for p in running]
            results = httpx.get(f"http://127.0.0.1:{stack.port}/v1/assessments", timeout=60).json()["items"]
            return len(results) == len(two_furnace_scenario().network.points) and results

        # Full coverage needs the interval that only the agents measured.
        assert {result["coverage"] for result in eventually(judged, 300)} == {1}
        assert not (tmp_path / "data").exists(), "a command started an embedded server"
