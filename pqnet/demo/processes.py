"""The demo's API and agents: the same commands that an operator would run."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pqnet.demo.week import AgentInput
from pqnet.embedded import Services
from pqnet.processes import running
from pqnet_schema.errors import ServiceError


class Child:
    """A running pqnet command whose errors go to a log."""

    def __init__(self, process: subprocess.Popen[str], log: Path) -> None:
        self._process, self._log = process, log

    def first_line(self) -> str:
        assert self._process.stdout is not None
        if line := self._process.stdout.readline().strip():
            return line
        raise self._failure()

    def finish(self) -> None:
        self._process.communicate()
        if self._process.returncode:
            raise self._failure()

    def _failure(self) -> ServiceError:
        last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return ServiceError(f"a process of the demo failed: {last_line} (see {self._log})")


@contextmanager
def api(services: Services) -> Iterator[str]:
    """Gives the URL of an API on a free loopback port."""
    with _child(services, "api", "api", "--port", "0") as child:
        yield child.first_line().rpartition(" ")[2]


@contextmanager
def agent(services: Services, url: str, recording: AgentInput) -> Iterator[Child]:
    with tempfile.TemporaryDirectory(prefix="spool-", dir=services.data_dir) as spool:
        options = {
            "--central": url,
            "--point": recording.point,
            "--spool": spool,
            "--token-file": recording.token_file,
            "--nominal-voltage": recording.nominal_voltage,
        }
        words = [f"{name}={value}" for name, value in options.items()]
        with _child(services, recording.point, "agent", str(recording.path), "--simulated", *words) as child:
            yield child


@contextmanager
def _child(services: Services, name: str, *arguments: str) -> Iterator[Child]:
    # A real centre's settings in the environment, such as its TLS files or a token, are not the demo's.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PQNET_")}
    log = services.folder.private("logs") / f"demo-{name}.log"
    with running(arguments, environment | services.environment, log, stdout=subprocess.PIPE) as process:
        yield Child(process, log)
