"""`pqnet worker`."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir

app = typer.Typer()


@app.command()
def worker(
    concurrency: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=256,
            envvar="PQNET_WORKER_CONCURRENCY",
            help="Processes (default: one a core, at most 4).",
        ),
    ] = None,
    job: Annotated[
        list[str] | None, typer.Option(help="Only this job: assess, locate, report or mail; repeatable.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Do the weekly jobs that the scheduler queues. Run as many workers as you like."""
    from pqnet.embedded import open_services
    from pqnet.logs import configure_logging
    from pqnet_central.jobs.worker import run_worker

    configure_logging()
    with open_services(data_dir, broker=True) as services:
        services.engine.dispose()  # Connections must not be shared with the processes forked from here.
        run_worker(services.database_url, services.broker_url, concurrency, job, configure_logging)
