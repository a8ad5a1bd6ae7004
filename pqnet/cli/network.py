"""`pqnet network`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.point import DryRun, Reason, Since, print_lines

app = typer.Typer(help="Load and show buses, branches and points.", no_args_is_help=True)


@app.command()
def load(
    file: Annotated[
        Path, typer.Argument(help="TOML, a sheet (CSV, XLSX), or a MATPOWER, pandapower or OpenDSS grid.")
    ],
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove buses, branches and infeeds that the file does not list.")
    ] = False,
    encoding: Annotated[str | None, typer.Option(help="The code page of a file that is not Unicode.")] = None,
    start: Since = None,
    reason: Reason = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Load buses, branches, infeeds and points. Loading again replaces entries, and names each change."""
    from pqnet.embedded import open_services
    from pqnet_central.services.network import load_network_file

    with open_services(data_dir) as services:
        changes = load_network_file(
            services.engine, file, prune=prune, encoding=encoding, start=start, reason=reason, dry_run=dry_run
        )
    print_lines(changes, as_json, changes.notes)


@app.command()
def export(
    file: Annotated[
        Path | None, typer.Argument(help="A .csv or .xlsx file (default: standard output).")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The same as FILE.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Write the points as a sheet, which you can edit and load again."""
    from pqnet.embedded import open_services
    from pqnet_central.services.network import export_sites

    with open_services(data_dir) as services:
        sheet = export_sites(services.engine, file or output)
    if not (file or output):
        sys.stdout.buffer.write(sheet)


@app.command()
def show(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List the points. With --json, the whole network."""
    from pqnet.embedded import open_services
    from pqnet_central.services.network import show_network

    with open_services(data_dir) as services:
        network = show_network(services.engine)
    if as_json:
        print_json(network.model_dump(by_alias=True, exclude_none=True))
        return
    table = Table("point", "nominal", "bus", "branch or feeder", "rules", "time zone", box=None)
    for point in network.points:
        nominal = f"{point.nominal_voltage:g} V, {point.nominal_frequency} Hz"
        table.add_row(point.id, nominal, point.bus, point.branch or point.feeder, point.rules, point.timezone)
    out.print(table if network.points else "No points yet: `pqnet network load FILE` adds them.")
    out.print(f"{len(network.buses)} buses, {len(network.branches)} branches, {len(network.infeeds)} infeeds")
