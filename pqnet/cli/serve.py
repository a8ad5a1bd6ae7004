"""`pqnet serve`."""

import typer

from pqnet.cli.api import centre_command

app = typer.Typer()
app.command(help="Run the API, pages, worker and scheduler together, and restart whichever dies.")(
    centre_command(("worker", "scheduler"))
)
