"""`pqnet restore`."""

from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.backup import program_folders
from pqnet.cli.common import DataDir
from pqnet.cli.recording_text import counted

app = typer.Typer()


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `pqnet backup` wrote.")], data_dir: DataDir = None
) -> None:
    """Fill an empty store from a backup: all of it, or nothing."""
    from pqnet.embedded import open_services
    from pqnet_central.services.administration import restore_store
    from pqnet_central.store.backup import check_backup

    check_backup(file)  # before a new store is made for it
    with open_services(data_dir, schema=False) as services:
        points = restore_store(services.engine, file, program_folders())
    print(f"Restored {counted(points, 'point')} from {file}.")
