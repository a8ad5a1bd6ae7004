"""Hypertables, compression and retention, where the server has TimescaleDB."""

from dataclasses import dataclass

from sqlalchemy import Connection, text

from pqnet_schema.errors import InputError, ServiceError

TABLES = ("record", "spectrum")
LONGEST_BACKLOG_DAYS = 90
"""What an agent's spool is sized for. Younger chunks stay uncompressed, so a backlog loads at full speed."""
COMPRESS_AFTER_DAYS = 120
OLDEST_VERSION = (2, 18, 1)


@dataclass(frozen=True)
class Hypertables:
    """`compress_after` and `keep` are days; None where there is no such policy."""

    version: str
    compress_after: int | None
    keep: int | None


def is_offered(connection: Connection) -> bool:
    """Whether the extension is in this database, or this user could add it."""
    return bool(
        connection.scalar(
            text("""
                SELECT installed_version IS NOT NULL
                    OR EXISTS (SELECT FROM pg_settings WHERE name LIKE 'timescaledb.%')
                    AND has_database_privilege(current_database(), 'CREATE')
                FROM pg_available_extensions WHERE name = 'timescaledb'
            """)
        )
    )


def describe(connection: Connection) -> Hypertables | None:
    """None while the records are in plain tables."""
    version = connection.scalar(text("SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'"))
    ours = "hypertable_schema = current_schema() AND hypertable_name = 'record'"
    if not version or not connection.scalar(
        text(f"SELECT true FROM timescaledb_information.hypertables WHERE {ours}")
    ):
        return None
    policy = text(f"""
        SELECT extract(day FROM max((config->>:key)::interval))::int
        FROM timescaledb_information.jobs WHERE {ours}
    """)
    days = [connection.scalar(policy, {"key": key}) for key in ("compress_after", "drop_after")]
    return Hypertables(version, *days)


def enable_if_offered(connection: Connection) -> None:
    """For a new store; one that holds records is converted only on request, as that locks them for long."""
    is_empty = not connection.scalar(text("SELECT EXISTS (SELECT FROM record)"))
    if is_empty and is_offered(connection) and describe(connection) is None:
        enable(connection)


def enable(connection: Connection, *, compress_after: int | None = None, keep: int | None = None) -> None:
    """Convert the tables, with the records they hold, and set the policies given. `keep=0` keeps for ever."""
    if not is_offered(connection):
        raise ServiceError(
            "this PostgreSQL has no TimescaleDB, or it is missing from shared_preload_libraries"
        )
    for name, days in (("--compress-after", compress_after), ("--keep", keep or None)):
        if days is not None and days <= LONGEST_BACKLOG_DAYS:
            raise InputError(
                f"{name} must exceed {LONGEST_BACKLOG_DAYS} days, the backlog that an agent may send"
            )
    connection.execute(text("CREATE EXTENSION IF NOT EXISTS timescaledb"))
    _check_version(connection)
    has_policies = connection.scalar(text("SELECT current_setting('timescaledb.license')")) != "apache"
    if not has_policies and (compress_after or keep):
        raise ServiceError("the Apache edition of TimescaleDB has neither compression nor retention")
    is_new = describe(connection) is None
    for table in TABLES:
        if is_new:
            _convert(connection, table, columnstore=has_policies)
        if has_policies and (is_new or compress_after):
            _compress(connection, table, compress_after or COMPRESS_AFTER_DAYS)
        if has_policies and keep is not None:
            _retain(connection, table, keep)


def _check_version(connection: Connection) -> None:
    version = connection.execute(
        text("SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'")
    ).scalar_one()
    if tuple(map(int, version.partition("-")[0].split("."))) < OLDEST_VERSION:
        raise ServiceError(
            f"TimescaleDB {version} is too old: pqnet needs {'.'.join(map(str, OLDEST_VERSION))}"
        )


def _convert(connection: Connection, table: str, *, columnstore: bool) -> None:
    connection.execute(
        text(f"""
            SELECT create_hypertable('{table}', by_range('start', INTERVAL '7 days'),
                                     migrate_data => true, create_default_indexes => false)
        """)
    )
    if columnstore:
        order = "timescaledb.segmentby = 'point_key', timescaledb.orderby = 'start'"
        connection.execute(text(f"ALTER TABLE {table} SET (timescaledb.enable_columnstore, {order})"))


def _compress(connection: Connection, table: str, days: int) -> None:
    connection.execute(text(f"CALL remove_columnstore_policy('{table}', if_exists => true)"))
    connection.execute(text(f"CALL add_columnstore_policy('{table}', after => INTERVAL '{days:d} days')"))


def _retain(connection: Connection, table: str, days: int) -> None:
    connection.execute(text(f"SELECT remove_retention_policy('{table}', if_exists => true)"))
    if days:
        connection.execute(
            text(f"SELECT add_retention_policy('{table}', drop_after => INTERVAL '{days:d} days')")
        )
