"""`pqnet scheduler`."""

import signal
import threading
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, out

app = typer.Typer()


@app.command()
def scheduler(
    once: Annotated[bool, typer.Option("--once", help="Do one round now, and exit.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Queue what is due for the workers, and raise and send alerts, every PQNET_SCHEDULER_PERIOD seconds."""
    from pqnet.embedded import open_services
    from pqnet.logs import configure_logging
    from pqnet_central.jobs.alerting import alert_once
    from pqnet_central.jobs.scheduler import queue_due, run_scheduler, scheduler_period

    configure_logging()
    with open_services(data_dir, broker=True) as services:
        if once:
            if raised := alert_once(services.engine, scheduler_period()):
                out.print(f"Alerts raised: {raised}.")
            queued = ", ".join(
                f"{job} {count}" for job, count in queue_due(services.engine, services.broker_url).items()
            )
            out.print(f"Queued: {queued}." if queued else "Another scheduler is at work.")
            return
        stop = threading.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        run_scheduler(services.engine, services.broker_url, stop)
