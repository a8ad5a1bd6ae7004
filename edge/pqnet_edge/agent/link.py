"""One batch to the centre and its receipt back, with an exception for each kind of failure."""

import re
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import Self

import httpx
from pydantic import ValidationError

from pqnet_edge.spool.compression import wire_bytes
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.hosts import is_loopback, proxy_for
from pqnet_schema.wire import BATCHES_PATH, TIME_HEADER, Receipt

TIMEOUT_SECONDS = 60.0
_LONGEST_RETRY_AFTER = 3600.0
_WITH_RECEIPT = (HTTPStatus.OK, HTTPStatus.CONFLICT, HTTPStatus.UNPROCESSABLE_ENTITY)
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class UnreachableError(ServiceError):
    """No receipt came, for a reason that may pass by itself."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class CentreRefusedError(InputError):
    """The token, point, address or certificate is wrong: somebody has to act."""


class TooLargeError(ServiceError):
    """The centre, or a proxy before it, takes no body of this size."""


@dataclass(frozen=True)
class CentreState:
    """What a centre shows of itself."""

    is_healthy: bool
    version: str | None
    clock_offset: float | None
    """Seconds that this machine's clock is ahead at least, or behind if negative."""
    certificate_until: str | None


class CentreLink:
    """An agent's connection to the centre."""

    def __init__(
        self, url: str, token: str, *, ca_file: Path | None = None, allow_http: bool = False
    ) -> None:
        address = _checked_address(url, allow_http)
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError("the token holds spaces or odd characters; copy it from `pqnet token create`")
        self.url, self.host = str(address).rstrip("/"), address.host
        self._client = httpx.Client(
            headers={
                "Authorization": f"Bearer {token}",
                "Content-Type": "application/json",
                "Content-Encoding": "gzip",
            },
            transport=_transport(address, _tls_context(ca_file, load_system=address.scheme == "https")),
            trust_env=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def send(self, batch: bytes, timeout: float = TIMEOUT_SECONDS) -> Receipt:
        """Post a batch, given as JSON. `timeout` bounds each silence on the line, not a slow upload."""
        body = wire_bytes(batch)
        return self._receipt(self._request("POST", BATCHES_PATH, body, timeout))

    def describe(self, timeout: float = TIMEOUT_SECONDS) -> CentreState:
        version = offset = None
        description = self._request("GET", "/openapi.json", None, timeout)
        with suppress(ValueError, KeyError, TypeError):
            version = str(description.json()["info"]["version"])
        asked, health = time.time(), self._request("GET", "/healthz", None, timeout)
        with suppress(ValueError, KeyError):
            theirs = float(health.headers[TIME_HEADER])
            offset = min(max(theirs, asked), time.time()) - theirs
        tls = health.extensions["network_stream"].get_extra_info("ssl_object")
        return CentreState(health.is_success, version, offset, tls.getpeercert()["notAfter"] if tls else None)

    def _request(self, method: str, path: str, body: bytes | None, timeout: float) -> httpx.Response:
        try:
            return self._client.request(method, self.url + path, content=body, timeout=timeout)
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise CentreRefusedError(
                    f"the certificate of {self.url} cannot be trusted ({error}); "
                    "if your own authority issued it, name that with --ca-file"
                ) from error
            raise UnreachableError(f"cannot reach {self.url}: {str(error) or 'timed out'}") from error

    def _receipt(self, response: httpx.Response) -> Receipt:
        status = response.status_code
        if status in _WITH_RECEIPT:
            try:
                return Receipt.model_validate_json(response.content)
            except ValidationError:
                if status == HTTPStatus.OK:
                    raise UnreachableError(f"{self.url} answered, but not with a pqnet receipt") from None
        answer = f"{self.url} answered {status}: {_detail(response)}"
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise TooLargeError(answer)
        if status in _PASSING or response.is_server_error:
            raise UnreachableError(answer, _retry_after(response.headers.get("Retry-After", "0")))
        raise CentreRefusedError(answer)


def _checked_address(url: str, allow_http: bool) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError(f"the centre's address is no URL: {error}") from error
    if address.userinfo or address.query:
        raise InputError("the centre's address must hold no password or query; put the token in PQNET_TOKEN")
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise InputError(f"the centre's address should look like https://pqnet.example:8750, not {url!r}")
    if address.scheme == "http" and not is_loopback(address.host) and not allow_http:
        raise InputError(
            f"{url} would carry the token unencrypted; use https, or --allow-http on a network you trust"
        )
    return address


def _transport(address: httpx.URL, tls: ssl.SSLContext) -> httpx.HTTPTransport:
    try:
        return httpx.HTTPTransport(verify=tls, proxy=proxy_for(address.scheme, address.host, address.port))
    except (httpx.InvalidURL, ValueError, ImportError):
        # Its address may hold a password, so the message leaves it out.
        raise InputError(
            f"the proxy in {address.scheme.upper()}_PROXY or ALL_PROXY cannot be used; "
            "it should look like http://proxy.example:3128"
        ) from None


def _tls_context(ca_file: Path | None, load_system: bool) -> ssl.SSLContext:
    if ca_file is None:
        return ssl.create_default_context() if load_system else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: no PEM certificate can be read from it: {error.strerror}") from error


def _detail(response: httpx.Response) -> str:
    if response.is_redirect:
        return f"it redirects to {response.headers.get('Location')}; give that address instead"
    try:
        return str(response.json()["detail"])[:400]
    except (ValueError, KeyError, TypeError):
        return response.reason_phrase


def _retry_after(header: str) -> float:
    """Seconds to wait, from either form of the header: a number or a date."""
    try:
        if header.strip().isdecimal():
            seconds = float(header)
        else:
            seconds = (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)
