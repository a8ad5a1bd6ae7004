"""`pqnet grafana`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.common import AnalystRole, out
from pqnet_schema.addresses import LOCAL_CENTRE
from pqnet_schema.errors import InputError

app = typer.Typer(help="Put the dashboards and alerts into Grafana.", no_args_is_help=True)
PagesUrl = Annotated[
    str,
    typer.Option(envvar="PQNET_PUBLIC_URL", help="The address of pqnet's pages, for the dashboards' links."),
]


@app.command()
def push(
    url: Annotated[str, typer.Option(envvar="PQNET_GRAFANA_URL", help="Grafana's address.")],
    token: Annotated[
        str,
        typer.Option(envvar="PQNET_GRAFANA_TOKEN", help="A service account's token; best set as a variable."),
    ],
    db_address: Annotated[
        str | None,
        typer.Option(
            envvar="PQNET_DB_ADDRESS",
            metavar="HOST:PORT",
            help="PostgreSQL as Grafana reaches it, with PQNET_ANALYST_PASSWORD. Needed the first time.",
        ),
    ] = None,
    db_name: Annotated[str, typer.Option(envvar="PQNET_DB_NAME", help="The database's name.")] = "pqnet",
    db_sslmode: Annotated[
        str, typer.Option(envvar="PQNET_DB_SSLMODE", help="disable, require, verify-ca or verify-full.")
    ] = "require",
    role: AnalystRole = "pqnet_analyst",
    pages_url: PagesUrl = LOCAL_CENTRE,
    allow_http: Annotated[
        bool, typer.Option("--allow-http", help="Allow plain HTTP beyond loopback.")
    ] = False,
) -> None:
    """Create or update the data source, five dashboards and three alert rules in a running Grafana."""
    from pqnet_central.grafana.data_source import DataSource
    from pqnet_central.grafana.push import push

    password = os.environ.get("PQNET_ANALYST_PASSWORD", "")
    if db_address and not password:
        raise InputError("set PQNET_ANALYST_PASSWORD to the password that `pqnet db analyst` was given")
    if db_sslmode not in ("disable", "require", "verify-ca", "verify-full"):
        raise InputError(
            f"--db-sslmode must be disable, require, verify-ca or verify-full, not {db_sslmode!r}"
        )
    source = DataSource(db_address, db_name, role, password, db_sslmode) if db_address else None
    for step in push(url, token.strip(), source, allow_http=allow_http, pages_url=pages_url):
        out.print(step, soft_wrap=True)


@app.command()
def write(
    folder: Annotated[Path, typer.Argument(help="Grafana's provisioning folder.")],
    pages_url: PagesUrl = LOCAL_CENTRE,
) -> None:
    """Write the same as provisioning files."""
    from pqnet_central.grafana.files import write_provisioning

    for path in write_provisioning(folder, pages_url):
        out.print(str(path), soft_wrap=True)
