"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pqnet_schema.errors import InputError


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Through a neighbour file, so that a failure leaves an earlier one as it was."""
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            with path.open("wb") as file:  # a link, pipe or device must not be replaced
                yield file
            return
        partial = path.with_name(f".pqnet-{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
