"""The database and the broker: outside servers where their URLs are set, else embedded ones."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Engine, exc

from pqnet.embedded.data_folder import DataFolder
from pqnet.embedded.loopback_postgres import LoopbackPostgres
from pqnet.embedded.postgres import Postgres, programs_folder
from pqnet.embedded.server import Server, ensure_running, has_unix_sockets, using
from pqnet.embedded.valkey import Valkey, check_broker
from pqnet_central.store.database import DATABASE_DOWN, connect, unavailable
from pqnet_central.store.schema import schema_is_current, schema_revision, upgrade_schema
from pqnet_schema.errors import ServiceError

__all__ = ["Services", "embedded_postgres", "open_services", "programs_folder"]


@dataclass(frozen=True)
class Services:
    """`broker_url` is empty unless the broker was asked for."""

    folder: DataFolder
    engine: Engine
    database_url: str
    broker_url: str
    embedded: tuple[Server, ...]

    @property
    def data_dir(self) -> Path:
        return self.folder.path

    @property
    def environment(self) -> dict[str, str]:
        """Variables that point a child process at the same servers."""
        urls = {"PQNET_DATABASE_URL": self.database_url, "PQNET_BROKER_URL": self.broker_url}
        return {"PQNET_DATA_DIR": str(self.data_dir)} | {name: url for name, url in urls.items() if url}

    def ensure_running(self) -> None:
        """Start again any embedded server that has died."""
        for server in self.embedded:
            ensure_running(server)


def embedded_postgres(folder: DataFolder) -> Postgres:
    return Postgres(folder) if has_unix_sockets() else LoopbackPostgres(folder)


@contextmanager
def open_services(
    data_dir: Path | str | None = None,
    *,
    broker: bool = False,
    schema: bool = True,
    create: bool = True,
    url: str | None = None,
) -> Iterator[Services]:
    """Embedded servers start with their first user and stop with their last.

    Unless `schema` is false, an embedded or empty database is brought to this version's schema.
    Unless `create` is false, a missing embedded store is made. `url` wins over PQNET_DATABASE_URL.
    """
    folder = DataFolder.locate(data_dir)
    database_url = (url or os.environ.get("PQNET_DATABASE_URL", "")).strip()
    broker_url = os.environ.get("PQNET_BROKER_URL", "").strip() if broker else ""
    outside_database = bool(database_url)
    embedded: list[Server] = []
    if broker_url:
        check_broker(broker_url)
    if not database_url:
        embedded.append(embedded_postgres(folder) if create else embedded_postgres(folder).existing())
    if broker and not broker_url:
        embedded.append(Valkey(folder).installed())
        broker_url = embedded[-1].url

    with ExitStack() as stack:
        for server in embedded:
            stack.enter_context(using(server))
        database_url = database_url or embedded[0].url  # its port may be known only now
        engine = connect(database_url)
        stack.callback(engine.dispose)
        with database_errors(engine):
            if schema:
                _prepare_schema(engine, outside_database)
            yield Services(folder, engine, database_url, broker_url, tuple(embedded))


@contextmanager
def database_errors(engine: Engine) -> Iterator[None]:
    """Turns a lost database, or a refused permission, into a ServiceError that names the server."""
    try:
        yield
    except (*DATABASE_DOWN, exc.ProgrammingError) as error:
        refused = getattr(getattr(error, "orig", None), "sqlstate", None) == "42501"
        if isinstance(error, DATABASE_DOWN) or refused:
            raise unavailable(engine, error) from error
        raise


def _prepare_schema(engine: Engine, outside: bool) -> None:
    with engine.begin() as connection:
        if schema_is_current(connection):
            return
        # Other machines may be using an outside database, so its owner chooses the moment.
        if outside and schema_revision(connection) is not None:
            raise ServiceError(
                "the database has the schema of an older pqnet; back it up and run `pqnet db upgrade`"
            )
        upgrade_schema(connection)
