"""Doubts about the columns that were not read, and what each of them seems to hold."""

import hashlib
import re
from collections.abc import Iterator, Sequence

from pqnet_central.analysis.compliance.names import list_quantities
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ParsedFile
from pqnet_schema.doubts import Doubt, DoubtKind
from pqnet_schema.text import unaccented

_MOST_NAMED = 6
# Headings are cut into lower-case words and numbers first: `Har9_Va` is `har 9 va`. The first match counts.
_NOT_JUDGED = re.compile(
    r"\b(min\w*|max\w*|peak|crest|angle|phi|cos\w*|pf|power|energy|[km]?w|[km]?wh|k?varh?|kva|date|time|temp\w*"
    r"|batt\w*|flag\w*|status|neutral|ng|npe|pe|dc|interharm\w*|ih|pinst|ifl|nominal|zero|u 0)\b"
)
_CURRENT = re.compile(
    r"\b(i|i[abcl]|irms|arms|thdi|ithd|ih\w*|amp\w*|curr\w*|corr\w*|courant|strom|prad|akim|proud)\b"
)
_RESEMBLES = {
    "plt": r"plt",
    "pst": r"pst|flick|flik|parpadeo|migot|kirpi",
    "u_thd": r"thd|\bdht\b|distor|klirr",
    "u_harmonics": r"\bh?arm[oó]n|\bharm?\b|\b[uv]?[hf]d? \d|oberschw",
    "u_unbalance": r"[ui][nm]bal|\b[uv]?unb\b|a?s[iy]m+etr|"
    r"dese?quil|squilib|dengesiz|\bvuf\b|\bu 2 u 1\b|neg\w* seq",
    "frequency": r"fre[qkc]|czest|kmito|\bhz\b|^f$",
    "u_rms": r"volt|tens[ia]|spann|napi|napat|napet|gerilim|feszul|напр|电压|電圧|"
    r"\b([uv]|k?v|[uv](rms|eff|avg|[abcl]n?|ab|bc|ca))\b",
}


def resembles(heading: str) -> str | None:
    """The judged quantity that a column with this heading may hold."""
    plain = unaccented(heading)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", plain.replace("ı", "i").lower()))
    if _NOT_JUDGED.search(words):
        return None
    quantity = next((name for name, pattern in _RESEMBLES.items() if re.search(pattern, words)), None)
    if _CURRENT.search(words):
        return {"u_thd": "i_tdd", "u_harmonics": "i_harmonics"}.get(quantity or "")
    return quantity


def layout_digest(reading: ParsedFile) -> str:
    """The same for files that have the same headings."""
    names = sorted({column.name for column in reading.columns})
    return hashlib.sha256("\n".join(names).encode(errors="replace")).hexdigest()[:16]


def unread_doubts(reading: ParsedFile, options: ImportOptions) -> Iterator[Doubt]:
    """A column that the user skipped, or that the reader knows and leaves out, blocks no pass."""
    read = {column.name for column in reading.columns if column.used}
    groups: dict[tuple[str | None, bool], list[str]] = {}
    for column in reading.columns:
        skipped = options.skips(column.name)
        if column.name not in read and column.count != 0 and (skipped or column.meaning == "not imported"):
            groups.setdefault((None if skipped else resembles(column.name), skipped), []).append(column.name)
    for (quantity, skipped), names in groups.items():
        text = f"Columns {'skipped on request' if skipped else 'not read'}: {_named(names)}."
        if quantity:
            text += f" They may hold {list_quantities([quantity])}: use --mapping or --skip-column."
        yield Doubt(
            kind=DoubtKind.UNREAD_COLUMN,
            text=text,
            quantities=(quantity,) if quantity else (),
            file=reading.file,
            blocks_pass=bool(quantity),
        )


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(repr(name[:60]) for name in names[:_MOST_NAMED]) + more
