"""A webhook: its address, and one JSON POST to it."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import httpx

from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.hosts import proxy_for

_TIMEOUT_SECONDS = 15
# Answers that may be about this one document. All others are about the receiver.
_ABOUT_THE_DOCUMENT = (400, 409, 413, 422, 500)


class WebhookDownError(ServiceError):
    """The receiver takes nothing at present, so other documents need not be tried."""


@dataclass(frozen=True)
class Webhook:
    """The path of such an address is often its password, so no message shows more than the host."""

    url: httpx.URL = field(repr=False)

    @classmethod
    def parse(cls, variable: str, text: str) -> Self:
        try:
            url = httpx.URL(text)
            if url.scheme in ("http", "https") and url.host and (url.port or 0) < 65536 and " " not in text:
                return cls(url)
        except (httpx.InvalidURL, UnicodeError):
            pass
        raise InputError(f"{variable} must be one address, such as https://chat.example.org/hooks/abc")

    def post(self, document: Mapping[str, Any], identity: str) -> None:
        """Follows no redirect, and reads no more of the answer than its status."""
        name = f"the webhook at {self.url.netloc.decode()}"
        try:
            with (
                httpx.Client(
                    timeout=_TIMEOUT_SECONDS,
                    verify=ssl.create_default_context(),
                    proxy=proxy_for(self.url.scheme, self.url.host, self.url.port),
                    trust_env=False,
                ) as client,
                client.stream(
                    "POST", self.url, json=document, headers={"Idempotency-Key": identity}
                ) as answer,
            ):
                status = answer.status_code
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, ImportError) as error:
            # The last three come from a proxy's variables.
            raise WebhookDownError(f"cannot reach {name}: {str(error) or 'timed out'}") from None
        if not httpx.codes.is_success(status):
            fault = ServiceError if status in _ABOUT_THE_DOCUMENT else WebhookDownError
            raise fault(f"{name} answered {status} {httpx.codes.get_reason_phrase(status)}".strip())
