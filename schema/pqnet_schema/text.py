"""Text files as people save them, and text as spreadsheets must receive it."""

import codecs
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from pqnet_schema.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In the order of preference where several fit equally well.
_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1251", "gb18030", "cp1253", "cp932", "cp949", "cp866")
# What Polish, Czech and Turkish letters turn into in a neighbouring code page.
_SELDOM_IN_WORDS = re.compile("(?<=[A-Za-z])[œŒþÞýÝðÐđ¹³¿£¥¯Ÿ¼¾]|[ŒÞÝ£¯](?=[a-z])")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Text:
    """Decoded text with `\\n` line ends. `guessed` is true for a code page that the file does not state."""

    content: str
    encoding: str
    guessed: bool = False


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file; missing, unreadable, empty and oversized ones get a message that says so."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if len(data) > limit or path.stat().st_size > limit:
                raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def file_name(path: Path) -> str:
    """Its name as text that can be stored: a byte that is not UTF-8 is written as `\\xfe`."""
    return os.fsencode(path.name).decode(errors="backslashreplace")


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_TEXT_BYTES) -> Text:
    return decode_text(read_bytes(path, limit), encoding, name=str(path))


def decode_text(data: bytes, encoding: str | None = None, *, name: str = "the text") -> Text:
    """Decode by byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or the likeliest code page."""
    chosen = marked_encoding(data) or encoding or _unmarked_unicode(data)
    guessed = chosen is None
    chosen = chosen or _likeliest_code_page(data)
    try:
        content = data.decode(chosen)
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: byte {error.start} is not {chosen} text; is the file cut off?") from None
    content = content.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(unicodedata.normalize("NFC", content), chosen, guessed)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark at the start of `data` states."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def printable(text: str) -> str:
    """A name from a file must not steer a terminal, or break a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return letters if letters.isascii() else "".join(c for c in letters if not unicodedata.combining(c))


def folded(text: str) -> str:
    """For comparing names: without case or accents, and with the Turkish dotless ı as i."""
    return unaccented(text.casefold().replace("ı", "i"))


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell: an apostrophe in front of what a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def from_spreadsheet_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell


def _unmarked_unicode(data: bytes) -> str | None:
    head = data[:4096]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _likeliest_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # The evidence is in the few lines with other letters; a sea of digits would drown it.
    sample = b"\n".join(line for line in data.split(b"\n") if not line.isascii())[:65536]
    matches = from_bytes(sample, cp_isolation=list(_CODE_PAGES), threshold=1.0, preemptive_behaviour=False)
    chaos = {page: match.chaos for match in matches for page in match.could_be_from_charset}
    fitting = [page for page in _CODE_PAGES if page in chaos and _decodes(data, page)]

    def strangeness(page: str) -> tuple[float, int]:
        return round(chaos[page], 2), len(_SELDOM_IN_WORDS.findall(sample.decode(page, "replace")))

    return min(fitting, key=strangeness, default="latin-1")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
