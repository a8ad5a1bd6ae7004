"""Keeps pqnet's own commands running as child processes, for `pqnet serve`."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from pqnet_schema.errors import PqnetError

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_STOP_SECONDS = 20.0
_PR_SET_PDEATHSIG = 1


class _Child:
    """One command. It is started again when it ends, after a pause that grows while it keeps failing."""

    def __init__(self, command: str, environment: Mapping[str, str]) -> None:
        self._command, self._environment = command, environment
        self._process: subprocess.Popen[bytes] | None = None
        self._pause = self._started = self._not_before = 0.0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process is not None and self._process.poll() is not None:
            ran_well = now - self._started > _LONGEST_PAUSE_SECONDS
            self._pause = 0.0 if ran_well else min(2 * self._pause + 0.5, _LONGEST_PAUSE_SECONDS)
            self._not_before = now + self._pause
            log.error(
                "The %s ended with status %d; starting it again", self._command, self._process.returncode
            )
            self.reap()
        if self._process is None and now >= self._not_before:
            self._started = now
            self._process = subprocess.Popen(
                [sys.executable, "-m", "pqnet", self._command],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                start_new_session=True,
                preexec_fn=_ending_with_parent(),
            )
            log.info("Started the %s", self._command, extra={"pid": self._process.pid})

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def reap(self) -> None:
        """Wait for the end, then kill what is left of its process group, such as a dead worker's pool."""
        if self._process is None:
            return
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        if hasattr(signal, "SIGKILL"):  # Windows has neither this nor such groups
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._process = None


def _ending_with_parent() -> Callable[[], object] | None:
    """On Linux, a child gets SIGTERM even when its parent is killed outright."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))


@contextlib.contextmanager
def supervising(
    commands: Sequence[str], environment: Mapping[str, str], check: Callable[[], object]
) -> Iterator[None]:
    """Run each `pqnet COMMAND`, and call `check` every second, until the block ends."""
    children = [_Child(command, environment) for command in commands]
    stop = threading.Event()
    watcher = threading.Thread(target=_watch, args=(children, check, stop), name="supervisor")
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()


def _watch(children: Sequence[_Child], check: Callable[[], object], stop: threading.Event) -> None:
    try:
        while not stop.is_set():
            for step in (check, *(child.keep_running for child in children)):
                try:
                    step()
                except (PqnetError, OSError) as error:
                    log.error("%s", error)
            stop.wait(_CHECK_SECONDS)
    finally:
        for child in children:
            child.ask_to_stop()
        for child in children:
            child.reap()
