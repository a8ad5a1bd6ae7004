"""Bounds on what one caller can make the centre hold or do."""

import asyncio
import time
import zlib
from http import HTTPStatus

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from pqnet_schema.wire import MAX_BODY_BYTES, MAX_INFLATED_BYTES

SILENT_BODY_SECONDS = 120
_GZIP = 16 + zlib.MAX_WBITS


class RateLimiter:
    """A bucket for each token, which holds a minute's allowance and refills evenly."""

    def __init__(self, per_minute: int) -> None:
        self.per_minute = per_minute
        self._buckets: dict[str, tuple[float, float]] = {}

    def wait_needed(self, key: str) -> float:
        """0, taking one request from the allowance; or the seconds until there is one to take."""
        if not self.per_minute:
            return 0.0
        now, per_second = time.monotonic(), self.per_minute / 60
        level, then = self._buckets.get(key, (self.per_minute, now))
        level = min(level + (now - then) * per_second, self.per_minute)
        if level < 1:
            return (1 - level) / per_second
        self._buckets[key] = (level - 1, now)
        return 0.0


async def read_body(request: Request) -> bytes:
    """The body as sent, refused as soon as it is too long or has stalled."""
    declared = request.headers.get("content-length", "0")
    if declared.isdecimal() and int(declared) > MAX_BODY_BYTES:
        raise _too_large(MAX_BODY_BYTES, "as sent")
    body = bytearray()
    try:
        async with asyncio.timeout(SILENT_BODY_SECONDS) as patience:
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise _too_large(MAX_BODY_BYTES, "as sent")
                patience.reschedule(asyncio.get_running_loop().time() + SILENT_BODY_SECONDS)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, "the body broke off; nothing was stored") from None
    return bytes(body)


def inflate(body: bytes, content_encoding: str) -> bytes:
    """The body without its compression, never inflating more than the limit."""
    encoding = content_encoding.strip().lower()
    if encoding in ("", "identity"):
        return body
    if encoding != "gzip":
        raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Content-Encoding must be gzip, or absent")
    inflater = zlib.decompressobj(_GZIP)
    try:
        plain = inflater.decompress(body, MAX_INFLATED_BYTES + 1)
    except zlib.error as error:
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"the body is not gzip: {error}") from None
    if len(plain) > MAX_INFLATED_BYTES:
        raise _too_large(MAX_INFLATED_BYTES, "after decompression")
    if not inflater.eof or inflater.unused_data:
        raise HTTPException(HTTPStatus.BAD_REQUEST, "the gzip body is cut off, or has bytes after its end")
    return plain


def _too_large(limit: int, when: str) -> HTTPException:
    detail = f"the body is larger than {limit:,} bytes {when}; send smaller batches"
    return HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, detail)
