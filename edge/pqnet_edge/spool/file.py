"""The SQLite file behind the spool: its tables, its transactions and how it fails."""

import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pqnet_edge.spool.items import STRAY_INDEX_ENTRY
from pqnet_edge.spool.salvage import Loss, salvage
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.locks import FileLock

FILE_NAME = "spool.sqlite"
_FORMAT_VERSION = 1
_BUSY_SECONDS = 60
_JOURNAL_BYTES = 128_000  # deleting one item changes about ten pages of 4 kB
# A sound spool breaks no constraint, and holds no text that cannot be decoded.
_DAMAGE_CODES = ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_CONSTRAINT", "SQLITE_IOERR_READ")
_DAMAGE_MESSAGES = ("Could not decode", "unsupported file format", "no such ", STRAY_INDEX_ENTRY)
_T = TypeVar("_T")
log = logging.getLogger(__name__)

# Bodies stand apart from the items so that counting and choosing never read them.
_TABLES = (
    """CREATE TABLE item (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        point TEXT NOT NULL,
        origin TEXT NOT NULL,
        kind TEXT NOT NULL,
        start REAL NOT NULL,
        added REAL NOT NULL,
        digest BLOB NOT NULL,
        refusal TEXT,
        UNIQUE (point, digest))""",
    "CREATE INDEX item_waiting ON item (point, id) WHERE refusal IS NULL",
    "CREATE TABLE body (id INTEGER PRIMARY KEY REFERENCES item ON DELETE CASCADE, json BLOB NOT NULL)",
    "CREATE TABLE excerpt (id INTEGER PRIMARY KEY REFERENCES item ON DELETE CASCADE, json BLOB NOT NULL)",
    """CREATE TABLE point (
        id TEXT PRIMARY KEY,
        last_contact REAL,
        clock_offset REAL,
        problem TEXT,
        excerpts_dropped INTEGER NOT NULL DEFAULT 0)""",
    # Where a restarted agent picks up: the end of the last record, and of the last event of each kind.
    "CREATE TABLE latest (point TEXT, kind TEXT, moment REAL NOT NULL, PRIMARY KEY (point, kind))",
)


class SpoolFullError(ServiceError):
    """The disk is full, or the spool has reached its size limit."""


class _DamagedError(ServiceError):
    """SQLite cannot make sense of the file."""


