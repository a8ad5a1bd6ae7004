"""PostgreSQL refuses to run as root. This finds it another identity when pqnet itself runs as root."""

import logging
import os
import shutil
import stat
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pqnet_schema.errors import ServiceError

if TYPE_CHECKING:
    from pwd import struct_passwd

_SYSTEM_ACCOUNT = "pqnet-postgres"
_NAMESPACE = ("unshare", "--user", "--map-user=65534", "--map-group=65534")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    """How to run a program as that identity: words before its command, and options for `subprocess`."""

    prefix: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)


def account_for(folders: list[Path], programs: Path) -> Account:
    """An identity that owns `folders`, the first of which holds the data, and can run `programs`.

    A user namespace changes nothing on the machine, so it comes first. Containers often forbid one.
    """
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return Account()
    owner = folders[0].stat().st_uid
    if owner == 0 and _namespace_works(folders[0], programs):
        return Account(_NAMESPACE)
    import pwd  # Windows has none

    user = pwd.getpwuid(owner) if owner else _system_account()
    for folder in folders:
        if folder.stat().st_uid != user.pw_uid:
            for path in (folder, *folder.rglob("*")):
                os.chown(path, user.pw_uid, user.pw_gid, follow_symlinks=False)
    for parent in {parent for folder in (*folders, programs) for parent in folder.parents}:
        _let_pass_through(parent, user)
    return Account(options={"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []})


def _namespace_works(data: Path, programs: Path) -> bool:
    probe = [*_NAMESPACE, "test", "-w", str(data), "-a", "-x", str(programs / "postgres")]
    return bool(shutil.which("unshare")) and subprocess.run(probe, capture_output=True).returncode == 0


def _system_account() -> "struct_passwd":
    import pwd

    if _SYSTEM_ACCOUNT not in {user.pw_name for user in pwd.getpwall()}:
        try:
            subprocess.run(
                ["useradd", "--system", "--no-create-home", _SYSTEM_ACCOUNT], check=True, capture_output=True
            )
        except (OSError, subprocess.CalledProcessError):
            raise ServiceError(
                "PostgreSQL does not run as root and no account could be made for it; "
                "run pqnet as an ordinary user, or set PQNET_DATABASE_URL"
            ) from None
        _log.warning("made the system account %s, because PostgreSQL does not run as root", _SYSTEM_ACCOUNT)
    return pwd.getpwnam(_SYSTEM_ACCOUNT)


def _let_pass_through(folder: Path, user: "struct_passwd") -> None:
    found = folder.stat()
    if found.st_uid != user.pw_uid and not found.st_mode & stat.S_IXOTH:
        folder.chmod(found.st_mode | stat.S_IXOTH)
        _log.warning("let other accounts pass through %s (not list it), so that PostgreSQL can", folder)
