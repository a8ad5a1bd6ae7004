"""A database that is paused or cut off raises nothing; it is only silent. This gives a 503 for that too."""

import asyncio
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from http import HTTPStatus

from sqlalchemy import Engine, exc
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pqnet_central.api.errors import RETRY_HEADERS, UNAVAILABLE
from pqnet_central.services.administration import check_database

SILENCE_SECONDS = 4.0
"""The check takes milliseconds, so a database that needs longer is taken to be away."""
_SLOW_REQUEST_SECONDS = 3.0


class DatabaseWatch:
    """Checks the database in one thread at most, however many ask."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._check: Future[None] | None = None
        self._deadline = 0.0

    @property
    def is_silent(self) -> bool:
        return self._check is not None and not self._check.done() and time.monotonic() >= self._deadline

    async def check(self) -> None:
        """Raise one of `DATABASE_DOWN` unless the database can take records."""
        check = await self.ask()
        if not check.done():
            raise exc.TimeoutError(f"it has not answered for {SILENCE_SECONDS:g} s")
        check.result()

    async def ask(self) -> Future[None]:
        """A check that has ended, or that is overdue."""
        if self._check is None or self._check.done():
            self._check, self._deadline = Future(), time.monotonic() + SILENCE_SECONDS
            threading.Thread(target=self._run, args=(self._check,), daemon=True).start()
        check = self._check
        while not check.done() and not self.is_silent:
            await asyncio.sleep(0.005)
        return check

    def _run(self, check: Future[None]) -> None:
        try:
            check_database(self._engine)
        except Exception as error:
            check.set_exception(error)
        else:
            check.set_result(None)


class AnswersPromptly:
    """Middleware: when a request is slow and the database is silent, answer for it.

    The request runs on, and its own answer is dropped. That is safe, since storing a batch twice changes
    nothing.
    """

    def __init__(self, app: ASGIApp, watch: DatabaseWatch) -> None:
        self._app, self._watch = app, watch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        refusal = JSONResponse({"detail": UNAVAILABLE}, HTTPStatus.SERVICE_UNAVAILABLE, RETRY_HEADERS)
        if self._watch.is_silent:
            return await refusal(scope, receive, send)
        answering = refused = False

        async def unless_refused(message: Message) -> None:
            nonlocal answering
            answering = True
            if not refused:
                await send(message)

        async def refuse_if_silent() -> None:
            nonlocal refused
            while not answering:
                if self._watch.is_silent:
                    refused = True
                    with suppress(OSError):
                        await refusal(scope, receive, send)
                    return
                await asyncio.sleep(_SLOW_REQUEST_SECONDS)
                await self._watch.ask()

        watching = asyncio.create_task(refuse_if_silent())
        try:
            await self._app(scope, receive, unless_refused)
        finally:
            watching.cancel()
