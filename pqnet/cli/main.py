"""The `pqnet` command. Only the module of the command asked for is loaded, so `--help` is quick."""

import atexit
import gc
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import Annotated, NoReturn

import typer

from pqnet_schema.errors import InputError, PqnetError

COMMANDS: dict[str, dict[str, str]] = {
    "Try it": {
        "demo": "Run the whole system on a simulated network.",
        "conformance": "Run the standards' test signals through the meter.",
    },
    "Recordings": {
        "inspect": "Show what a recording holds.",
        "measure": "Measure a recording and say who causes its flicker.",
        "agent": "Measure and ship records to the centre.",
    },
    "Store": {
        "network": "Load and show buses, branches and points.",
        "point": "Change, rename or delete a point, or show its history.",
        "import": "Import meter exports or an agent's exported spool.",
        "export": "Export a point's records.",
        "events": "List a point's events, or save them as COMTRADE.",
        "annotate": "Give an event a cause or a note.",
        "conflicts": "List records that contradict stored ones.",
    },
    "Corrections": {
        "imports": "List imports, and undo, shift, move or confirm them.",
        "withdraw": "Delete a point's records of a span of time.",
        "exclude": "Leave times out of the verdicts, with a reason.",
        "audit": "Show who changed what, when and why.",
    },
    "Results": {
        "assess": "Judge a week against the limits.",
        "locate": "Find a week's flicker sources.",
        "survey": "Summarise many points, as a national survey.",
        "campaign": "Load and list the stays of mobile monitors.",
        "report": "Write the report of a point or of the network.",
        "reports": "List issued reports, and release those that are held.",
        "rules": "List, show and load rule sets.",
    },
    "Centre": {
        "serve": "Run the API, pages, worker and scheduler together.",
        "api": "Run the API and pages alone.",
        "worker": "Run a worker alone.",
        "scheduler": "Run the scheduler alone.",
        "token": "Create, list, rotate and revoke tokens.",
        "fleet": "Show which agents are silent or behind.",
        "alerts": "List alerts, and try their receivers.",
        "doctor": "Check a centre or an agent, and name the remedies.",
        "db": "Look after the database: its schema, URL, analysts and TimescaleDB.",
        "backup": "Write the whole store to one file.",
        "restore": "Fill an empty store from a backup.",
        "grafana": "Put the dashboards and alerts into Grafana.",
    },
}
_SUMMARIES = {name: summary for group in COMMANDS.values() for name, summary in group.items()}
_LOAD_MUCH_LATER = {"import", "measure"}


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="pqnet: %(message)s")
    # Unwinding, rather than dying on the spot, lets a command stop the embedded servers.
    for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK")):
        if number and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _terminate)
    # Windows gives redirected output the local code page, which has no Ω and not every name.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    try:
        _load_with_few_collections(sys.argv[1:2])(prog_name="pqnet")
    except PqnetError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except ModuleNotFoundError as error:
        _fail(f"this command needs the package {error.name}, which is not installed", 1)
    except (ValueError, RuntimeError) as error:
        # Such bytes are fine in most paths, so they are refused only where they have to be stored as text.
        garbled = [word for word in sys.argv if re.search("[\udc80-\udcff]", word)]
        if not (garbled and "surrogates not allowed" in str(error)):
            raise
        shown = os.fsencode(garbled[0]).decode(errors="backslashreplace")
        _fail(f"'{shown}' is not UTF-8 text; set the terminal to UTF-8, or rename the file", 2)


def _load_with_few_collections(wanted: Sequence[str]) -> typer.Typer:
    """Modules are many objects and no garbage. Looking for some would cost a fifth of a short command."""
    atexit.register(gc.freeze)  # which spares the interpreter's last search
    gc.disable()
    app = build_app(wanted)
    gc.freeze()
    gc.enable()
    if _LOAD_MUCH_LATER.intersection(wanted):
        gc.set_threshold(100_000)
    return app


def build_app(wanted: Sequence[str] = tuple(_SUMMARIES)) -> typer.Typer:
    """The command tree, with a bare entry for the help page in place of each command that is not wanted."""
    root = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    root.callback()(_pqnet)
    for panel, commands in COMMANDS.items():
        for name, summary in commands.items():
            if name not in wanted:
                root.command(name, help=summary, rich_help_panel=panel)(lambda: None)
                continue
            app: typer.Typer = import_module(f"pqnet.cli.{'import_' if name == 'import' else name}").app
            if len(app.registered_commands) == 1 and not (app.registered_callback or app.registered_groups):
                app.registered_commands[0].name = name
                root.registered_commands += app.registered_commands
            else:
                root.add_typer(app, name=name)
    return root


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pqnet {version('pqnet')}")
        raise typer.Exit


def _pqnet(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A power-quality monitoring network that says who causes the flicker."""


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)


def _fail(message: str, status: int) -> NoReturn:
    print(f"pqnet: {message}", file=sys.stderr)
    sys.exit(status)
