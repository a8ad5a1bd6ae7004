"""Connections to PostgreSQL."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, cast

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url, text

from pqnet_schema.errors import InputError, ServiceError

DATABASE_DOWN = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)
"""What a lost or overloaded server raises, through SQLAlchemy or through COPY on the driver's cursor."""
LARGEST_INTEGER = 2**31 - 1
"""Comparing a column of ids with a larger number is an error."""

# Compiling costs more than it saves on queries this short.
_SESSION_SETTINGS = """
    SELECT pg_backend_pid(), current_setting('timescaledb.license', true),
           set_config('timezone', 'UTC', false), set_config('jit', 'off', false)"""
# So many rows overflow the least work_mem into a temporary file, which a full disk refuses.
_NEEDS_DISK = "SELECT count(*) FROM generate_series(1, 20000)"
_LOCK = text("SELECT pg_advisory_xact_lock(hashtextextended(:name, 0))")
_TRY_LOCKS = text("""
    SELECT pg_try_advisory_xact_lock(hashtextextended(name, 0)) FROM unnest(CAST(:names AS text[])) name""")


def parse_url(url: str) -> URL:
    expected = "the database URL must look like postgresql://user:password@host/database"
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise InputError(f"{expected}; check PQNET_DATABASE_URL") from None
    if parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError(f"{expected}, not {parsed.get_backend_name()}://; check PQNET_DATABASE_URL")
    return parsed.set(drivername="postgresql+psycopg")


def connect(url: str) -> Engine:
    """An engine whose pool replaces connections that a restart of the server has broken."""
    parsed = parse_url(url)
    arguments = {"connect_timeout": parsed.query.get("connect_timeout", 10)}
    # The connection that was used last has its statements prepared and its memory at hand.
    engine = create_engine(
        parsed, pool_pre_ping=True, pool_use_lifo=True, hide_parameters=True, connect_args=arguments
    )
    event.listen(engine, "connect", _set_up_session, insert=True)
    return engine


def _set_up_session(driver: psycopg.Connection[Any], _: object) -> None:
    """By a query, since PgBouncer refuses options at the start. It carries the time zone along by itself."""
    ((process, timescale, *_),) = driver.execute(_SESSION_SETTINGS).fetchall()
    driver.commit()
    # A pooler announces a process id of its own, and the next transaction may meet another session.
    # On TimescaleDB, the general plan of a prepared statement opens every chunk.
    if process != driver.info.backend_pid or timescale:
        driver.prepare_threshold = None


def lock(connection: Connection, name: str) -> None:
    """Wait until no other transaction holds the lock of this name, and hold it until this one ends."""
    connection.execute(_LOCK, {"name": name})


def try_lock(connection: Connection, name: str) -> bool:
    """As `lock`, but False at once if another transaction holds it."""
    return try_locks(connection, [name])[0]


def try_locks(connection: Connection, names: Sequence[str]) -> list[bool]:
    return list(connection.scalars(_TRY_LOCKS, {"names": list(names)}))


def allow_large_deletions(connection: Connection) -> None:
    """TimescaleDB refuses a transaction that unpacks over 100,000 rows. Other servers ignore the setting."""
    connection.execute(text("SET LOCAL timescaledb.max_tuples_decompressed_per_dml_transaction = 0"))


def is_encrypted(connection: Connection) -> bool:
    return driver_cursor(connection).connection.pgconn.ssl_in_use


def driver_cursor(connection: Connection) -> psycopg.Cursor[Any]:
    """psycopg's own cursor in the same transaction, for COPY."""
    if not connection.in_transaction():
        connection.begin()
    return cast("psycopg.Connection[Any]", connection.connection.driver_connection).cursor()


def unavailable(engine: Engine, error: Exception) -> ServiceError:
    """Names the server, without its password, and the first line of the driver's reason."""
    reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
    address = engine.url.set(drivername="postgresql").difference_update_query(["password"])
    return ServiceError(f"cannot use the database at {address}: {reason}")


def describe_server(connection: Connection) -> tuple[int, int, datetime]:
    """Its major version, the database's size in bytes, and its clock."""
    facts = "current_setting('server_version_num')::int / 10000, pg_database_size(current_database())"
    major, size, now = connection.execute(text(f"SELECT {facts}, clock_timestamp()")).one()
    return major, size, now


def check_writable(connection: Connection) -> None:
    """Raise one of `DATABASE_DOWN` if the server is read-only or its disk is full. Nothing is stored."""
    if connection.scalar(text("SELECT current_setting('transaction_read_only') = 'on'")):
        raise psycopg.OperationalError("it is read-only")
    connection.execute(text("SET LOCAL work_mem = '64kB'"))
    connection.execute(text(_NEEDS_DISK))


def commit_to_disk(connection: Connection) -> None:
    """Make this transaction survive a crash, also on a server that was tuned not to wait for its disk."""
    connection.execute(
        text(
            "SELECT set_config('synchronous_commit', 'on', true) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
    )
