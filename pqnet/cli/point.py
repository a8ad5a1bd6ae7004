"""`pqnet point`."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Protocol

import typer

from pqnet.cli.common import DataDir, JsonFlag, err, out, print_json
from pqnet.cli.confirm import YesFlag, confirm
from pqnet_schema.errors import InputError

app = typer.Typer(help="Change, rename and delete points, and show their history.", no_args_is_help=True)

PointId = Annotated[str, typer.Argument(metavar="ID", help="The point's id.")]
Reason = Annotated[str | None, typer.Option(help="Why; kept in the audit trail.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would change, and store nothing.")]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="2026-03-02", help="The settings hold from this local day or time."),
]


class _Told(Protocol):
    @property
    def lines(self) -> list[str]: ...

    def to_dict(self) -> dict[str, Any]: ...


def print_lines(result: _Told, as_json: bool, notes: Sequence[str] = ()) -> None:
    """Lines are not wrapped, so that the commands in them can be copied."""
    if as_json:
        print_json(result.to_dict())
    else:
        out.print("\n".join(result.lines), soft_wrap=True)
    for note in notes:
        err.print(note, soft_wrap=True)


def _settings(words: Sequence[str]) -> dict[str, str]:
    """From `key=value`, `--key=value` and `--key value`. A `--key` with no value is a switch."""
    left, settings = list(words), {}
    while left:
        word = left.pop(0)
        key, equals, value = word.removeprefix("--").partition("=")
        if not equals and not word.startswith("--"):
            raise InputError(f"{word!r} is no setting; write KEY=VALUE, and quote a value that has spaces")
        if not equals and left and not left[0].startswith("--"):
            value = left.pop(0)
        elif not equals and key not in ("islanded", "generating"):
            raise InputError(f"{word} needs a value; `{key}=` puts it back to its default")
        elif not equals:
            value = "yes"
        if key in settings:
            raise InputError(f"{key} is given twice")
        settings[key] = value
    return settings


@app.command("set", context_settings={"ignore_unknown_options": True})
def set_(
    point: PointId,
    settings: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="Keys of the network file, such as timezone=Europe/Warsaw or --timezone Europe/Warsaw. "
            "KEY= is the default.",
        ),
    ],
    start: Since = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="2027-01-01", help="They hold until this local day or time.")
    ] = None,
    reason: Reason = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Change some of a point's settings, and keep the others."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_settings import set_point

    given = _settings(settings)
    with open_services(data_dir) as services:
        result = set_point(
            services.engine, point, given, start=start, end=end, reason=reason, dry_run=dry_run
        )
    print_lines(result, as_json, result.notes)


@app.command()
def history(point: PointId, as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """Show a point's settings with their dates, and every change of them."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_settings import point_history

    with open_services(data_dir) as services:
        print_lines(point_history(services.engine, point), as_json)


@app.command()
def restore(
    number: Annotated[int, typer.Argument(help="The change's number in the history.")],
    point: Annotated[str | None, typer.Option(metavar="ID", help="Only for this point.")] = None,
    keys: Annotated[list[str] | None, typer.Option("--key", help="Only this key; may be repeated.")] = None,
    only_reset: Annotated[
        bool, typer.Option("--only-reset", help="Only the keys that the change put back to their default.")
    ] = False,
    reason: Reason = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Bring back the settings that a change replaced."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_settings import restore_settings

    with open_services(data_dir) as services:
        result = restore_settings(
            services.engine,
            number,
            point=point,
            keys=keys or (),
            only_reset=only_reset,
            reason=reason,
            dry_run=dry_run,
        )
    print_lines(result, as_json, result.notes)


@app.command()
def rename(
    old: Annotated[str, typer.Argument(help="The point's id.")],
    new: Annotated[str, typer.Argument(help="Its new id.")],
    reason: Reason = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Give a point another id. It keeps all it has, and agents may go on sending under the old one."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_ids import rename_point

    with open_services(data_dir) as services:
        print_lines(rename_point(services.engine, old, new, reason=reason), as_json)


@app.command()
def forget(
    old: Annotated[str, typer.Argument(help="An id that a point had before a rename.")],
    reason: Reason = None,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Free a former id for another point. Asks first."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_ids import forget_former_id

    with open_services(data_dir) as services:
        print_lines(forget_former_id(services.engine, old, partial(confirm, yes=yes), reason=reason), as_json)


@app.command()
def delete(
    point: PointId,
    reason: Reason = None,
    yes: YesFlag = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Delete a point with its records, results and reports. Says what will go, and asks first."""
    from pqnet.embedded import open_services
    from pqnet_central.services.point_ids import delete_point

    with open_services(data_dir) as services:
        print_lines(delete_point(services.engine, point, partial(confirm, yes=yes), reason=reason), as_json)
