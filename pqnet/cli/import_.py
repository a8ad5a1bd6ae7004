"""`pqnet import`."""

from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pqnet.cli.common import DataDir, JsonFlag, err, print_json, progress

if TYPE_CHECKING:
    from sqlalchemy import Engine

app = typer.Typer()


def _of_point(description: str, **settings: Any) -> Any:
    return typer.Option(help=description, rich_help_panel="The point", **settings)


def _of_file(description: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=description, rich_help_panel="Where a file leaves it open", **settings)


def _of_meter(description: str, **settings: Any) -> Any:
    return typer.Option(help=description, rich_help_panel="Corrections", **settings)


def _of_folder(description: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=description, rich_help_panel="Folders", **settings)


@app.command()
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="CSV, XLSX, PQDIF, an exported spool; or a folder or a zip."),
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
    voltage_ratio: Annotated[
        str | None, _of_meter("For secondary volts: the transformer's ratio.", metavar="20000/100")
    ] = None,
    current_ratio: Annotated[str | None, _of_meter("For secondary amperes.", metavar="400/5")] = None,
    clock_offset: Annotated[
        str | None, _of_meter("Add this to the file's times: d, h, min, s.", metavar="-1h")
    ] = None,
    exclude: Annotated[
        str | None, _of_meter("Take flags that come without values as exclusions.", metavar="REASON")
    ] = None,
    watch: Annotated[bool, _of_folder("Go on, and import each file that arrives.", "--watch")] = False,
    again: Annotated[bool, _of_folder("Also take files whose import was undone.", "--again")] = False,
    workers: Annotated[int | None, _of_folder("Processes (default: the cores, up to 3).", min=1)] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show how each column is read; store nothing.")
    ] = False,
    write_mapping: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Preview, and write what was read and left as a mapping to edit."),
    ] = None,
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

    Reads meters' tables with headings in ten languages, PQDIF and pqnet's own CSV.
    Give all files of a recording together. In a folder, each file goes to the point whose `files` it fits.
    """
    from pqnet.cli.import_output import print_import
    from pqnet_central.services.folder_import import needs_sorting
    from pqnet_central.services.importing import import_files

    options: dict[str, Any] = {
        "source": source,
        "nominal_voltage": nominal_voltage,
        "nominal_frequency": nominal_frequency,
        "wiring": wiring,
        "rules": rules,
        "timezone": timezone,
        "repeated_hour": repeated_hour,
        "date_order": date_order,
        "stamps": stamps,
        "interval": interval,
        "mapping": mapping,
        "encoding": encoding,
        "decimal": decimal,
        "harmonics": harmonics,
        "phase": phase,
        "skip_column": skip_column,
        "voltage_ratio": voltage_ratio,
        "current_ratio": current_ratio,
        "clock_offset": clock_offset,
        "exclude": exclude,
    }
    if write_mapping:
        from pqnet_central.services import mapping_draft

        mapping_draft.write_mapping(files, write_mapping, **options)
        err.print(f"Wrote {write_mapping}. Edit it, and import with --mapping.", soft_wrap=True)
    preview = preview or write_mapping is not None
    with ExitStack() as stack:

        @cache
        def open_engine() -> "Engine":
            from pqnet.embedded import open_services

            return stack.enter_context(open_services(data_dir)).engine

        options |= {"preview": preview, "keep_stored": keep_stored, "report": report}
        if watch or needs_sorting(open_engine, files, point, **options):
            from pqnet.cli.import_folder import run_folder

            options |= {"watch": watch, "again": again, "workers": workers, "as_json": as_json}
            run_folder(open_engine(), files, point, **options)
            return
        bar = stack.enter_context(progress())
        task = bar.add_task("Importing", total=None)
        result = import_files(
            open_engine,
            files,
            point,
            data_dir=data_dir,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            **options,
        )
    if as_json:
        print_json(result.to_dict())
    else:
        print_import(result)
