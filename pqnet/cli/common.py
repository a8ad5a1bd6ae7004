"""Options and output that several commands share."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.console import Console
from rich.progress import Progress

if TYPE_CHECKING:
    from pqnet_schema.periods import Week

_T = TypeVar("_T")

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
    str | None,
    typer.Option(
        "--from",
        metavar="2026-01-06T10:30",
        help="The first of any seven days, or a local time for 7 x 24 hours.",
    ),
]
PeriodOption = Annotated[
    str | None, typer.Option("--period", metavar="2026-Q1", help="A month (2026-03), a quarter or a year.")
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


def track(items: Sequence[_T], /, *, description: str) -> Iterator[_T]:
    """Yield the items under a progress bar that ends with them."""
    with progress() as bar:
        yield from bar.track(items, description=description)


def chosen_week(week: str | None, first_day: str | None) -> "Week | None":
    """The week that `--week` or `--from` names; None if neither is given."""
    from pqnet_central.services import options

    return options.chosen_week(week, first_day)
