"""How the API behaves, apart from where it listens."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pqnet_schema.errors import InputError

DEFAULT_PORT = 8750
DEFAULT_RATE_LIMIT = 600

_TILE_SERVER = re.compile(r"(https?://(?:[a-z0-9.-]+|\[[0-9a-f:]+\])(?::\d+)?)/\S*", re.IGNORECASE)


@dataclass(frozen=True)
class MapTiles:
    """A server of map tiles: their address with `{z}`, `{x}` and `{y}`, and the credit that it asks for."""

    template: str
    origin: str
    credit: str = ""

    @classmethod
    def from_environment(cls) -> Self | None:
        if not (template := os.environ.get("PQNET_MAP_TILES", "").strip()):
            return None
        server = _TILE_SERVER.fullmatch(template)
        if not server or set(re.findall(r"\{.*?\}", template)) != {"{z}", "{x}", "{y}"}:
            raise InputError("PQNET_MAP_TILES must look like https://tiles.example.org/{z}/{x}/{y}.png")
        return cls(template, server[1], os.environ.get("PQNET_MAP_CREDIT", "").strip())

    def address(self, zoom: int, x: int, y: int) -> str:
        return self.template.replace("{z}", str(zoom)).replace("{x}", str(x)).replace("{y}", str(y))


@dataclass(frozen=True)
class ApiSettings:
    require_reader: bool = True
    """False lets requests from this machine read without a credential."""
    rate_limit: int = DEFAULT_RATE_LIMIT
    """Batches a minute for each token; 0 for no limit."""
    data_dir: Path | None = None
    """Accepted for programs that give it; the API keeps no files."""
    map_tiles: MapTiles | None = field(default_factory=MapTiles.from_environment)
    """None draws the overview's map on a plain ground."""
