"""The SQLite file behind the spool: its tables, its transactions and how it fails."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pqnet_schema.errors import InputError, ServiceError

FILE_NAME = "spool.sqlite"
_FORMAT_VERSION = 1
_BUSY_SECONDS = 60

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


class SpoolFile:
    """A connection that threads share. What a transaction wrote survives a power cut once it has ended."""

    def __init__(self, folder: Path, *, max_bytes: int | None, create: bool) -> None:
        self.path = folder / FILE_NAME
        self._lock = threading.RLock()
        if not create and not self.path.is_file():
            raise InputError(f"{folder}: no spool here; give the folder that the agent has as --spool")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be used as a spool folder: {error.strerror}") from error
        with self._explained():
            self._db = sqlite3.connect(
                self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            self._configure(max_bytes)
        self._create_tables()

    def _configure(self, max_bytes: int | None) -> None:
        # A journal that keeps its size leaves room to delete on a full disk, where a write-ahead log jams.
        for pragma in ("journal_mode=PERSIST", "synchronous=FULL", "foreign_keys=ON", "secure_delete=OFF"):
            self._db.execute(f"PRAGMA {pragma}")
        if max_bytes is not None:
            (page_size,) = self._db.execute("PRAGMA page_size").fetchone()
            self._db.execute(f"PRAGMA max_page_count={max_bytes // page_size}")

    def _create_tables(self) -> None:
        with self.writing() as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > _FORMAT_VERSION:
                raise InputError(f"{self.path}: written by a newer pqnet (spool format {version})")
            if version == 0:
                for table in _TABLES:
                    db.execute(table)
                db.execute(f"PRAGMA user_version={_FORMAT_VERSION}")

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._db:
            self._db.execute("BEGIN")
            yield self._db

    def used_bytes(self) -> int:
        with self.reading() as db:
            query = "SELECT (page_count - freelist_count) * page_size"
            tables = "pragma_page_count, pragma_freelist_count, pragma_page_size"
            return int(db.execute(f"{query} FROM {tables}").fetchone()[0])

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "")
            if name == "SQLITE_FULL":
                raise SpoolFullError(
                    f"{self.path}: the disk is full or the spool is at its size limit; no record was deleted"
                ) from error
            if name in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise ServiceError(
                    f"{self.path}: damaged ({error}); move the folder away to start a new spool"
                ) from error
            raise ServiceError(f"{self.path}: {error}") from error
