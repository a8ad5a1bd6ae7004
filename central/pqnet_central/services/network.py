"""Load and show the network: buses, branches, infeeds and points."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from sqlalchemy import Engine

from pqnet_central.analysis.settings import SettingChange
from pqnet_central.grids.files import is_grid_file, read_grid
from pqnet_central.grids.sheets.points import sites_sheet
from pqnet_central.grids.sheets.reader import SHEET_SUFFIXES, read_sheet_network
from pqnet_central.services.point_settings import DRY_RUN, ChangedSettings, record_changes, setting_span
from pqnet_central.services.records import Time
from pqnet_central.store.audit import log_change
from pqnet_central.store.network import Tally, load_network, lock_network, store_network
from pqnet_central.store.rules import rule_names
from pqnet_schema.errors import InputError
from pqnet_schema.files import whole_file
from pqnet_schema.network import Branch, Bus, Network, Switching
from pqnet_schema.network_file import read_network
from pqnet_schema.text import read_bytes


@dataclass(frozen=True)
class NetworkChanges:
    """What loading a file changed. `notes` say what had to be assumed."""

    tallies: dict[str, Tally]  # by buses, branches, infeeds and points
    notes: list[str]
    pruned: bool
    describes_grid: bool
    settings: ChangedSettings = field(default_factory=ChangedSettings)
    grid: list[str] = field(default_factory=list)  # each change to a stored bus, branch, infeed or state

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
        lines += [*self.grid, *self.settings.change_lines]
        changes = [change for own in self.settings.changes.values() for change in own]
        if any(change.is_reset for change in changes):
            lines.append(
                "Keys that the file leaves out go back to their default; `pqnet point set` keeps them."
            )
            if self.settings.number:
                lines.append(f"To bring them back: pqnet point restore {self.settings.number} --only-reset")
        elif changes and self.settings.number:
            lines.append(f"To bring the old settings back: pqnet point restore {self.settings.number}")
        return lines + [DRY_RUN] * self.settings.dry_run

    def to_dict(self) -> dict[str, Any]:
        """What `pqnet network load --json` prints."""
        tallies = {kind: asdict(tally) for kind, tally in self.tallies.items()}
        return tallies | self.settings.to_dict() | {"grid_changes": self.grid, "notes": self.notes}


def load_network_file(
    engine: Engine,
    path: str | PathLike[str],
    *,
    prune: bool = False,
    encoding: str | None = None,
    start: Time | None = None,
    reason: str | None = None,
    dry_run: bool = False,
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
    start : str, date or datetime, optional
        The points' new settings hold only from then. Without an offset, in each point's time zone.
    reason : str, optional
        For the history and the audit trail.
    dry_run : bool
        Say what would change, and store nothing.

    Returns
    -------
    NetworkChanges
    """
    file = Path(path)
    notes: list[str] = []
    with engine.connect() as connection:
        lock_network(connection)
        known = load_network(connection)
        if is_grid_file(file):
            network = read_grid(file, warn=notes.append)
        else:
            rule_sets = rule_names(connection)
            is_sheet = file.suffix.lower() in SHEET_SUFFIXES and not _is_toml(file)
            read = partial(read_sheet_network, warn=notes.append) if is_sheet else read_network
            network = read(file, known=known, rule_sets=rule_sets, encoding=encoding)
        tallies = store_network(
            connection, network, prune=prune, span=lambda point: setting_span(point.timezone, start)
        )
        now, before = load_network(connection), {point.id: point for point in known.points}
        points = [(before.get(point.id), point) for point in now.points]
        settings = record_changes(connection, "network load", reason, points, dry_run)
        if grid := list(_grid_changes(known, now)):
            if start is not None:
                raise InputError(f"--from is for points' settings, but the file also changes {grid[0]}")
            log_change(connection, "network load", None, "; ".join(grid), reason=reason)
        if not dry_run:
            connection.commit()
    return NetworkChanges(tallies, notes + settings.notes, prune, bool(network.branches), settings, grid)


def _grid_entries(network: Network) -> dict[str, dict[str, Any]]:
    kinds: dict[str, Sequence[Bus | Branch | Switching]]
    kinds = {"bus": network.buses, "branch": network.branches, "switching": network.switching}
    entries = {f"{kind} {each.id}": each.model_dump(by_alias=True) for kind in kinds for each in kinds[kind]}
    at_bus = Counter[str]()
    for infeed in network.infeeds:
        at_bus[infeed.bus] += 1
        entries[f"infeed {at_bus[infeed.bus]} at {infeed.bus}"] = infeed.model_dump()
    return entries


def _grid_changes(before: Network, after: Network) -> Iterator[str]:
    """What is only added is counted, not named."""
    now = _grid_entries(after)
    for name, old in _grid_entries(before).items():
        if name not in now:
            yield f"{name}: removed"
            continue
        for key, new in now[name].items():
            if new != old[key]:
                yield f"{name}: {SettingChange(key, old[key], new).text()}"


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
