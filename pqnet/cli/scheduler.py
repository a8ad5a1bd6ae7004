"""`pqnet scheduler`."""

import signal
import threading
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, out

app = typer.Typer()


@app.command()
def scheduler(
    once: Annotated[bool, typer.Option("--once", help="Queue what is due now, and exit.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Ask the database what is due, and queue it for the workers, every PQNET_SCHEDULER_PERIOD seconds."""
    from pqnet.embedded import open_services
    from pqnet.logs import configure_logging
    from pqnet_central.jobs.scheduler import queue_due, run_scheduler

    configure_logging()
    with open_services(data_dir, broker=True) as services:
        if once:
            queued = ", ".join(
                f"{job} {count}" for job, count in queue_due(services.engine, services.broker_url).items()
            )
            out.print(f"Queued: {queued}." if queued else "Another scheduler is at work.")
            return
        stop = threading.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        run_scheduler(services.engine, services.broker_url, stop)
