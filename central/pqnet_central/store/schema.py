"""Makes a database ready for this version."""

from sqlalchemy import Connection

from pqnet_central.store import timescale
from pqnet_schema.db import migrate


def upgrade_schema(connection: Connection) -> None:
    migrate.upgrade(connection)
    timescale.enable_if_offered(connection)
