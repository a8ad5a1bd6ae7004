"""Options and output that several commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from pqnet_schema.periods import Week

DataDir = Annotated[
    Path | None,
    typer.Option(
        "--data-dir",
        envvar="PQNET_DATA_DIR",
        help="Folder of the embedded store (default: your data folder).",
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
WeekOption = Annotated[str | None, typer.Option("--week", metavar="2026-W02", help="An ISO week.")]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="2026-01-05", help="The first of any seven days.")
]
AnalystRole = Annotated[str, typer.Option("--role", envvar="PQNET_ANALYST_ROLE", help="The read-only role.")]
AnalystPassword = Annotated[
    str,
    typer.Option(
        "--password",
        envvar="PQNET_ANALYST_PASSWORD",
        prompt="Password of the read-only role",
        hide_input=True,
        help="Its password; asked for if neither this nor the variable is given.",
    ),
]


def _console(*, stderr: bool) -> Console:
    # Without markup, a name such as "[bold]" stays text. Piped output is not squeezed into 80 columns.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


out = _console(stderr=False)
err = _console(stderr=True)


def print_json(document: Any) -> None:
    """Strict JSON of plain values, models and dataclasses; NaN becomes null."""
    from pydantic_core import to_json

    print(to_json(document, indent=2, inf_nan_mode="null").decode())


def progress() -> Progress:
    """A progress bar on stderr, shown only on a terminal."""
    return Progress(console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False)


def chosen_week(week: str | None, first_day: str | None) -> "Week | None":
    """The week that `--week` or `--from` names; None if neither is given."""
    from pqnet_schema.periods import Week

    if week is not None and first_day is not None:
        raise InputError("give --week or --from, not both")
    text = first_day if week is None else week
    return None if text is None else Week.parse(text)
