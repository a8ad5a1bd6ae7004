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
    from pqnet_central.store import backup
    from pqnet_central.store.points import load_points

    backup.check_backup(file)
    with open_services(data_dir, schema=False) as services:
        backup.restore(services.engine, file, program_folders())
        with services.engine.connect() as connection:
            print(f"Restored {counted(len(load_points(connection)), 'point')} from {file}.")
