"""`pqnet network`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from pqnet.cli.common import DataDir, JsonFlag, err, out, print_json

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from pqnet_schema.network import Network

app = typer.Typer(help="Load and show buses, branches and points.", no_args_is_help=True)


@app.command()
def load(
    file: Annotated[Path, typer.Argument(help="A network file (TOML), or a MATPOWER or pandapower grid.")],
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove buses, branches and infeeds that the file does not list.")
    ] = False,
    encoding: Annotated[str | None, typer.Option(help="The code page of a file that is not Unicode.")] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Load buses, branches, infeeds and points. Loading again updates them; points are never removed."""
    from pqnet.embedded import open_services
    from pqnet_central.store.network import store_network

    with open_services(data_dir) as services, services.engine.begin() as connection:
        network = _read(connection, file, encoding)
        tallies = store_network(connection, network, prune=prune)
    if as_json:
        print_json({kind: asdict(tally) for kind, tally in tallies.items()})
        return
    describes_grid = bool(network.branches)
    for kind, tally in tallies.items():
        counts = [f"{count} {what}" for what, count in asdict(tally).items() if count and what != "absent"]
        if tally.absent and kind != "points" and (prune or describes_grid):
            counts.append(
                f"{tally.absent} " + ("removed" if prune else "not in the file (--prune removes them)")
            )
        if counts:
            out.print(f"{kind}: {', '.join(counts)}")


@app.command()
def show(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List the points. With --json, the whole network."""
    from pqnet.embedded import open_services
    from pqnet_central.store.network import load_network

    with open_services(data_dir) as services, services.engine.connect() as connection:
        network = load_network(connection)
    if as_json:
        print_json(network.model_dump(by_alias=True, exclude_none=True))
        return
    table = Table("point", "nominal", "bus", "branch or feeder", "rules", "time zone", box=None)
    for point in network.points:
        nominal = f"{point.nominal_voltage:g} V, {point.nominal_frequency} Hz"
        table.add_row(point.id, nominal, point.bus, point.branch or point.feeder, point.rules, point.timezone)
    out.print(table if network.points else "No points yet: `pqnet network load FILE` adds them.")
    out.print(f"{len(network.buses)} buses, {len(network.branches)} branches, {len(network.infeeds)} infeeds")


def _read(connection: "Connection", file: Path, encoding: str | None) -> "Network":
    from pqnet_central.grids.files import is_grid_file, read_grid
    from pqnet_central.rules.catalogue import rule_names
    from pqnet_central.store.network import load_network
    from pqnet_schema.network_file import read_network

    if is_grid_file(file):
        return read_grid(file, warn=err.print)
    return read_network(
        file, known=load_network(connection), rule_sets=rule_names(connection), encoding=encoding
    )
