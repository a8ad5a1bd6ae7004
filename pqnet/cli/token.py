"""`pqnet token`."""

from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, err, print_json
from pqnet.cli.listing import print_listing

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
        typer.Option(
            metavar="ID",
            help="A point that the agent may write to, or that the reader may see; repeat for more.",
        ),
    ] = None,
    reader: Annotated[
        bool,
        typer.Option(
            "--reader", help="A token to read the pages and the API: of all points, or only those given."
        ),
    ] = False,
    name: Annotated[str | None, typer.Option(help="A note on whose it is.")] = None,
    output: Output = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new token. It is stored hashed, so it cannot be shown again.

    If the file of --output already holds a valid token with these rights, that one is kept.
    """
    from pqnet.embedded import open_services
    from pqnet_central.services.tokens import create_token

    with open_services(data_dir) as services:
        token = create_token(services.engine, point or [], reader=reader, name=name, output=output)
    if token is None:
        err.print(f"{output} already holds such a token.")
    elif output is None:
        print(token.secret)


@app.command("list")
def list_(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List the tokens, without their secrets."""
    from pqnet.embedded import open_services
    from pqnet_central.services.tokens import list_tokens

    with open_services(data_dir) as services:
        tokens = list_tokens(services.engine)
    if as_json:
        print_json({"tokens": tokens})
        return
    print_listing(
        ("Id", "Role", "Points", "Name", "Created (UTC)", "Last used", "State", "Ends"),
        (
            (
                t.id,
                t.role,
                "all" if t.role == "reader" and not t.limited else t.points,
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
    from pqnet.embedded import open_services
    from pqnet_central.services.tokens import rotate_token

    with open_services(data_dir) as services:
        secret = rotate_token(services.engine, token_id, grace_hours=grace_hours, output=output).secret
    if output is None:
        print(secret)


@app.command()
def revoke(token_id: TokenId, data_dir: DataDir = None) -> None:
    """Refuse a token from the next request on. Its agent keeps its records until it has a new one."""
    from pqnet.embedded import open_services
    from pqnet_central.services.tokens import revoke_token

    with open_services(data_dir) as services:
        revoked = revoke_token(services.engine, token_id)
    print(f"Token {revoked.id} is revoked.")
