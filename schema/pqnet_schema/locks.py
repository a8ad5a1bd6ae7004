"""Locks between processes. The system releases the lock of a killed process, so none goes stale."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from pqnet_schema.errors import ServiceError

_TURN_SECONDS = 0.2  # SQLite does not return to Python while it waits, so Ctrl-C is seen between turns


class FileLock:
    """A shared or exclusive lock on an empty file.

    It is SQLite's lock, which works alike on Linux, macOS and Windows, and also on a full disk.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise ServiceError(f"{path}: {error}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def try_acquire(self, *, shared: bool = False, seconds: float = 0.0) -> bool:
        """False if another holder still stands in the way after so many seconds."""
        try:
            self._db.execute(f"PRAGMA busy_timeout={round(seconds * 1000)}")
            self._db.execute("PRAGMA journal_mode=OFF")
            self._db.execute("BEGIN" if shared else "BEGIN EXCLUSIVE")
            self._db.execute("PRAGMA schema_version")  # reading takes the shared lock
        except sqlite3.Error as error:
            self.release()
            if getattr(error, "sqlite_errorname", "") != "SQLITE_BUSY":
                raise ServiceError(f"{self._path}: {error}") from error
            return False
        return True

    def acquire(self, *, shared: bool = False) -> None:
        while not self.try_acquire(shared=shared, seconds=_TURN_SECONDS):
            pass

    def release(self) -> None:
        self._db.rollback()

    @contextmanager
    def held(self, *, shared: bool = False) -> Iterator[None]:
        self.acquire(shared=shared)
        try:
            yield
        finally:
            self.release()

    def close(self) -> None:
        self._db.close()
