import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from pqnet_schema.db import migrate
from pqnet_schema.errors import ServiceError


def test_the_migrations_build_the_declared_tables(connection):
    assert migrate.is_current(connection)
    assert compare_metadata(MigrationContext.configure(connection), migrate.declared_tables()) == []


def test_a_database_from_a_newer_version_is_left_alone(connection):
    connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ServiceError, match="made by a newer pqnet"):
        migrate.upgrade(connection)
