"""Look after the database: its schema, analysts' role, TimescaleDB and backups."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Engine

from pqnet_central.store import backup, timescale
from pqnet_central.store.analysts import DEFAULT_ROLE, grant_analyst
from pqnet_central.store.database import check_writable, describe_server, is_encrypted
from pqnet_central.store.points import load_points
from pqnet_central.store.schema import newest_revision, schema_revision, upgrade_schema


def check_database(engine: Engine) -> None:
    """Raise one of `DATABASE_DOWN` unless the database answers and can take records."""
    with engine.connect() as connection:
        check_writable(connection)


@dataclass(frozen=True)
class DatabaseState:
    major_version: int
    timescale: str | None
    schema: str | None
    newest_schema: str
    size: int
    """Bytes."""
    clock_offset: float
    """Seconds that this machine's clock is ahead of the server's."""
    is_encrypted: bool


def describe_database(engine: Engine) -> DatabaseState:
    """What the server and the store are, whatever their version."""
    with engine.connect() as connection:
        major, size, now = describe_server(connection)
        offset, hypertables = datetime.now(UTC) - now, timescale.describe(connection)
        return DatabaseState(
            major,
            hypertables.version if hypertables else None,
            schema_revision(connection),
            newest_revision(),
            size,
            offset.total_seconds(),
            is_encrypted(connection),
        )


def upgrade_database(engine: Engine) -> str | None:
    """Bring the database to this version's schema, and return the schema's revision."""
    with engine.begin() as connection:
        upgrade_schema(connection)
        return schema_revision(connection)


def admit_analyst(engine: Engine, password: str, role: str = DEFAULT_ROLE) -> None:
    """Create the role that can read the views and nothing else, or change its password."""
    with engine.begin() as connection:
        grant_analyst(connection, password, role)


def use_timescale(
    engine: Engine, *, compress_after: int | None = None, keep: int | None = None
) -> timescale.Hypertables:
    """Move the records into TimescaleDB hypertables, or change their compression and retention.

    Parameters
    ----------
    engine : Engine
        The store.
    compress_after : int, optional
        Compress records older than this, in days.
    keep : int, optional
        Delete records older than this, in days; 0 keeps all.

    Returns
    -------
    Hypertables
        The settings now in force.
    """
    with engine.begin() as connection:
        timescale.enable(connection, compress_after=compress_after, keep=keep)
        state = timescale.describe(connection)
    assert state is not None
    return state


def back_up_store(engine: Engine, path: Path, program_folders: Sequence[Path]) -> int:
    """Write the whole store to `path` with a pg_dump from `program_folders`. Returns its size in bytes."""
    backup.back_up(engine, path, program_folders)
    return path.stat().st_size


def restore_store(engine: Engine, path: Path, program_folders: Sequence[Path]) -> int:
    """Fill an empty store from the backup at `path`, all or nothing. Returns the number of points."""
    backup.check_backup(path)
    backup.restore(engine, path, program_folders)
    with engine.connect() as connection:
        return len(load_points(connection))
