"""The opt-in TCP port of the embedded store, on loopback and for the read-only role alone."""

import json
import re
import socket
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from pqnet.embedded.data_folder import DataFolder
from pqnet_schema.errors import InputError
from pqnet_schema.files import whole_file

LOOPBACK = "127.0.0.1"


def _file(folder: DataFolder) -> Path:
    return folder.path / "analyst-port.json"


@dataclass(frozen=True)
class AnalystPort:
    port: int
    role: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,63}", self.role):
            raise InputError("a role for the port may have only letters, digits, _ and - in its name")
        if not 1024 <= self.port < 65536:
            raise InputError(f"the port must be from 1024 to 65535, not {self.port}")

    @classmethod
    def load(cls, folder: DataFolder) -> Self | None:
        try:
            return cls(**json.loads(_file(folder).read_text(encoding="utf-8")))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, InputError):
            raise InputError(f"{_file(folder)} is damaged; remove it, and open the port again") from None

    def is_free(self) -> bool:
        try:
            socket.create_server((LOOPBACK, self.port)).close()
        except OSError:
            return False
        return True

    @property
    def login_rules(self) -> str:
        """In the form of pg_hba.conf. The cluster's own file trusts every role, on TCP too."""
        return f'local all all trust\nhost postgres "{self.role}" {LOOPBACK}/32 scram-sha-256\n'


def save_analyst_port(folder: DataFolder, wanted: AnalystPort | None) -> None:
    """It holds from the server's next start. None closes the port."""
    if wanted is None:
        _file(folder).unlink(missing_ok=True)
        return
    with whole_file(_file(folder)) as file:
        file.write(json.dumps(asdict(wanted)).encode())
