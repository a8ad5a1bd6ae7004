"""`pqnet db`."""

import os
from typing import Annotated

import typer

from pqnet.cli.common import AnalystPassword, AnalystRole, DataDir, err, out
from pqnet_schema.errors import InputError

app = typer.Typer(
    help="Look after the database: its schema, URL, analysts and TimescaleDB.", no_args_is_help=True
)


@app.command()
def upgrade(data_dir: DataDir = None) -> None:
    """Bring the database to this version's schema."""
    from pqnet.embedded import open_services
    from pqnet_central.services.administration import upgrade_database

    with open_services(data_dir, schema=False) as services:
        out.print(f"The database is at schema revision {upgrade_database(services.engine)}.")


@app.command()
def url(data_dir: DataDir = None) -> None:
    """Print the URL for psql or a notebook.

    An embedded store that was not running stays up until `pqnet db stop`.
    """
    from pqnet.embedded import embedded_postgres, open_services
    from pqnet.embedded.data_folder import DataFolder
    from pqnet.embedded.server import keep_running

    if not os.environ.get("PQNET_DATABASE_URL") and keep_running(
        embedded_postgres(DataFolder.locate(data_dir))
    ):
        err.print("The embedded database now runs until `pqnet db stop`.")
    with open_services(data_dir) as services:
        print(services.database_url)


@app.command()
def stop(data_dir: DataDir = None) -> None:
    """Stop embedded servers that no command is using."""
    from pqnet.embedded import embedded_postgres
    from pqnet.embedded.data_folder import DataFolder
    from pqnet.embedded.server import release
    from pqnet.embedded.valkey import Valkey

    folder = DataFolder.locate(data_dir)
    if not folder.path.is_dir():
        out.print(f"There is no store in {folder.path}, so nothing was running.", soft_wrap=True)
        return
    stopped = [release(server) for server in (Valkey(folder), embedded_postgres(folder))]
    out.print(
        "Stopped." if all(stopped) else "Other pqnet commands are using the servers; the last will stop them."
    )


@app.command()
def analyst(
    password: AnalystPassword,
    role: AnalystRole = "pqnet_analyst",
    port: Annotated[
        int | None,
        typer.Option(help="Let the role reach the embedded store on this TCP port of loopback; 0 closes it."),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Create the role that can read the views and nothing else, or change its password."""
    from pqnet.embedded import open_services
    from pqnet.embedded.analyst_port import LOOPBACK, AnalystPort, save_analyst_port
    from pqnet.embedded.server import restart
    from pqnet_central.services.administration import admit_analyst

    wanted = AnalystPort(port, role) if port else None
    if port is not None and os.environ.get("PQNET_DATABASE_URL", "").strip():
        raise InputError("--port is for the embedded store, but PQNET_DATABASE_URL names another server")
    with open_services(data_dir) as services:
        before = AnalystPort.load(services.folder)
        if wanted and wanted.port != (before and before.port) and not wanted.is_free():
            raise InputError(f"another program has the port {port}; choose another")
        admit_analyst(services.engine, password, role)
        if port is not None and (wanted != before or (wanted and wanted.is_free())):
            save_analyst_port(services.folder, wanted)
            restart(services.embedded[0])
    out.print(f"The role {role} can read the views in the schema pq.")
    if wanted:
        out.print(
            f"It reaches the database postgres at {LOOPBACK}:{port} while pqnet runs, as in `pqnet serve`."
        )
    elif port == 0:
        out.print("The port is closed.")


@app.command()
def timescale(
    compress_after: Annotated[
        int | None, typer.Option(metavar="DAYS", max=36500, help="Compress older records (at first: 120).")
    ] = None,
    keep: Annotated[
        int | None, typer.Option(metavar="DAYS", min=0, max=36500, help="Delete older records; 0 keeps all.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Move the records into TimescaleDB hypertables, or change their compression and retention.

    Records cannot be written or read while they move; agents keep theirs meanwhile.
    """
    from pqnet.embedded import open_services
    from pqnet_central.services.administration import use_timescale

    with open_services(data_dir) as services:
        state = use_timescale(services.engine, compress_after=compress_after, keep=keep)
    compressed = f"compressed after {state.compress_after} days" if state.compress_after else "not compressed"
    kept = f"deleted after {state.keep} days" if state.keep else "kept for ever"
    out.print(f"TimescaleDB {state.version}: records are in hypertables, {compressed} and {kept}.")


@app.command()
def check(data_dir: DataDir = None) -> None:
    """Exit with 0 if the database and the broker answer: a health check for workers and the scheduler."""
    from pqnet.embedded import open_services

    with open_services(data_dir, broker=True):
        out.print("The database and the broker answer.")
