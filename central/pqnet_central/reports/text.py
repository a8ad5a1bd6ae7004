"""Small pieces of wording, and users' names made fit for places that are not pages."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence

from pqnet_central.analysis.compliance import names

# Control codes, direction overrides, lone surrogates and the two code points that XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+")
_LONGEST_NAME_BYTES = 80


def one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int) -> str:
    """Cut in the middle: names in a series tend to differ at their end."""
    text = one_line(text)
    if len(text) <= most:
        return text
    tail = most // 3
    return f"{text[: most - tail - 1]}…{text[-tail:]}"


def file_name_part(name: str) -> str:
    """`name` as part of a file name. One that had to be changed gets a digest, so two never collide."""
    kept = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", name)).strip("._-")
    kept = kept.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
    if kept == name:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
    return f"{kept}-{digest}".lstrip("-")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str], most: int = 6, last: str = "and") -> str:
    """Items as "a, b and c"; a long list ends in "and 4 more"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return names.listed(items, last)


def sentence(text: str) -> str:
    """With a capital and a full stop. Not for text that starts with a user's name."""
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{seconds:.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours / 24:.1f} days"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)
