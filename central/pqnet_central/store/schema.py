"""Makes a database ready for this version."""

from psycopg import sql
from sqlalchemy import Connection

from pqnet_central.store import arrays, timescale
from pqnet_central.store.database import driver_cursor
from pqnet_schema.db import core, migrate


def upgrade_schema(connection: Connection) -> None:
    migrate.upgrade(connection)
    _describe_record_columns(connection)
    arrays.create_function_if_allowed(connection)
    timescale.enable_if_offered(connection)


def schema_is_current(connection: Connection) -> bool:
    return migrate.is_current(connection)


def newest_revision() -> str:
    return migrate.known_revisions()[-1]


def schema_revision(connection: Connection) -> str | None:
    return migrate.current_revision(connection)


def _describe_record_columns(connection: Connection) -> None:
    """From the quantities' declarations, so that psql and Grafana show each column's unit."""
    comments = [
        sql.SQL("COMMENT ON COLUMN {} IS {}").format(
            sql.Identifier("pq", "records", column),
            f"{quantity.unit}: {quantity.description}" if quantity.unit else quantity.description,
        )
        for quantity in core.PLAIN
        for column in quantity.columns
    ]
    with driver_cursor(connection) as cursor:
        cursor.execute(sql.SQL(";").join(comments))
