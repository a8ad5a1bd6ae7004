"""The cells of an XLSX workbook, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook

from pqnet_schema.errors import InputError

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000  # in the rectangle that a sheet's cells span

_COLUMN = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)\d""")
_ROW = re.compile(rb"""\br\s*=\s*["'][A-Za-z]*(\d{1,20})""")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,20})""")


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_sheets(data: bytes, name: str) -> Iterator[tuple[str, list[list[str]]]]:
    """Each sheet's name and rows, from its first row on."""
    try:
        _check_archive(data, name)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as workbook:
            for sheet in workbook.sheet_names:
                rows = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
                yield sheet, [[_text(cell) for cell in row] for row in rows]
    except InputError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{name}: expected an XLSX workbook, but it is cut off or corrupt ({error})"
        ) from None
    except BaseException as error:
        # The library's panics are of a class that cannot be imported, and that is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{name}: a cell holds an impossible date or number ({error})") from None


def _check_archive(data: bytes, name: str) -> None:
    """The workbook library unpacks without limit and fills every cell of a sheet, so check sizes first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name}: a ZIP archive, but not an XLSX workbook; unpack it or save it as XLSX")
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        for member in archive.infolist():
            with archive.open(member) as part:
                if _cells_spanned(part) > MAX_CELLS:
                    raise InputError(
                        f"{name}: {member.filename} spans more than the limit of {MAX_CELLS:,} cells"
                    )


def _cells_spanned(part: IO[bytes]) -> int:
    rows = columns = strings = 0
    tail = b""
    while chunk := part.read(2**22):
        text = tail + chunk
        rows = max(rows, *map(int, set(_ROW.findall(text))), 0)
        columns = max(columns, *map(_column_number, set(_COLUMN.findall(text))), 1)
        strings = max(strings, *map(int, _STRING_COUNT.findall(text)), 0)
        tail = text[-64:]
    return max(rows * columns, strings)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1][:8]))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # The closing zero keeps 1.234 from being taken for a thousand.
        return str(int(cell)) if cell.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    if isinstance(cell, timedelta):
        return repr(cell / timedelta(days=1))
    return cell.isoformat() if isinstance(cell, datetime | time) else str(cell)
