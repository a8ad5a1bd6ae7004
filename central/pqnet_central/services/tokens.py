"""Create, list, rotate, revoke and check the tokens of agents and readers."""

import os
import tempfile
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from sqlalchemy import Connection, Engine

from pqnet_central.store import tokens as store
from pqnet_central.store.tokens import Bearer, IssuedToken, TokenInfo
from pqnet_schema.errors import InputError


def create_token(
    engine: Engine,
    points: Sequence[str] = (),
    *,
    reader: bool = False,
    name: str | None = None,
    output: Path | None = None,
) -> IssuedToken | None:
    """Make a token. It is stored hashed, so its secret cannot be shown again.

    Parameters
    ----------
    engine : Engine
        The store.
    points : list of str
        The points that an agent may write to, or the only ones that a reader may see.
    reader : bool
        A token to read the pages and the API. Without `points`, it reads everything.
    name : str, optional
        A note on whose it is.
    output : Path, optional
        Also write the secret to this file, which only its owner can read.

    Returns
    -------
    IssuedToken or None
        None if `output` already holds a valid token with these rights. That one is kept.
    """
    with engine.begin() as connection:
        if output is not None and _holds_token_for(connection, output, points, reader):
            return None
        token = store.create_token(connection, points, reader=reader, name=name)
        _save(token.secret, output)
    return token


def list_tokens(engine: Engine) -> list[TokenInfo]:
    """All tokens without their secrets, oldest first."""
    with engine.connect() as connection:
        return store.list_tokens(connection)


def rotate_token(
    engine: Engine, token_id: str, *, grace_hours: float = 0, output: Path | None = None
) -> IssuedToken:
    """Make a token with the rights of an old one, and revoke the old one.

    Parameters
    ----------
    engine : Engine
        The store.
    token_id : str
        The old token's id.
    grace_hours : float
        How long the old token stays valid, in hours.
    output : Path, optional
        Also write the new secret to this file.
    """
    with engine.begin() as connection:
        token = store.rotate_token(connection, token_id, timedelta(hours=grace_hours))
        _save(token.secret, output)
    return token


def revoke_token(engine: Engine, token_id: str) -> TokenInfo:
    """Refuse the token with this id from the next request on."""
    with engine.begin() as connection:
        return store.revoke_token(connection, token_id)


def identify(engine: Engine, secret: str) -> Bearer | None:
    """Whose token this is; None if it is unknown or revoked. Its use is noted."""
    with engine.begin() as connection:
        return store.authenticate(connection, secret)


def _holds_token_for(connection: Connection, path: Path, points: Sequence[str], reader: bool) -> bool:
    bearer = path.is_file() and store.authenticate(connection, path.read_text(errors="replace").strip())
    if not bearer:
        return False
    held = store.get_token(connection, bearer.token_id)
    rights = (set(points), reader, reader and bool(points))
    return (set(held.points), held.role == "reader", held.limited) == rights


def _save(secret: str, path: Path | None) -> None:
    """Before the commit, so that a file that cannot be written leaves the tokens as they were."""
    if path is None:
        return
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: --output must name an ordinary file")
    if path.exists() and path.read_bytes().strip()[:4] not in (b"", b"pqn_"):
        raise InputError(f"{path} holds something other than a token, so it is not replaced")
    try:
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".token-", delete=False) as file:
            print(secret, file=file, flush=True)
            os.fsync(file.fileno())
        Path(file.name).replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
