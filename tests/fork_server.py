"""Runs `pqnet` in forks of a process that has loaded the libraries, which is most of a short command's time.

Each command is still a process of its own, and imports pqnet itself anew.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path
from subprocess import PIPE

LIBRARIES = [
    "alembic.config",
    "httpx",
    "jinja2",
    "matplotlib.figure",
    "numba",
    "psutil",
    "psycopg",
    "pydantic.main",
    "rich.table",
    "scipy.optimize",
    "scipy.signal",
    "sqlalchemy.dialects.postgresql",
    "typer",
]


def _foreign(environment):
    """The variables that a library may have read when it was loaded."""
    return {name: value for name, value in environment.items() if not name.startswith(("PQNET_", "PYTEST_"))}


class ForkServer:
    def __init__(self):
        self._environment, self._server = _foreign(os.environ), None

    def can_run(self, environment):
        alone = threading.current_thread() is threading.main_thread()
        return sys.platform == "linux" and alone and _foreign(environment) == self._environment

    def run(self, arguments, cwd, env, input, timeout):
        """As `subprocess.run` with captured text, but a command that takes too long dies of SIGALRM."""
        self._server = self._server or subprocess.Popen(
            [sys.executable, "-P", __file__], env=self._environment, stdin=PIPE, stdout=PIPE, text=True
        )
        with tempfile.TemporaryDirectory() as folder:
            streams = [Path(folder, name) for name in ("in", "out", "err")]
            streams[0].write_text(input or "")
            request = [arguments, cwd, env, streams, timeout]
            print(json.dumps(request, default=str), file=self._server.stdin, flush=True)
            status = int(self._server.stdout.readline())
            return subprocess.CompletedProcess(arguments, status, *(each.read_text() for each in streams[1:]))

    def close(self):
        if self._server:
            self._server.communicate()


def _become_command(arguments, cwd, env, streams, timeout):
    for number, (path, mode) in enumerate(zip(streams, ("rb", "ab", "ab"), strict=True)):
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    signal.alarm(timeout)
    sys.argv[1:] = arguments
    try:
        runpy.run_module("pqnet", run_name="__main__", alter_sys=True)
        sys.exit()
    except SystemExit as end:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(end.code or 0)  # Taking the libraries apart would cost a third of the time.


if __name__ == "__main__":
    for library in LIBRARIES:
        import_module(library)
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            _become_command(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
