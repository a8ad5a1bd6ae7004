"""Listening: the socket, TLS and the web server."""

import asyncio
import gc
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.hosts import is_loopback

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_SHUTDOWN_SECONDS = 10
IDLE_SECONDS = 10
_OPEN_FILES = 65536


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @property
    def is_local(self) -> bool:
        return is_loopback(self.host)

    def url(self, listener: socket.socket) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"


class _Protocol(HttpToolsProtocol):
    """Closes a connection on which no request comes. Uvicorn alone would wait for ever for the first."""

    _idle: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_request()

    def on_headers_complete(self) -> None:
        self._stop_waiting()
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._await_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def _await_request(self) -> None:
        self._stop_waiting()
        self._idle = self.loop.call_later(IDLE_SECONDS, self.transport.close)

    def _stop_waiting(self) -> None:
        if self._idle is not None:
            self._idle.cancel()


def listen(address: Address) -> socket.socket:
    """Take the port. Called before anything slow is started, so that a bad setting shows at once."""
    _check_certificate(address)
    try:
        family, *_, where = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {address.host!r} is no address of this machine: {error}") from error
    try:
        return socket.create_server(where, family=family, backlog=1024)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise ServiceError(
            f"cannot listen on {address.host} port {address.port}: {cause}; choose with --host and --port"
        ) from error


def run_server(app: ASGIApp, address: Address, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM; then finish the requests under way, and raise that signal again."""
    config = uvicorn.Config(
        app,
        ssl_certfile=address.tls_cert,
        ssl_keyfile=address.tls_key,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        http=_Protocol,
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    _allow_more_open_files()
    # A batch is thousands of lists in no cycle: by default the collector would search them again and again.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    uvicorn.Server(config).run(sockets=[listener])


def _allow_more_open_files() -> None:
    """Each connection is an open file, and the usual limit of 1,024 is less than a fleet."""
    with suppress(ImportError, ValueError, OSError):
        import resource  # Windows has neither this module nor the limit

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


def _check_certificate(address: Address) -> None:
    if address.tls_cert is None:
        if address.tls_key is not None:
            raise InputError("--tls-key needs --tls-cert")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
            address.tls_cert, address.tls_key, password=""
        )
    except OSError as error:
        raise InputError(
            f"{address.tls_cert} and {address.tls_key or 'the key in it'} must be a PEM certificate and its "
            f"unencrypted key: {error.strerror}"
        ) from error
