"""`pqnet db`."""

import os

import typer

from pqnet.cli.common import DataDir, err, out

app = typer.Typer(help="Upgrade the database, or print its URL.", no_args_is_help=True)


@app.command()
def upgrade(data_dir: DataDir = None) -> None:
    """Bring the database to this version's schema."""
    from pqnet.services import open_services
    from pqnet_schema.db import migrate

    with open_services(data_dir, schema=False) as services, services.engine.begin() as connection:
        migrate.upgrade(connection)
        out.print(f"The database is at schema revision {migrate.current_revision(connection)}.")


@app.command()
def url(data_dir: DataDir = None) -> None:
    """Print the URL for psql or a notebook.

    An embedded store that was not running stays up until `pqnet db stop`.
    """
    from pqnet.services import open_services
    from pqnet.services.data_folder import DataFolder
    from pqnet.services.postgres import Postgres
    from pqnet.services.server import keep_running

    if not os.environ.get("PQNET_DATABASE_URL") and keep_running(Postgres(DataFolder.locate(data_dir))):
        err.print("The embedded database now runs until `pqnet db stop`.")
    with open_services(data_dir) as services:
        print(services.database_url)


@app.command()
def stop(data_dir: DataDir = None) -> None:
    """Stop embedded servers that no command is using."""
    from pqnet.services.data_folder import DataFolder
    from pqnet.services.postgres import Postgres
    from pqnet.services.server import release
    from pqnet.services.valkey import Valkey

    folder = DataFolder.locate(data_dir)
    stopped = [release(server) for server in (Valkey(folder), Postgres(folder))]
    out.print(
        "Stopped." if all(stopped) else "Other pqnet commands are using the servers; the last will stop them."
    )
