"""Reads a network from a MATPOWER, pandapower or OpenDSS file, whichever it is."""

from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from pqnet_central.grids import matpower, opendss, pandapower
from pqnet_central.grids.draft import Draft
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network

_READERS: dict[str, Callable[[Path], Draft]] = {
    ".m": matpower.read_script,
    ".mat": matpower.read_workspace,
    ".json": pandapower.read,
    ".dss": opendss.read,
}


def is_grid_file(path: Path) -> bool:
    return path.suffix.lower() in _READERS


def read_grid(path: Path, warn: Callable[[str], None] = lambda text: None) -> Network:
    """Buses, branches and infeeds that are in service. `warn` is told of everything that was assumed."""
    draft = _READERS[path.suffix.lower()](path)
    if not draft.buses:
        raise InputError(f"{path}: holds no bus in service")
    try:
        network = draft.network()
    except ValidationError as error:
        details = error.errors()[0]
        raise InputError(f"{path}: {draft.describe(details['loc'])}: {details['msg']}") from None
    for note in draft.notes(path.name):
        warn(note)
    return network