class SpoolFile:
    """A connection that threads share. What a transaction wrote survives a power cut once it has ended.

    A damaged file is put aside, and a new one takes its place with all that could be read. Transactions share
    a lock that this takes alone, so that no process writes to the old file meanwhile.
    """

    def __init__(self, folder: Path, *, max_bytes: int | None, create: bool, replace: bool = False) -> None:
        self.path = folder / FILE_NAME
        self._journal, self._next = folder / f"{FILE_NAME}-journal", folder / "next.sqlite"
        self._max_bytes, self._replace = max_bytes, replace
        self._threads = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._inode = 0
        if not create and not self.path.is_file() and not self._next.is_file():
            raise InputError(f"{folder}: no spool here; give the folder that the agent has as --spool")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be used as a spool folder: {error.strerror}") from error
        self._processes = FileLock(folder / "spool.lock")
        _give_to_folders_owner(folder / "spool.lock")
        self.write(self._reserve_journal)

    def read(self, work: Callable[[sqlite3.Connection], _T]) -> _T:
        return self._run(work, "BEGIN")

    def write(self, work: Callable[[sqlite3.Connection], _T]) -> _T:
        return self._run(work, "BEGIN IMMEDIATE")

    def delete(self, table: str, ids: Sequence[int]) -> None:
        """Delete rows. On a full disk that takes several transactions, small enough for the journal."""

        def work(db: sqlite3.Connection) -> None:
            db.executemany(f"DELETE FROM {table} WHERE id = ?", ((each,) for each in ids))

        try:
            self.write(work)
        except SpoolFullError:
            if len(ids) > 1:
                self.delete(table, ids[: len(ids) // 2])
                self.delete(table, ids[len(ids) // 2 :])
            else:
                # With no room for any journal, a power cut in this instant is a smaller risk than a jam.
                self._run(work, "BEGIN IMMEDIATE", journal="MEMORY")

    def verify(self) -> None:
        def check(db: sqlite3.Connection) -> None:
            if (fault := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise _DamagedError(f"{self.path}: damaged ({fault})")

        self.read(check)

    def used_bytes(self) -> int:
        query = "SELECT (page_count - freelist_count) * page_size"
        tables = "pragma_page_count, pragma_freelist_count, pragma_page_size"
        return int(self.read(lambda db: db.execute(f"{query} FROM {tables}").fetchone()[0]))

    def close(self) -> None:
        with self._threads:
            self._disconnect()
            self._processes.close()

    def _run(self, work: Callable[[sqlite3.Connection], _T], begin: str, journal: str = "PERSIST") -> _T:
        def attempt() -> _T:
            with self._explained(), self._connection() as db:
                # A journal that keeps its size leaves room to delete on a full disk; a write-ahead log jams.
                db.execute(f"PRAGMA journal_mode={journal}")
                db.execute(begin)
                return work(db)

        with self._threads:
            with self._processes.held(shared=True), suppress(_DamagedError):
                return attempt()
            with self._processes.held():
                with suppress(_DamagedError):  # another process may have been quicker
                    return attempt()
                with self._explained():
                    self._renew()
                return attempt()

    def _connection(self) -> sqlite3.Connection:
        found = self.path.stat() if self.path.exists() else None
        if found is None or not found.st_size:
            raise _DamagedError(f"{self.path}: missing or empty")
        if self._db is not None and found.st_ino == self._inode:
            return self._db
        self._disconnect()
        db = sqlite3.connect(self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            self._configure(db)
        except BaseException:
            db.close()
            raise
        self._db, self._inode = db, found.st_ino
        return db

    def _configure(self, db: sqlite3.Connection) -> None:
        for pragma in ("journal_mode=PERSIST", "synchronous=FULL", "foreign_keys=ON", "secure_delete=OFF"):
            db.execute(f"PRAGMA {pragma}")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > _FORMAT_VERSION:
            raise InputError(f"{self.path}: written by a newer pqnet (spool format {version})")
        if not version:
            raise _DamagedError(f"{self.path}: it has no tables")
        if self._max_bytes is not None:
            (page_size,) = db.execute("PRAGMA page_size").fetchone()
            db.execute(f"PRAGMA max_page_count={self._max_bytes // page_size}")

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()
        self._db = None

    def _reserve_journal(self, _: sqlite3.Connection) -> None:
        """Called inside a transaction that changes nothing, so that nobody uses the journal meanwhile."""
        with suppress(OSError), self._journal.open("ab", buffering=0) as journal:
            _give_to_folders_owner(self._journal)
            journal.write(bytes(max(_JOURNAL_BYTES - journal.tell(), 0)))

    def _renew(self) -> None:
        """A file gets the spool's name only when it is whole, so an empty one is always a damaged one."""
        self._disconnect()
        if self.path.exists():
            loss = self._write_next(self.path)
            assert loss is not None
            copy = self.path.with_name(f"damaged-{loss.found:%Y%m%dT%H%M%S%f}.sqlite")
            self.path.rename(copy)
            copy.with_suffix(".json").write_text(loss.model_dump_json(), encoding="utf-8")
            log.error("The spool was damaged and is kept as %s; %d items recovered", copy, loss.recovered)
        elif not self._next.exists():
            self._write_next(None)
        self._journal.unlink(missing_ok=True)
        self._next.rename(self.path)

    def _write_next(self, damaged: Path | None) -> Loss | None:
        draft = self.path.with_name("draft.sqlite")
        draft.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as db, db:
                db.execute("PRAGMA journal_mode=MEMORY")
                db.execute("BEGIN")
                for statement in (*_TABLES, f"PRAGMA user_version={_FORMAT_VERSION}"):
                    db.execute(statement)
                loss = salvage(damaged, db) if damaged else None
            if loss and not loss.was_spool and not self._replace:
                raise ServiceError(
                    f"{self.path}: damaged beyond recognition, or no spool at all; "
                    "an agent that measures puts it aside and starts a new one"
                )
            _give_to_folders_owner(draft)
            draft.replace(self._next)
        finally:
            draft.unlink(missing_ok=True)
        return loss

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_FULL":
                raise SpoolFullError(
                    f"{self.path}: the disk is full or the spool is at its size limit; no record was deleted"
                ) from error
            if name.startswith(_DAMAGE_CODES) or str(error).startswith(_DAMAGE_MESSAGES):
                raise _DamagedError(f"{self.path}: damaged ({error})") from error
            raise ServiceError(f"{self.path}: {error}") from error


def _give_to_folders_owner(path: Path) -> None:
    """A command that root runs beside a service must leave no file that the service cannot write."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            folder = path.parent.stat()
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)
