"""Write a mapping file for a meter's table, for the user to edit."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pqnet_central.importers.formats import MAX_FILE_BYTES, find_file_tables, read_file, widest_header
from pqnet_central.importers.options import checked_options
from pqnet_central.importers.vendors.draft import Described, draft_mapping
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.container import is_pqdif
from pqnet_schema.text import read_bytes


def write_mapping(paths: list[Path], output: str | PathLike[str], **options: Any) -> Path:
    """Write what pqnet makes of the files' columns as a mapping, also for files that it cannot import.

    Parameters
    ----------
    paths : list of Path
        CSV or XLSX files of one meter.
    output : path
        The TOML file to write. It must not exist.
    **options
        The options of `pqnet import`, with underscores.
    """
    chosen = checked_options(options | {"mapping": None})
    tables: list[Described] = []
    settled: dict[str, str] = {}
    for path in paths:
        data = read_bytes(path, MAX_FILE_BYTES)
        found = None if is_pqdif(data) else find_file_tables(data, path.name, None, chosen)
        if found is None or found.records:
            raise InputError(
                f"{path.name}: PQDIF and the record CSV name their own columns, and need no mapping"
            )
        known: list[Described] = [(table.header, layout) for table, layout in found.exports + found.unknown]
        tables += known or [(widest_header(found), None)]
        if not tables[-1][0]:
            raise InputError(f"{path.name}: the file holds no table")
        with suppress(InputError):  # the preview that follows tells the cause
            for reading in read_file(path, replace(chosen, stamps=chosen.stamps or "start")):
                settled |= reading.settled_units
    try:
        with Path(output).open("x", encoding="utf-8") as file:
            file.write(draft_mapping(tables, settled, chosen))
    except FileExistsError:
        raise InputError(f"{output}: exists already, and may hold your edits; name another file") from None
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror})") from None
    return Path(output)
