"""`pqnet token`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, err, print_json
from pqnet.cli.listing import print_listing
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection

app = typer.Typer(help="Create, list, rotate and revoke tokens.", no_args_is_help=True)

TokenId = Annotated[str, typer.Argument(metavar="ID", help="As `pqnet token list` shows it.")]
Output = Annotated[
    Path | None,
    typer.Option(help="Write the token to this file, for its owner alone, instead of printing it."),
]


@app.command()
def create(
    point: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="A point that the agent may write to; repeat for more."),
    ] = None,
    reader: Annotated[bool, typer.Option("--reader", help="A token to read the pages and the API.")] = False,
    name: Annotated[str | None, typer.Option(help="A note on whose it is.")] = None,
    output: Output = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new token. It is stored hashed, so it cannot be shown again.

    If the file of --output already holds a valid token with these rights, that one is kept.
    """
    from pqnet_central.store.tokens import create_token

    with _transaction(data_dir) as connection:
        if output is not None and _holds_token_for(connection, output, point or [], reader):
            err.print(f"{output} already holds such a token.")
            return
        secret = create_token(connection, point or [], reader=reader, name=name).secret
        _save(secret, output)
    if output is None:
        print(secret)


@app.command("list")
def list_(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List the tokens, without their secrets."""
    from pqnet_central.store.tokens import list_tokens

    with _transaction(data_dir) as connection:
        tokens = list_tokens(connection)
    if as_json:
        print_json({"tokens": tokens})
        return
    print_listing(
        ("Id", "Role", "Points", "Name", "Created (UTC)", "Last used", "State", "Ends"),
        (
            (
                t.id,
                t.role,
                t.points,
                t.name,
                t.created,
                t.last_used,
                "valid" if t.in_force else "revoked",
                t.revoked,
            )
            for t in tokens
        ),
    )


@app.command()
def rotate(
    token_id: TokenId,
    grace_hours: Annotated[
        int, typer.Option(min=0, max=24 * 366, help="How long the old token stays valid.")
    ] = 0,
    output: Output = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new token with the rights of an old one, and revoke the old one."""
    from pqnet_central.store.tokens import rotate_token

    with _transaction(data_dir) as connection:
        secret = rotate_token(connection, token_id, timedelta(hours=grace_hours)).secret
        _save(secret, output)
    if output is None:
        print(secret)


@app.command()
def revoke(token_id: TokenId, data_dir: DataDir = None) -> None:
    """Refuse a token from the next request on. Its agent keeps its records until it has a new one."""
    from pqnet_central.store.tokens import revoke_token

    with _transaction(data_dir) as connection:
        revoked = revoke_token(connection, token_id)
    print(f"Token {revoked.id} is revoked.")


@contextmanager
def _transaction(data_dir: Path | None) -> Iterator["Connection"]:
    from pqnet.embedded import open_services

    with open_services(data_dir) as services, services.engine.begin() as connection:
        yield connection


def _holds_token_for(connection: "Connection", path: Path, points: list[str], reader: bool) -> bool:
    from pqnet_central.store.tokens import authenticate, get_token

    bearer = path.is_file() and authenticate(connection, path.read_text(errors="replace").strip())
    if not bearer:
        return False
    held = get_token(connection, bearer.token_id)
    return set(held.points) == set(points) and (held.role == "reader") == reader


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
