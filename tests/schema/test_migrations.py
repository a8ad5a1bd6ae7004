import pkgutil
from importlib import import_module

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

import pqnet_schema.db
from pqnet_schema.db import migrate
from pqnet_schema.db.base import metadata
from pqnet_schema.errors import ServiceError


def test_the_migrations_build_the_declared_tables(connection):
    for module in pkgutil.iter_modules(pqnet_schema.db.__path__, "pqnet_schema.db."):
        import_module(module.name)
    assert migrate.is_current(connection)
    assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_from_a_newer_version_is_left_alone(connection):
    connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ServiceError, match="made by a newer pqnet"):
        migrate.upgrade(connection)
