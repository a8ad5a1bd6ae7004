"""Brings a database to the schema of this version."""

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, MetaData, text

from pqnet_schema.db.base import metadata
from pqnet_schema.errors import ServiceError

if TYPE_CHECKING:
    from alembic.config import Config

_MIGRATIONS = Path(__file__).parent / "migrations"
_MIGRATION_LOCK = 0x70716E6574


def known_revisions() -> list[str]:
    """Oldest first. Files are named after their revision, so this need not load Alembic."""
    return sorted(path.name[:4] for path in (_MIGRATIONS / "versions").glob("[0-9]*.py"))


def current_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def is_current(connection: Connection) -> bool:
    revision = current_revision(connection)
    if revision is not None and revision not in known_revisions():
        raise ServiceError(
            f"the database is at schema revision {revision}, made by a newer pqnet; upgrade pqnet"
        )
    return revision == known_revisions()[-1]


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Apply the missing migrations in the caller's transaction. Concurrent callers take turns."""
    connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
    if not is_current(connection):
        from alembic import command

        command.upgrade(_config(connection), revision)


def declared_tables() -> MetaData:
    """Every table of this version."""
    for module in pkgutil.iter_modules([str(_MIGRATIONS.parent)], f"{__package__}."):
        import_module(module.name)
    return metadata


def removal() -> list[str]:
    """Statements that remove the schema, at this revision or an earlier one."""
    tables = ["alembic_version", *declared_tables().tables]
    # One at a time, as TimescaleDB demands.
    return ["DROP SCHEMA IF EXISTS pq CASCADE", *(f"DROP TABLE IF EXISTS {name} CASCADE" for name in tables)]


def _config(connection: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config
