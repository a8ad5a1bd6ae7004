"""Connections to PostgreSQL."""

from typing import Any, cast

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, exc, make_url, text

from pqnet_schema.errors import InputError, ServiceError

DATABASE_DOWN = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)
"""What a lost or overloaded server raises, through SQLAlchemy or through COPY on the driver's cursor."""

# Compiling costs more than it saves on queries this short.
_SESSION_OPTIONS = "-c timezone=UTC -c jit=off"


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
    options = " ".join([_SESSION_OPTIONS, *parsed.normalized_query.get("options", ())])
    arguments = {"options": options, "connect_timeout": parsed.query.get("connect_timeout", 10)}
    return create_engine(parsed, pool_pre_ping=True, hide_parameters=True, connect_args=arguments)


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


def ping(connection: Connection) -> None:
    connection.execute(text("SELECT 1"))


def commit_to_disk(connection: Connection) -> None:
    """Make this transaction survive a crash, also on a server that was tuned not to wait for its disk."""
    connection.execute(
        text(
            "SELECT set_config('synchronous_commit', 'on', true) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
    )
