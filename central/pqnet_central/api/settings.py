"""How the API behaves, apart from where it listens."""

from dataclasses import dataclass
from pathlib import Path

DEFAULT_PORT = 8750
DEFAULT_RATE_LIMIT = 600


@dataclass(frozen=True)
class ApiSettings:
    require_reader: bool = True
    """False lets requests from this machine read without a credential."""
    rate_limit: int = DEFAULT_RATE_LIMIT
    """Batches a minute for each token; 0 for no limit."""
    data_dir: Path | None = None
    """Accepted for programs that give it; the API keeps no files."""
