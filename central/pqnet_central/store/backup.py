"""The whole store in one file and back, through pg_dump and pg_restore."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from subprocess import PIPE

from sqlalchemy import Connection, Engine, inspect, text

from pqnet_central.store.programs import Program, suitable_programs
from pqnet_central.store.schema import upgrade_schema
from pqnet_schema.db import migrate
from pqnet_schema.errors import InputError, ServiceError

_ARCHIVE_MARK = b"PGDMP"
# Only their owners may comment on these, and the role that restores is seldom one.
_OTHERS_COMMENTS = re.compile(r"^.* COMMENT - (EXTENSION |SCHEMA public ).*\n", re.MULTILINE)
# Only a superuser may create this. `upgrade_schema` does, where it can.
_ARRAY_FUNCTION = re.compile(r"^.* FUNCTION \S+ array_bytes\(.*\n", re.MULTILINE)


def back_up(engine: Engine, path: Path, program_folders: Sequence[Path]) -> None:
    """One consistent snapshot, taken while the centre runs. The file gets its name only when it is whole."""
    with engine.connect() as connection:
        if migrate.current_revision(connection) is None:
            raise InputError("there is no store here to back up; check --data-dir or PQNET_DATABASE_URL")
        _check_target(path, _holds_points(connection))
        pg_dump = suitable_programs("pg_dump", connection, program_folders)[0]
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    os.close(descriptor)
    try:
        _check(pg_dump.run_on_server(["--format=custom", "--compress=1", f"--file={name}"]))
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def _check_target(path: Path, holds_points: bool) -> None:
    """Typing `backup` for `restore`, or another file's name, must not cost that file."""
    if (path.exists() and not path.is_file()) or not path.parent.is_dir():
        raise InputError(f"{path}: name a file in a folder that exists")
    if not path.exists() or not path.stat().st_size:
        return
    if not _is_archive(path):
        raise InputError(f"{path} is not a backup, so it is not replaced; name another file")
    if not holds_points:
        raise InputError(f"this store holds no points, so its backup does not replace {path}")


def _is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_ARCHIVE_MARK)) == _ARCHIVE_MARK
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _holds_points(connection: Connection) -> bool:
    return bool(connection.scalar(text("SELECT EXISTS (SELECT FROM point)")))


def check_backup(path: Path) -> None:
    """Refuse what is plainly no backup, before any server is started for it."""
    if not _is_archive(path):
        raise InputError(f"{path}: not a file that `pqnet backup` wrote")


def restore(engine: Engine, path: Path, program_folders: Sequence[Path]) -> None:
    """Fill a store that holds no points, in one transaction, and bring it to this version's schema."""
    with engine.connect() as connection:
        has_schema = inspect(connection).has_table("point_week")
        if has_schema and _holds_points(connection):
            raise InputError(
                "this store already holds points; restore into a new --data-dir or an empty database"
            )
        candidates = suitable_programs("pg_restore", connection, program_folders)
    pg_restore, listing = _contents(candidates, path)
    contents = _ARRAY_FUNCTION.sub("", _OTHERS_COMMENTS.sub("", listing))
    has_hypertables = " EXTENSION - timescaledb" in contents
    with _timescale_restoring(engine, has_schema) if has_hypertables else nullcontext():
        _load(pg_restore, path, contents, migrate.removal() if has_schema and not has_hypertables else [])
    with engine.begin() as connection:
        upgrade_schema(connection)
        connection.execute(text("ANALYZE"))


def _load(pg_restore: Program, path: Path, contents: str, first: Sequence[str]) -> None:
    """By way of psql, so that the statements `first` share the transaction.

    pg_restore's own --clean knows only what the backup holds, and an empty store's schema may be newer.
    """
    with tempfile.TemporaryDirectory() as folder:
        wanted = Path(folder) / "contents"
        wanted.write_text(contents + "\n", encoding="utf-8")
        options = ["--single-transaction", "--no-owner", "--no-privileges", f"--use-list={wanted}"]
        opening = ";".join(["SET client_min_messages = error", "BEGIN", *first])
        psql = ["--no-psqlrc", "--set=ON_ERROR_STOP=1", f"--command={opening}", "--file=-"]
        # The script ends in COMMIT only if the whole file could be read.
        with subprocess.Popen(
            [pg_restore.path, *options, "--file=-", path.absolute()], stdout=PIPE, stderr=PIPE, text=True
        ) as script:
            assert script.stdout and script.stderr
            loaded = pg_restore.sibling("psql").run_on_server(psql, script.stdout)
            script.stdout.close()
            complaint = script.stderr.read().strip()
    # A signal ends the script when psql has given up first.
    if script.returncode > 0 or (script.returncode and not loaded.returncode):
        raise ServiceError(f"{path} is cut off or damaged ({complaint}); nothing was changed")
    _check(loaded)


def _contents(candidates: Sequence[Program], path: Path) -> tuple[Program, str]:
    """The first that can read the file, which a newer pg_dump may have written, and its listing."""
    for pg_restore in candidates:
        listing = pg_restore.run(["--list", str(path.absolute())])
        if not listing.returncode:
            break
    else:
        raise InputError(f"{path}: cannot be read as a backup: {listing.stderr.strip()}")
    if not re.search(r" TABLE \S+ point_week ", listing.stdout):
        raise InputError(f"{path}: a PostgreSQL archive, but not of a pqnet store")
    return pg_restore, listing.stdout


@contextmanager
def _timescale_restoring(engine: Engine, has_schema: bool) -> Iterator[None]:
    """TimescaleDB cannot drop a hypertable while it restores, so an empty store's tables go beforehand."""
    with engine.begin() as connection:
        if not connection.scalar(text("SELECT 1 FROM pg_available_extensions WHERE name = 'timescaledb'")):
            raise InputError("the backup holds hypertables, so it needs a server with the same TimescaleDB")
        for statement in migrate.removal() if has_schema else ():
            connection.execute(text(statement))
        connection.execute(text("CREATE EXTENSION IF NOT EXISTS timescaledb"))
        connection.execute(text("SELECT timescaledb_pre_restore()"))
    try:
        yield
    finally:
        with engine.begin() as connection:
            connection.execute(text("SELECT timescaledb_post_restore()"))
        engine.dispose()  # A session that began meanwhile would go on as if restoring.
        with engine.begin() as connection:
            if has_schema and migrate.current_revision(connection) is None:
                upgrade_schema(connection)


def _check(done: subprocess.CompletedProcess[str]) -> None:
    if done.returncode:
        causes = [line for line in done.stderr.splitlines() if "WARNING:" not in line]
        raise ServiceError(f"{causes[0] if causes else 'it was interrupted'}; nothing was changed")
