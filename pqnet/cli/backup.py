"""`pqnet backup`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.common import DataDir

app = typer.Typer()


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, in pg_dump's custom format.")],
    data_dir: DataDir = None,
) -> None:
    """Write the whole store to one file. The centre may go on running."""
    from pqnet.embedded import open_services
    from pqnet_central.services.administration import back_up_store

    with open_services(data_dir, schema=False, create=False) as services:
        size = back_up_store(services.engine, file, program_folders())
    print(f"Wrote {file} ({size / 1e6:,.1f} MB).")


def program_folders() -> list[Path]:
    """Where PostgreSQL's programs may be: the embedded version, any newer one beside it, and the PATH."""
    from pqnet.embedded import programs_folder

    return [*sorted(programs_folder().parents[1].glob("pginstall*/bin")), *map(Path, os.get_exec_path())]
