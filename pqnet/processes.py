"""pqnet's own commands as child processes, for as long as a `with` block lasts."""

import os
import subprocess
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

_STOP_SECONDS = 20


@contextmanager
def running(
    arguments: Sequence[str],
    environment: Mapping[str, str],
    log: Path | None = None,
    stdout: int | None = None,
) -> Iterator[subprocess.Popen[str]]:
    """Its output goes to `log`, unless `stdout` says otherwise."""
    command = [sys.executable, "-m", "pqnet", *arguments]
    with (
        (log or Path(os.devnull)).open("a") as output,
        subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout or output,
            stderr=output,
            text=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def worker_process(
    database_url: str,
    broker_url: str,
    concurrency: int = 1,
    log: Path | None = None,
    jobs: Collection[str] = (),
) -> AbstractContextManager[subprocess.Popen[str]]:
    environment = os.environ | {"PQNET_DATABASE_URL": database_url, "PQNET_BROKER_URL": broker_url}
    return running(
        ["worker", f"--concurrency={concurrency}", *(f"--job={name}" for name in jobs)], environment, log
    )
