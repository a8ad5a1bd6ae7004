"""Every failure is answered alike: a status, and one sentence under `detail`."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from pqnet_central.services.access import ForbiddenError
from pqnet_central.services.browsing import NotFoundError
from pqnet_central.store.database import DATABASE_DOWN, unavailable
from pqnet_central.store.points import UnknownPointError
from pqnet_schema.errors import InputError

log = logging.getLogger(__name__)

UNAVAILABLE = "the centre's database is unavailable"
RETRY_HEADERS = {"Retry-After": "2"}


class Problem(BaseModel):
    detail: str


def described(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These failures, for the OpenAPI description of a route."""
    return {status: {"model": Problem, "description": HTTPStatus(status).phrase} for status in statuses}


def status_of(error: InputError) -> HTTPStatus:
    if isinstance(error, ForbiddenError):
        return HTTPStatus.FORBIDDEN
    missing = isinstance(error, UnknownPointError | NotFoundError)
    return HTTPStatus.NOT_FOUND if missing else HTTPStatus.BAD_REQUEST


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> JSONResponse:
        return _answer(request, error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        faults = (
            f"{fault['loc'][-1]}: {fault['msg'].removeprefix('Value error, ')}" for fault in error.errors()
        )
        return _answer(request, HTTPStatus.UNPROCESSABLE_ENTITY, "; ".join(faults))

    @app.exception_handler(InputError)
    def bad_input(request: Request, error: InputError) -> JSONResponse:
        return _answer(request, status_of(error), str(error))

    def database_down(request: Request, error: Exception) -> JSONResponse:
        log.error("%s", unavailable(request.app.state.engine, error))
        return _answer(request, HTTPStatus.SERVICE_UNAVAILABLE, UNAVAILABLE, RETRY_HEADERS)

    for failure in DATABASE_DOWN:
        app.add_exception_handler(failure, database_down)


def _answer(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    request.state.detail = detail
    return JSONResponse({"detail": detail}, status, headers)
