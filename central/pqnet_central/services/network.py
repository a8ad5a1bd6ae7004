"""Load and show the network: buses, branches, infeeds and points."""

import re
from dataclasses import asdict, dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from pqnet_central.grids.files import is_grid_file, read_grid
from pqnet_central.grids.sheets.points import sites_sheet
from pqnet_central.grids.sheets.reader import SHEET_SUFFIXES, read_sheet_network
from pqnet_central.store.network import Tally, load_network, store_network
from pqnet_central.store.rules import rule_names
from pqnet_schema.errors import InputError
from pqnet_schema.files import whole_file
from pqnet_schema.network import Network
from pqnet_schema.network_file import read_network
from pqnet_schema.text import read_bytes


@dataclass(frozen=True)
class NetworkChanges:
    """What loading a file changed. `notes` say what had to be assumed."""

    tallies: dict[str, Tally]  # by buses, branches, infeeds and points
    notes: list[str]
    pruned: bool
    describes_grid: bool

    @property
    def lines(self) -> list[str]:
        """The changes in words, such as "points: 2 added"."""
        lines = []
        for kind, tally in self.tallies.items():
            counts = [
                f"{count} {what}" for what, count in asdict(tally).items() if count and what != "absent"
            ]
            if tally.absent and kind != "points" and (self.pruned or self.describes_grid):
                fate = "removed" if self.pruned else "not in the file (--prune removes them)"
                counts.append(f"{tally.absent} {fate}")
            if counts:
                lines.append(f"{kind}: {', '.join(counts)}")
        return lines

    def to_dict(self) -> dict[str, Any]:
        """What `pqnet network load --json` prints."""
        return {kind: asdict(tally) for kind, tally in self.tallies.items()}


def load_network_file(
    engine: Engine, path: str | PathLike[str], *, prune: bool = False, encoding: str | None = None
) -> NetworkChanges:
    """Store a file's network. Loading again updates it; points are never removed.

    Parameters
    ----------
    engine : Engine
        The store.
    path : path
        A network file (TOML), a sheet (CSV, XLSX), or a MATPOWER, pandapower or OpenDSS grid.
    prune : bool
        Remove buses, branches and infeeds that the file does not list.
    encoding : str, optional
        The code page of a file that is not Unicode.

    Returns
    -------
    NetworkChanges
    """
    file = Path(path)
    notes: list[str] = []
    with engine.begin() as connection:
        if is_grid_file(file):
            network = read_grid(file, warn=notes.append)
        else:
            known, rule_sets = load_network(connection), rule_names(connection)
            is_sheet = file.suffix.lower() in SHEET_SUFFIXES and not _is_toml(file)
            read = partial(read_sheet_network, warn=notes.append) if is_sheet else read_network
            network = read(file, known=known, rule_sets=rule_sets, encoding=encoding)
        tallies = store_network(connection, network, prune=prune)
    return NetworkChanges(tallies, notes, prune, bool(network.branches))


def _is_toml(file: Path) -> bool:
    """A network file may have any name, such as network.txt."""
    tables = rb"(?im)^\W*\[\[ *(point|bus|branch|infeed|switching) *\]\]|^(point|bus) *= *\["
    return bool(re.search(tables, read_bytes(file).replace(b"\0", b"")))


def export_sites(engine: Engine, output: str | PathLike[str] | None = None) -> bytes:
    """The points as the sheet that `load_network_file` reads. `output` is a CSV or XLSX file for it."""
    path = None if output is None else Path(output)
    if path and path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path.name}: the sheet of sites is written as .csv or .xlsx")
    sheet = sites_sheet(show_network(engine).points, workbook=bool(path and path.suffix.lower() == ".xlsx"))
    if path:
        with whole_file(path) as file:
            file.write(sheet)
    return sheet


def show_network(engine: Engine) -> Network:
    """The stored network, with its impedances per unit of `Network.base_mva`."""
    with engine.connect() as connection:
        return load_network(connection)
