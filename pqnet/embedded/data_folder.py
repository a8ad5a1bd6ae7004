"""The folder in which the embedded servers live."""

import hashlib
import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from platformdirs import user_data_path

from pqnet_schema.errors import InputError, ServiceError

# A socket's whole path must fit 104 bytes, and the URLs and server options that carry it take no escapes.
_FIT_FOR_SOCKETS = re.compile(r"[\w./-]{1,70}", re.ASCII)


@dataclass(frozen=True)
class DataFolder:
    path: Path

    @classmethod
    def locate(cls, given: Path | str | None) -> Self:
        path = Path(given or os.environ.get("PQNET_DATA_DIR") or user_data_path("pqnet"))
        return cls(path.expanduser().resolve())

    def private(self, name: str) -> Path:
        """A subfolder that only its owner can enter, made if need be."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.path / name).mkdir(mode=0o700, exist_ok=True)
        except FileExistsError as error:
            raise InputError(
                f"cannot use {self.path} as the data folder: {error.filename} is a file"
            ) from None
        except OSError as error:
            raise InputError(f"cannot use {self.path} as the data folder: {error.strerror}") from None
        return self.path / name

    def socket_folder(self, server: str) -> Path:
        """A folder closed to other users: whoever can reach a server's socket is trusted by it."""
        folder = self.private(f"{server}-socket")
        if not _FIT_FOR_SOCKETS.fullmatch(str(self.path)):
            digest = hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]
            owner = folder.stat().st_uid
            folder = Path("/tmp") / f"pqnet-{server}-{digest}"
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if not stat.S_ISDIR(found.st_mode) or found.st_uid not in (os.geteuid(), owner):
                raise ServiceError(f"{folder} belongs to another user; remove it")
        if folder.stat().st_mode & 0o077:
            folder.chmod(0o700)
        return folder
