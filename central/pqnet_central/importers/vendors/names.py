"""Column headings taken apart: the words, the statistic, the unit and the phase."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from pqnet_central.importers.column_keys import ColumnKey, Interpretation, in_unit
from pqnet_schema.records import QUANTITIES, Wiring

_BRACKETED_UNIT = re.compile(r"\[([^\]]*)\]|\((k?[va]|ma|hz|%[^)]*|[km]?(?:w|va|var)|-*)\)")
_AVERAGING_TIME = re.compile(r"\b(avg|min|max|maks|inst|sred|chwil)\.? \d+ ?(?:min|ms|s)\b")
_STATISTIC = re.compile(r"\b(?:(min)(?:imum)?|(max|maks)(?:imum)?|avg|average|mean|inst|sred|chwil)\b\.?")
_PHASE = r"(?P<phase>l?[123] ?-? ?l?[123]|l?[123](?:-?[ne])?|[abc](?:-?[nabc])?)"
_ORDER = r"(?P<order>\d\d?)"
_LINE_PAIRS = {"12": 1, "21": 1, "23": 2, "32": 2, "31": 3, "13": 3}


@dataclass(frozen=True)
class Heading:
    words: str  # lower case, without accents, quotes, statistic and unit
    statistic: str  # "_min", "_max", or "" for the interval's own value
    unit: str


@lru_cache(maxsize=8192)
def split_heading(heading: str) -> Heading:
    text = unicodedata.normalize("NFKD", heading).casefold()
    text = "".join(letter for letter in text if not unicodedata.combining(letter) and letter not in "'\"*‘’")
    unit = _BRACKETED_UNIT.search(text)
    text = _AVERAGING_TIME.sub(r"\1", _BRACKETED_UNIT.sub(" ", text).replace("_", " "))
    found = _STATISTIC.search(text)
    statistic = "_min" if found and found[1] else "_max" if found and found[2] else ""
    words = " ".join(_STATISTIC.sub(" ", text).split())
    return Heading(words, statistic, (unit[1] or unit[2] or "").strip() if unit else "")


class Vocabulary:
    """A vendor's headings: for each quantity, a pattern in which <phase> and <order> stand for themselves."""

    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._patterns = [
            (quantity, re.compile(each.replace("<phase>", _PHASE).replace("<order>", _ORDER)))
            for quantity, alternatives in patterns.items()
            for each in alternatives.split(" || ")
        ]

    def interpret(self, heading: str, default_phase: int = 1) -> Interpretation | None:
        parts = split_heading(heading)
        for stem, pattern in self._patterns:
            found = pattern.fullmatch(parts.words)
            quantity = QUANTITIES.get(stem + parts.statistic) if found else None
            if not found or not quantity:
                continue
            groups = found.groupdict()
            order = int(groups["order"]) if groups.get("order") else None
            phase, wiring = _conductors(groups["phase"]) if groups.get("phase") else (default_phase, None)
            meaning = ColumnKey(quantity.name, phase if quantity.per_phase else None, order).wired(wiring)
            between_lines = wiring == "line" and quantity.per_phase and meaning.wiring is None
            if not phase or between_lines or (order is not None and order >= len(quantity.elements)):
                return None
            return in_unit(meaning, parts.unit)
        return None


def _conductors(text: str) -> tuple[int, Wiring]:
    digits = "".join(re.findall("[123]", text.translate(str.maketrans("abc", "123"))))
    return (int(digits), "phase") if len(digits) == 1 else (_LINE_PAIRS.get(digits, 0), "line")
