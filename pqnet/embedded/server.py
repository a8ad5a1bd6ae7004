"""The life of an embedded server that several commands share.

Each user holds a shared lock on one file, and the last to leave stops the server. So there is no count that a
killed process could leave wrong.
"""

import socket
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pqnet.embedded.data_folder import DataFolder
from pqnet_schema.errors import ServiceError
from pqnet_schema.locks import FileLock

START_SECONDS = 300
"""Long enough for PostgreSQL to recover from a power cut on a slow disk."""


class Server(ABC):
    name: str

    def __init__(self, folder: DataFolder) -> None:
        self.folder = folder
        self._process: subprocess.Popen[bytes] | None = None

    @property
    @abstractmethod
    def url(self) -> str: ...

    @abstractmethod
    def is_ready(self) -> bool: ...

    @abstractmethod
    def start(self) -> None:
        """Return when the server answers."""

    @abstractmethod
    def stop(self) -> None:
        """Return when it has gone; do nothing if it is not running."""

    def control_file(self, suffix: str) -> Path:
        return self.folder.private("run") / f"{self.name}.{suffix}"

    def launch(self, command: Sequence[str | Path], **options: Any) -> None:
        """Run the server in a session of its own, where a Ctrl-C meant for this command does not reach it."""
        log = self.folder.private("logs") / f"{self.name}.log"
        with log.open("ab") as output:
            process = self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd="/",
                start_new_session=True,
                **options,
            )
        wait_for(lambda: process.poll() is not None or self.is_ready(), f"{self.name} to start; see {log}")
        if process.poll() is not None:
            raise self.failure("start", log)

    def failure(self, action: str, log: Path) -> ServiceError:
        last_lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-3:]
        return ServiceError(
            "\n".join([f"the embedded {self.name} did not {action}; {log} ends:", *last_lines])
        )

    def reap(self) -> None:
        if self._process is not None:
            self._process.poll()


@contextmanager
def using(server: Server) -> Iterator[None]:
    with FileLock(server.control_file("users")) as users:
        try:
            with _taking_turns(server):
                users.acquire(shared=True)
                _start_if_down(server)
            yield
        finally:
            with _taking_turns(server):
                users.release()
                if users.try_acquire() and not server.control_file("keep").exists():
                    server.stop()
                users.release()


def ensure_running(server: Server) -> None:
    with _taking_turns(server):
        _start_if_down(server)


def restart(server: Server) -> None:
    """For a new setting. Its users lose their connections, and make new ones."""
    with _taking_turns(server):
        server.stop()
        server.start()


def keep_running(server: Server) -> bool:
    """Start a server that is down and leave it up until `release`. False if it was already running."""
    with _taking_turns(server):
        if server.is_ready():
            return False
        server.start()
        server.control_file("keep").touch()
        return True


def release(server: Server) -> bool:
    """Stop the server. False if commands still use it; the last of them will."""
    with _taking_turns(server), FileLock(server.control_file("users")) as users:
        server.control_file("keep").unlink(missing_ok=True)
        if not users.try_acquire():
            return False
        server.stop()
        return True


def wait_for(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise ServiceError(f"gave up waiting for {what}")
        time.sleep(0.02)


def has_unix_sockets() -> bool:
    return hasattr(socket, "AF_UNIX")


def accepts_connections(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.connect(str(path))
        return True
    return False


def _start_if_down(server: Server) -> None:
    if not server.is_ready():
        server.reap()
        server.control_file("keep").unlink(missing_ok=True)
        server.start()


@contextmanager
def _taking_turns(server: Server) -> Iterator[None]:
    with FileLock(server.control_file("lock")) as lock, lock.held():
        yield
