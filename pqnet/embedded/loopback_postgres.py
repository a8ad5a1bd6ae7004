"""The embedded PostgreSQL on Windows, which has no Unix sockets: a port on loopback, and a password."""

import secrets
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psycopg

from pqnet.embedded.analyst_port import LOOPBACK, AnalystPort
from pqnet.embedded.postgres import SETTINGS, Postgres, programs_folder
from pqnet.embedded.server import START_SECONDS
from pqnet.embedded.unprivileged import Account, account_for
from pqnet_schema.errors import ServiceError

# Windows: so that a Ctrl-C meant for this command, or the closing of its window, does not reach the server.
_DETACHED = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)


class LoopbackPostgres(Postgres):
    """It is run by pg_ctl, which on Windows gives up an administrator's rights and stands in for signals."""

    @property
    def url(self) -> str:
        password = self._password_file.read_text(encoding="ascii")
        return f"postgresql://pqnet:{password}@{LOOPBACK}:{self._port}/postgres"

    @property
    def _password_file(self) -> Path:
        return self._cluster.with_name("password")

    @property
    def _port(self) -> int:
        """That of the latest start; 0 before the first."""
        with suppress(OSError, ValueError):
            return int(self.control_file("port").read_text(encoding="ascii"))
        return 0

    def is_ready(self) -> bool:
        if self._postmaster() is None:  # another server may have the port by now
            return False
        address = f"host={LOOPBACK} port={self._port} user=pqnet dbname=postgres connect_timeout=10"
        return psycopg.pq.PGconn.ping(address.encode()) == psycopg.pq.Ping.OK

    def start(self) -> None:
        if self._outlive_earlier_server():
            return
        if not self._cluster.exists():
            self._password_file.write_text(secrets.token_hex(24), encoding="ascii")
            self._create_cluster(self._account(), ["--auth=scram-sha-256", f"--pwfile={self._password_file}"])
        elif not self._password_file.exists():
            raise ServiceError(
                f"the store in {self.folder.path} was made on another system; "
                "move it with `pqnet backup` there and `pqnet restore` here"
            )
        wanted = AnalystPort.load(self.folder)
        port = _free_port(wanted.port if wanted else self._port)
        self.control_file("port").write_text(str(port), encoding="ascii")
        settings = SETTINGS | {
            "listen_addresses": LOOPBACK,
            "port": str(port),
            "unix_socket_directories": "",
        }
        self._control("start", "-o", " ".join(f"--{name}={value}" for name, value in settings.items()))

    def stop(self) -> None:
        if self._postmaster():
            self._control("stop", "--mode=fast")

    def _account(self) -> Account:
        return account_for([self._cluster.parent], programs_folder())

    def _control(self, *arguments: str) -> None:
        account, log = self._account(), self.folder.private("logs") / f"{self.name}.log"
        program = [*account.prefix, str(programs_folder() / "pg_ctl"), f"--pgdata={self._cluster}"]
        # Into a file: the server inherits pg_ctl's output, so a pipe would never end.
        with log.open("ab") as output:
            done = subprocess.run(
                [*program, "--silent", f"--timeout={START_SECONDS}", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=self._cluster.anchor,
                creationflags=_DETACHED,
                **account.options,
            )
        if done.returncode:
            raise self.failure(arguments[0], log)


def _free_port(wanted: int) -> int:
    """The same port as before if it is free, since commands that are running still know that one."""
    try:
        probe = socket.create_server((LOOPBACK, wanted))
    except OSError:
        probe = socket.create_server((LOOPBACK, 0))
    with probe:
        return int(probe.getsockname()[1])
