"""`pqnet import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pqnet.cli.common import DataDir, JsonFlag, progress
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from pqnet_central.importers.options import ImportOptions

app = typer.Typer()


def _of_point(description: str, **settings: Any) -> Any:
    return typer.Option(help=description, rich_help_panel="The point", **settings)


def _of_file(description: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=description, rich_help_panel="Where a file leaves it open", **settings)


@app.command()
def import_(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV, XLSX, PQDIF or an exported spool.")
    ],
    point: Annotated[str | None, _of_point("Default: the points that the file names.", metavar="ID")] = None,
    nominal_voltage: Annotated[
        float | None, _of_point("Creates the point. Volts as wired: 230 for phase to neutral.", metavar="V")
    ] = None,
    nominal_frequency: Annotated[
        int | None, _of_point("Of a new point (default: as measured, else 50).", metavar="50|60")
    ] = None,
    rules: Annotated[str | None, _of_point("Rule set of a new point (default: en50160).")] = None,
    timezone: Annotated[
        str | None, _of_point("Of a new point, and of a file that states none.", metavar="Europe/Warsaw")
    ] = None,
    wiring: Annotated[
        Literal["phase", "line"] | None,
        _of_point("Which voltages to take (default: those that fit the nominal)."),
    ] = None,
    mapping: Annotated[Path | None, _of_file("A TOML file that says what the columns are.")] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, _of_file("Which end of its interval a stamp marks.")
    ] = None,
    interval: Annotated[
        float | None, _of_file("Length of a row (default: their spacing).", metavar="SECONDS")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _of_file("Order of day, month and year.")
    ] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None, _of_file("Which pass of the hour that repeats in autumn.")
    ] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _of_file("The decimal mark.")] = None,
    encoding: Annotated[str | None, _of_file("Code page of the text.", metavar="cp1250")] = None,
    harmonics: Annotated[
        Literal["percent", "absolute"] | None, _of_file("Unit of harmonics that state none.")
    ] = None,
    phase: Annotated[int | None, _of_file("Phase of columns that name none.", min=1, max=3)] = None,
    source: Annotated[str | None, _of_file("Which of a file's points or instruments to take.")] = None,
    skip_column: Annotated[
        list[str] | None, _of_file("Leave out this column or channel; * is a wildcard.", metavar="NAME")
    ] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show how each column is read; store nothing.")
    ] = False,
    keep_stored: Annotated[
        bool, typer.Option("--keep-stored", help="Set aside what contradicts the store, and import the rest.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Also write the report, to a folder or a file (week.pdf)."),
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Import meter exports, and judge their first seven days.

    Reads Sonel, A. Eberle and Fluke exports, PQDIF and pqnet's own CSV.
    Give all files of a recording together.
    """
    from pqnet_central.importers.options import ImportOptions
    from pqnet_schema.zones import time_zone

    if interval is not None and not 0 < interval < float("inf"):
        raise InputError("--interval should be a number of seconds above 0")
    if point is not None and not point.strip():
        raise InputError("--point should not be empty")
    if preview and report:
        raise InputError("--preview stores nothing, so there is nothing for --report")
    if report and report.exists() and any(path.exists() and report.samefile(path) for path in files):
        raise InputError(f"--report would overwrite {report}, which is being imported; name another file")
    options = ImportOptions(
        point=point and point.strip(),
        source=source,
        nominal_voltage=nominal_voltage,
        nominal_frequency=nominal_frequency,
        wiring=wiring,
        rules=rules and rules.lower(),
        timezone=timezone and str(time_zone(timezone)),
        repeated_hour=repeated_hour,
        date_order=date_order,
        stamps=stamps,
        interval=interval,
        mapping=mapping,
        encoding=encoding,
        decimal=decimal,
        harmonics=harmonics,
        phase=phase,
        skipped_columns=tuple(skip_column or ()),
    )
    if preview:
        _preview(files, options, as_json, data_dir)
    else:
        _import(files, options, keep_stored, report, as_json, data_dir)


def _preview(files: list[Path], options: "ImportOptions", as_json: bool, data_dir: Path | None) -> None:
    """With a point, the whole import is tried and rolled back; without one, no store is needed."""
    from pqnet.cli.import_output import print_preview
    from pqnet_central.importers.formats import read_file
    from pqnet_central.importers.importing import ImportResult, import_files
    from pqnet_central.store.spool_import import is_spool_export

    spools = any(path.is_file() and is_spool_export(path) for path in files)
    if options.point is None and not spools:
        print_preview(
            ImportResult([each for path in files for each in read_file(path, options)], []), as_json
        )
        return
    from pqnet.embedded import open_services

    with open_services(data_dir) as services, services.engine.connect() as connection:
        result = import_files(connection, files, options, keep_stored=True)
        connection.rollback()
    print_preview(result, as_json)


def _import(
    files: list[Path],
    options: "ImportOptions",
    keep_stored: bool,
    report: Path | None,
    as_json: bool,
    data_dir: Path | None,
) -> None:
    from pqnet.cli.import_output import print_import
    from pqnet.embedded import open_services
    from pqnet_central.importers.first_week import judge_first_week
    from pqnet_central.importers.importing import import_files

    with open_services(data_dir) as services, services.engine.begin() as connection, progress() as bar:
        task = bar.add_task("Importing", total=None)
        result = import_files(
            connection,
            files,
            options,
            keep_stored=keep_stored,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
        spans = [(each.point, each.span) for each in result.points if each.span]
        if report and report.suffix and not report.is_dir() and len(spans) > 1:
            raise InputError("the files hold several points, so --report should name a folder")
        try:
            weeks = [judge_first_week(connection, point, span, report) for point, span in spans]
        except InputError as error:
            raise InputError(f"{error}; nothing was imported") from None
    print_import(result, weeks, as_json, data_dir)
