"""The file that carries a spool to the centre by hand: gzip of a header line, then one batch a line."""

import gzip
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import ValidationError

from pqnet_schema.errors import InputError
from pqnet_schema.wire import MAX_INFLATED_BYTES, Batch, first_fault

_FORMAT = b'{"format":"pqnet-spool",'
_HEADER = _FORMAT + b'"version":1}\n'


def write_export(path: Path, batches: Iterable[bytes]) -> None:
    """Write batches, each already JSON. The file appears under its name only when it is whole and on disk."""
    unfinished = path.with_name(path.name + ".part")
    try:
        with unfinished.open("wb") as file:
            with gzip.GzipFile(filename="", fileobj=file, mode="wb", compresslevel=6) as packed:
                packed.write(_HEADER)
                for batch in batches:
                    packed.write(batch + b"\n")
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        if unfinished.is_file():
            unfinished.unlink()


def is_spool_export(path: Path) -> bool:
    """Whether the file begins like an exported spool."""
    try:
        with gzip.open(path) as packed:
            return packed.read(len(_FORMAT)) == _FORMAT
    except (OSError, EOFError, zlib.error):
        return False


def read_export(path: Path) -> Iterator[Batch]:
    """The batches of an exported spool. Damage may show only at the end, so commit nothing before that."""
    number = 1
    try:
        with gzip.open(path) as packed:
            if packed.readline(len(_HEADER)) != _HEADER:
                raise InputError(f"{path}: not a spool export of version 1; a newer pqnet may read it")
            while line := packed.readline(MAX_INFLATED_BYTES + 1):
                if len(line) > MAX_INFLATED_BYTES:
                    raise InputError(f"{path} batch {number}: larger than {MAX_INFLATED_BYTES:,} bytes")
                yield Batch.model_validate_json(line)
                number += 1
    except ValidationError as error:
        raise InputError(f"{path} batch {number}: {first_fault(error)}") from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} batch {number}: cut off or damaged ({error}); copy it again") from error
