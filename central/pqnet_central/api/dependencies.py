"""What routes ask for: a database connection, and proof of who is calling."""

import base64
from collections.abc import AsyncIterator, Callable, Iterator
from http import HTTPStatus
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPBearer
from sqlalchemy import Connection

from pqnet_central.services.access import Access, reader_access
from pqnet_central.services.tokens import identify
from pqnet_central.store.tokens import Bearer, Role
from pqnet_schema.hosts import is_loopback

# Declares the scheme in the OpenAPI description; `_shown_token` reads the header, in either form.
_SCHEME = Depends(HTTPBearer(scheme_name="token", auto_error=False, description="From `pqnet token create`"))
_ASK_PROGRAM = {"WWW-Authenticate": 'Bearer realm="pqnet"'}
_ASK_BROWSER = {"WWW-Authenticate": 'Basic realm="pqnet: any user name, a reader\'s token as the password"'}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")
_WRONG_ROLE: dict[Role, str] = {
    "agent": "a reader's token cannot write; make an agent's with `pqnet token create --point ID`",
    "reader": "an agent's token cannot read; make a reader's with `pqnet token create --reader`",
}

_Route = TypeVar("_Route", bound=Callable[..., Any])
_filtering_routes: set[Callable[..., Any]] = set()


def filters_by_point(route: _Route) -> _Route:
    """Marks a route that keeps to `Reader`'s points. Every other route refuses a limited token."""
    _filtering_routes.add(route)
    return route


async def _turn(request: Request) -> AsyncIterator[None]:
    """Readers queue here, without a thread.

    At the pool they would take up all threads, and leave none for those who could give a connection back.
    """
    async with request.app.state.reader_slots:
        yield


def _connection(
    request: Request, _: Annotated[None, Depends(_turn, scope="function")]
) -> Iterator[Connection]:
    with request.app.state.engine.connect() as connection:
        yield connection


Database = Annotated[Connection, Depends(_connection, scope="function")]


def require_agent(request: Request, _: Annotated[object, _SCHEME]) -> Bearer:
    return _bearer(request, "agent", _ASK_PROGRAM)


def require_reader(request: Request, _: Annotated[object, _SCHEME]) -> Access:
    """A credential that is shown is always checked, even where none was needed."""
    is_open = not request.app.state.settings.require_reader and _is_local(request)
    if is_open and "authorization" not in request.headers:
        return Access()
    access = reader_access(request.app.state.engine, _bearer(request, "reader", _ASK_BROWSER).only)
    if request.scope["endpoint"] not in _filtering_routes:
        access.require_network()
    return access


Reader = Annotated[Access, Depends(require_reader)]


def _is_local(request: Request) -> bool:
    """Neither passed on by a proxy, nor sent by a web page whose host name was pointed at this machine."""
    host = request.headers.get("host", "")
    name = host if host.endswith("]") else host.rsplit(":", 1)[0]
    return is_loopback(name) and not any(header in request.headers for header in _PROXY_HEADERS)


def _bearer(request: Request, role: Role, challenge: dict[str, str]) -> Bearer:
    secret = _shown_token(request.headers.get("authorization", ""))
    if not secret:
        whose = "an agent's" if role == "agent" else "a reader's"
        detail = f"{whose} token is needed, as `Authorization: Bearer TOKEN`"
        raise HTTPException(HTTPStatus.UNAUTHORIZED, detail, challenge)
    bearer = identify(request.app.state.engine, secret)
    if bearer is None:
        detail = "the token is unknown or has been revoked; make one on the store that this centre uses"
        raise HTTPException(HTTPStatus.UNAUTHORIZED, detail, challenge)
    request.state.token_id = bearer.token_id
    if bearer.role != role:
        raise HTTPException(HTTPStatus.FORBIDDEN, _WRONG_ROLE[role])
    return bearer


def _shown_token(header: str) -> str:
    """A bearer token, or the password of HTTP Basic, which is what browsers can give."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).decode().partition(":")[2].strip()
        except ValueError:
            return ""
    return value.strip() if scheme.lower() == "bearer" else ""
