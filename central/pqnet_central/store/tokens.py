"""Tokens: an agent's only writes, to its points. A reader's only reads: everything, or some points.

A token is `pqn_<id>_<256 random bits>`. Only its SHA-256 is stored; a secret this long needs no slow hash.
"""

import hashlib
import hmac
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import Connection, Select, Table, exists, func, insert, or_, select, update

from pqnet_central.store.points import point_key
from pqnet_schema.db.core import point
from pqnet_schema.db.fleet import token, token_point
from pqnet_schema.db.readers import limited_reader, reader_point
from pqnet_schema.errors import InputError

Role = Literal["agent", "reader"]

_SHAPE = re.compile(r"pqn_([0-9a-f]{8})_[\w-]{43}", re.ASCII)
_IN_FORCE = or_(token.c.revoked.is_(None), token.c.revoked > func.now())
_LIMITED = exists().where(limited_reader.c.token_id == token.c.id).label("limited")
_USE_NOTED_EVERY = timedelta(minutes=5)


@dataclass(frozen=True)
class IssuedToken:
    id: str
    secret: str = field(repr=False)


@dataclass(frozen=True)
class Bearer:
    """Whoever showed a valid token. `only` holds the points of a reader who may not see them all."""

    token_id: str
    role: Role
    only: frozenset[str] | None = None


class TokenInfo(BaseModel):
    id: str
    role: Role
    name: str | None
    points: list[str]
    created: datetime
    last_used: datetime | None
    revoked: datetime | None
    in_force: bool
    limited: bool = False


def create_token(
    connection: Connection, points: Sequence[str] = (), *, reader: bool = False, name: str | None = None
) -> IssuedToken:
    """A new token. This is the only time that its secret is known."""
    if not (reader or points):
        raise InputError("a token is for an agent (--point ID, once or more) or for a reader (--reader)")
    keys = [point_key(connection, point_id) for point_id in dict.fromkeys(points)]
    token_id = secrets.token_hex(4)
    secret = f"pqn_{token_id}_{secrets.token_urlsafe(32)}"
    role = "reader" if reader else "agent"
    connection.execute(insert(token).values(id=token_id, digest=_digest(secret), role=role, name=name))
    if keys:
        if reader:
            connection.execute(insert(limited_reader).values(token_id=token_id))
        ties = reader_point if reader else token_point
        connection.execute(insert(ties), [{"token_id": token_id, "point_key": key} for key in keys])
    return IssuedToken(token_id, secret)


def authenticate(connection: Connection, secret: str) -> Bearer | None:
    """Who a token stands for; None if it is unknown or revoked."""
    shape = _SHAPE.fullmatch(secret)
    if not shape:
        return None
    noted = (token.c.last_used > func.now() - _USE_NOTED_EVERY).label("noted")
    query = select(token.c.id, token.c.digest, token.c.role, noted, _LIMITED)
    row = connection.execute(query.where(token.c.id == shape[1], _IN_FORCE)).first()
    if row is None or not hmac.compare_digest(row.digest, _digest(secret)):
        return None
    if not row.noted:
        connection.execute(update(token).where(token.c.id == row.id).values(last_used=func.now()))
    return Bearer(row.id, row.role, frozenset(get_token(connection, row.id).points) if row.limited else None)


def may_write(connection: Connection, bearer: Bearer, point_id: str) -> bool:
    tie = (
        select(token_point)
        .join(point)
        .where(token_point.c.token_id == bearer.token_id, point.c.id == point_id)
    )
    return connection.execute(tie).first() is not None


def list_tokens(connection: Connection) -> list[TokenInfo]:
    rows = connection.execute(_described().order_by(token.c.created, token.c.id)).mappings()
    return [TokenInfo.model_validate(dict(row)) for row in rows]


def get_token(connection: Connection, token_id: str) -> TokenInfo:
    """By its id, or by the whole token, which the error then does not repeat."""
    token_id = token_id.strip().removeprefix("pqn_").partition("_")[0]
    row = connection.execute(_described().where(token.c.id == token_id)).mappings().first()
    if row is None:
        raise InputError(f"no token has the id {token_id[:12]!r}; `pqnet token list` shows them")
    return TokenInfo.model_validate(dict(row))


def revoke_token(connection: Connection, token_id: str, after: timedelta = timedelta(0)) -> TokenInfo:
    """End a token's life, now or after a while. Revoking again can only bring the end nearer."""
    known = get_token(connection, token_id).id
    end = func.least(token.c.revoked, func.now() + after)
    connection.execute(update(token).where(token.c.id == known).values(revoked=end))
    return get_token(connection, known)


def rotate_token(connection: Connection, token_id: str, grace: timedelta = timedelta(0)) -> IssuedToken:
    """A new token with the rights of an old one, which stays valid for the period of grace."""
    old = revoke_token(connection, token_id, grace)
    if old.limited and not old.points:
        raise InputError(f"the points of token {old.id} have all been deleted; revoke it instead")
    return create_token(connection, old.points, reader=old.role == "reader", name=old.name)


def _described() -> Select[Any]:
    def points_in(ties: Table) -> Any:
        ids = select(point.c.id).join_from(point, ties).where(ties.c.token_id == token.c.id)
        return func.array(ids.order_by(point.c.id).correlate(token).scalar_subquery())

    points = func.array_cat(points_in(token_point), points_in(reader_point))
    public = (column for column in token.c if column is not token.c.digest)
    return select(*public, points.label("points"), _IN_FORCE.label("in_force"), _LIMITED)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
