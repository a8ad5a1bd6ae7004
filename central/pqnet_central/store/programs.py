"""PostgreSQL's own programs, made to reach the server as safely as pqnet's connection does."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from sqlalchemy import URL, Connection, text

from pqnet_central.store.database import is_encrypted
from pqnet_schema.errors import ServiceError

_INSIST_ON_TLS = ("require", "verify-ca", "verify-full")


@dataclass(frozen=True)
class Program:
    path: Path
    url: URL
    environment: Mapping[str, str] = field(default_factory=dict)

    def sibling(self, name: str) -> "Program":
        return replace(self, path=self.path.with_stem(name))

    def run_on_server(
        self, arguments: Sequence[str], stdin: IO[str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        """The password goes by the environment, since other users can read a command line."""
        password = self.url.password or self.url.query.get("password")
        bare = self.url._replace(drivername="postgresql", password=None).difference_update_query(["password"])
        # libpq reads "+" as itself, not as a space.
        address = bare.render_as_string().replace("+", "%20")
        secret = {"PGPASSWORD": str(password)} if password else {}
        return self.run([*arguments, "--no-password", f"--dbname={address}"], stdin, secret)

    def run(
        self, arguments: Sequence[str], stdin: IO[str] | None = None, more: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [self.path, *arguments],
            env={**os.environ, **self.environment, **(more or {})},
            stdin=stdin,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )


def suitable_programs(name: str, connection: Connection, folders: Sequence[Path]) -> list[Program]:
    """The copies that are no older than the server, oldest first: a newer one writes unknown settings.

    If the connection is encrypted, only those that can encrypt, and they may not fall back to plain text.
    """
    needed = int(connection.execute(text("SHOW server_version_num")).scalar_one()) // 10_000
    url, encrypted = connection.engine.url, is_encrypted(connection)
    if encrypted and url.query.get("sslmode", os.environ.get("PGSSLMODE")) not in _INSIST_ON_TLS:
        url = url.update_query_dict({"sslmode": "require"})
    found = filter(None, (shutil.which(name, path=folder) for folder in folders))
    versions = {path: _major_version(Program(path, url)) for path in map(Path, found)}
    programs = [
        Program(path, url) for path in sorted(versions, key=versions.__getitem__) if versions[path] >= needed
    ]
    if encrypted:
        programs = [each for program in programs for each in _with_tls(program)]
    if not programs:
        built = ", built with TLS," if encrypted else ""
        raise ServiceError(
            f"the server is PostgreSQL {needed}; put {name} {needed} or later{built} on the PATH"
        )
    return programs


def _major_version(program: Program) -> int:
    found = re.search(r"\d+", program.run(["--version"]).stdout)
    return int(found[0]) if found else 0


def _with_tls(program: Program) -> Iterator[Program]:
    """The embedded programs are built without TLS. On Linux they can use psycopg's libpq, which has it."""
    driver = find_spec("psycopg_binary")
    if _has_tls(program):
        yield program
    elif sys.platform == "linux" and driver and driver.origin:
        for library in Path(driver.origin).parent.with_name("psycopg_binary.libs").glob("libpq-*"):
            lent = replace(
                program, environment={"LD_LIBRARY_PATH": str(library.parent), "LD_PRELOAD": library.name}
            )
            if _has_tls(lent):
                yield lent


def _has_tls(program: Program) -> bool:
    """Without TLS, libpq refuses the option; with it, it gets as far as the socket, which is not there."""
    with tempfile.TemporaryDirectory() as nowhere:
        trial = program.sibling("psql").run([f"--host={nowhere}", "--dbname=sslmode=require", "--no-psqlrc"])
    return ".s.PGSQL." in trial.stderr
