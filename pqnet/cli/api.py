"""`pqnet api`, and what `pqnet serve` shares with it."""

import logging
import os
import re
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Annotated, NoReturn

import typer

from pqnet.cli.common import DataDir
from pqnet_central.api.settings import DEFAULT_PORT, DEFAULT_RATE_LIMIT, ApiSettings

app = typer.Typer()
log = logging.getLogger("pqnet")

Host = Annotated[
    str,
    typer.Option(envvar="PQNET_HOST", help="Address to listen on. Beyond loopback, reading needs a token."),
]
Port = Annotated[int, typer.Option(envvar="PQNET_PORT", min=0, max=65535, help="0 picks a free port.")]
TlsCert = Annotated[
    Path | None, typer.Option(envvar="PQNET_TLS_CERT", help="Certificate chain (PEM) for HTTPS.")
]
TlsKey = Annotated[Path | None, typer.Option(envvar="PQNET_TLS_KEY", help="Its private key (PEM).")]
RequireReader = Annotated[
    bool,
    typer.Option(
        "--require-reader", envvar="PQNET_REQUIRE_READER", help="Ask for a reader's token on loopback too."
    ),
]
RateLimit = Annotated[
    int,
    typer.Option(envvar="PQNET_RATE_LIMIT", min=0, help="Batches a minute for each token; 0 for no limit."),
]


def centre_command(companions: Sequence[str]) -> Callable[..., None]:
    """A command that runs the API, and keeps each of these other pqnet commands running beside it."""

    def command(
        host: Host = "127.0.0.1",
        port: Port = DEFAULT_PORT,
        tls_cert: TlsCert = None,
        tls_key: TlsKey = None,
        require_reader: RequireReader = False,
        rate_limit: RateLimit = DEFAULT_RATE_LIMIT,
        data_dir: DataDir = None,
    ) -> None:
        from pqnet.embedded import open_services
        from pqnet.logs import configure_logging
        from pqnet.supervisor import supervising
        from pqnet_central.api.app import create_app
        from pqnet_central.api.server import Address, listen, run_server
        from pqnet_central.services.alerts.settings import alert_settings

        configure_logging()
        signal.signal(signal.SIGTERM, _interrupt)
        if "scheduler" in companions:
            alert_settings()  # A bad setting stops us now, and not the scheduler again and again.
        address = Address(host, port, tls_cert, tls_key)
        with (
            suppress(KeyboardInterrupt),
            listen(address) as listener,
            open_services(data_dir, broker=bool(companions)) as services,
            supervising(
                companions,
                _with_public_url(address.url(listener)) | services.environment,
                services.ensure_running,
            ),
        ):
            settings = ApiSettings(require_reader or not address.is_local, rate_limit)
            service = create_app(services.engine, settings)
            if not address.is_local and tls_cert is None:
                log.warning("Tokens will travel unencrypted: give --tls-cert, or put a TLS proxy in front")
            if not os.environ.get("PQNET_DATABASE_URL", "").strip():
                log.info("The store is in %s; give other commands the same --data-dir", services.data_dir)
            print(f"pqnet is listening on {address.url(listener)}", flush=True)
            run_server(service, address, listener)

    return command


def _with_public_url(listening: str) -> dict[str, str]:
    """The environment, in which alerts link to this server unless PQNET_PUBLIC_URL says otherwise."""
    own = re.sub(r"//(0\.0\.0\.0|\[::\]):", f"//{socket.gethostname()}:", listening)
    return os.environ | {"PQNET_PUBLIC_URL": os.environ.get("PQNET_PUBLIC_URL", "").strip() or own}


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    """Being told to stop is how a server's work ends, so it exits with 0."""
    raise KeyboardInterrupt


app.command(help="Run the API and pages, without a worker or scheduler.")(centre_command(()))
