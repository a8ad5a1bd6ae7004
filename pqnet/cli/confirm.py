"""The question that a command asks before it deletes anything."""

import sys
from typing import Annotated

import typer

from pqnet.cli.common import err
from pqnet_schema.errors import InputError

YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


def confirm(what_will_go: str, yes: bool) -> None:
    """Return only if `yes` is set or the person answers yes. It writes to stderr, so JSON stays clean."""
    if yes:
        return
    err.print(what_will_go, soft_wrap=True)
    err.print("Go on? [y/N] ", end="")
    if sys.stdin is None or sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was changed; answer yes, or give --yes")
