"""English sentences put into another language by a catalogue of patterns.

Verdicts and sources are stored with their reasons in English, long before a report is asked for. So a
catalogue is keyed by the English wording, and applied to finished text. docs/reports.md describes its keys.
"""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import count, islice, product

from pqnet_schema.errors import InputError

ENGLISH = "en"
_CATALOGUES = files("pqnet_central.reports") / "languages"
_SLOT = re.compile(r"\{(n|name|file|any|)\}")
_PLACE = re.compile(r"\{(\d*)\}")
_CHOICE = re.compile(r"\[([^\[\]]*)\]")
_NUMBER = re.compile(r"(?<![\w.])(?<!\w-)\d+(?:,\d{3})*(?:\.\d+)?(?!\w|\.\d)")
_ONE_NUMBER = re.compile(r"[-−+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
# What is the same in every language: abbreviations, symbols and units.
_SYMBOL = re.compile(r"[A-Z]+|Plt|Pst|kV|Hz|m?s")
_LETTERS = re.compile(r"[^\W\d_]+")
_FILE_NAME = re.compile(r"(?:(?!: |\. ).)+\.[A-Za-z]\w{1,5}")
_SENTENCE_END = re.compile(r"(?<=[.?]) ")
_LAST_OF_NAMES = re.compile(r"(.+?)( and [\d,]+ more| or one of [\d,]+ more| and )(.*)", re.DOTALL)
_UNKNOWN = "\ue000"  # marks a word that was kept as it is, until the whole sentence is known to match
_DEEPEST, _MOST_READINGS = 60, 8  # they bound the time that a long list takes


def languages() -> list[str]:
    return [ENGLISH, *sorted(each.name.removesuffix(".toml") for each in _CATALOGUES.iterdir())]


@dataclass(frozen=True)
class _Pattern:
    words: Sequence[str]
    """The English before, between and after the slots."""
    slots: Sequence[str]
    translation: str


def variants(key: str) -> list[str]:
    """`point[s] [is|are]` stands for four keys. `[[` and `]]` are the brackets themselves."""
    parts = _CHOICE.split(key.replace("[[", "\0").replace("]]", "\1"))
    choices = [
        [part] if at % 2 == 0 else part.split("|") if "|" in part else ["", part]
        for at, part in enumerate(parts)
    ]
    return ["".join(each).replace("\0", "[[").replace("\1", "]]") for each in product(*choices)]


class Catalogue:
    """One language: its `notice` for a report's footer, its number marks, and its `words`."""

    def __init__(self, text: str) -> None:
        content = tomllib.loads(text)
        self.notice: str = content["notice"]
        self.words: Mapping[str, str] = content["words"]
        self._marks = str.maketrans({".": content["decimal_mark"], ",": content["thousands_mark"]})
        self._capitals: Mapping[str, str] = content.get("capitals", {})
        self.exact: dict[str, str] = {}
        patterns = []
        for key, translation in self.words.items():
            for variant in variants(key):
                if len(parts := _SLOT.split(variant)) == 1:
                    self.exact[variant] = translation
                else:
                    patterns.append(_Pattern(parts[::2], parts[1::2], translation))
        # The pattern that says most is tried first.
        self.patterns = sorted(patterns, key=lambda each: -sum(map(len, each.words)))

    def numbers(self, text: str) -> str:
        return _NUMBER.sub(lambda number: number[0].translate(self._marks), text)

    def with_initial(self, text: str, *, capital: bool) -> str:
        first = _LETTERS.match(text)
        if first is None or _SYMBOL.fullmatch(first[0]):
            return text
        small = {big: little for little, big in self._capitals.items()}
        initial = (
            self._capitals.get(text[0], text[0].upper()) if capital else small.get(text[0], text[0].lower())
        )
        return initial + text[1:]


@cache
def load_catalogue(language: str) -> Catalogue:
    if language not in languages()[1:]:
        raise InputError(f"there is no catalogue for {language!r}; choose from {', '.join(languages())}")
    return Catalogue((_CATALOGUES / f"{language}.toml").read_text(encoding="utf-8"))


class Translator:
    """Translates the texts of one document. `names` are its users' own words, which stay as they are.

    A sentence that matches no pattern stays in English as a whole, and is noted in `missing`.
    """

    def __init__(self, catalogue: Catalogue, names: Collection[str] = ()) -> None:
        self.catalogue, self._names = catalogue, names
        self._misleading = [name for name in names if ". " in name or " and " in name]
        self.missing: set[str] = set()
        self._known: dict[str, str | None] = {}

    def __call__(self, text: str) -> str:
        if text in self._names:
            return text
        done = []
        while text:
            ends = [*(end.start() for end in _SENTENCE_END.finditer(self._masked(text))), len(text)]
            # A full stop in a person's words ends no sentence, so one may take several of these parts.
            tries = ((end, self._part(text[:end], 0)) for end in ends)
            end, sentence = next((each for each in tries if each[1] is not None), (ends[0], None))
            if sentence is None:
                self.missing.add(text[:end])
            else:
                self.missing.update(re.findall(f"{_UNKNOWN}(\\w+)", sentence))
            done.append(text[:end] if sentence is None else sentence.replace(_UNKNOWN, ""))
            text = text[end + 1 :]
        return " ".join(done)

    def _masked(self, text: str) -> str:
        """With a blank of the same length for each name that looks like two sentences, or like a list."""
        for name in self._misleading:
            text = text.replace(name, "_" * len(name))
        return text

    def _part(self, text: str, depth: int) -> str | None:
        if text not in self._known:
            self._known[text] = self._find(text, depth + 1) if depth < _DEEPEST else None
        return self._known[text]

    def _find(self, text: str, depth: int) -> str | None:
        catalogue = self.catalogue
        if text in self._names:
            return text
        if text in catalogue.exact:
            return catalogue.exact[text]
        wordless = all(_SYMBOL.fullmatch(word) for word in _LETTERS.findall(text))
        if wordless and not text.endswith(" %"):
            return catalogue.numbers(text)
        # The first reading that knows every word, or else the first of all.
        doubtful = None
        for reading in islice(self._readings(text, depth), _MOST_READINGS):
            if _UNKNOWN not in reading:
                return reading
            doubtful = doubtful or reading
        if doubtful:
            return doubtful
        if wordless:
            return catalogue.numbers(text)
        if " " in text or text[-1] in ".,:;":
            return None
        return _UNKNOWN + text if text.isalpha() else text  # an id, a time zone, a digest

    def _readings(self, text: str, depth: int) -> Iterator[str]:
        """A key also fits text that differs from it in the case of its first letter."""
        yield from self._matches(text, self.catalogue.patterns, depth)
        recased = text[0].swapcase() + text[1:]
        worded = [pattern for pattern in self.catalogue.patterns if pattern.words[0]]
        for found in self._matches(recased, worded, depth) if recased != text else ():
            yield self.catalogue.with_initial(found, capital=text[0].isupper())
        if text.endswith(".") and (sentence := self._part(text[:-1], depth)) is not None:
            yield f"{sentence}."

    def _matches(self, text: str, patterns: Sequence[_Pattern], depth: int) -> Iterator[str]:
        if text in self.catalogue.exact:
            yield self.catalogue.exact[text]
        for pattern in patterns:
            words = pattern.words
            if text.startswith(words[0]) and text.endswith(words[-1]) and all(each in text for each in words):
                for values in self._fillings(text[len(words[0]) :], pattern.slots, words[1:], depth):
                    yield _filled(pattern.translation, values)

    def _fillings(
        self, text: str, slots: Sequence[str], words: Sequence[str], depth: int
    ) -> Iterator[list[str]]:
        """The ways in which `text` is each slot followed by its words."""
        if len(slots) == 1:
            value = text.removesuffix(words[0])
            if value and text.endswith(words[0]) and (last := self._slot(slots[0], value, depth)) is not None:
                yield [last]
            return
        end = 0
        while (end := text.find(words[0], end + 1)) > 0:
            if (first := self._slot(slots[0], text[:end], depth)) is not None:
                rest = self._fillings(text[end + len(words[0]) :], slots[1:], words[1:], depth)
                yield from ([first, *later] for later in rest)

    def _slot(self, kind: str, text: str, depth: int) -> str | None:
        if kind == "n":
            return self.catalogue.numbers(text) if _ONE_NUMBER.fullmatch(text) else None
        if kind == "file":
            return text if _FILE_NAME.fullmatch(text) else None
        if kind == "name":
            return self._listed_names(text)
        found = self._part(text, depth)
        if kind == "any" and (found is None or _UNKNOWN in found):
            return text
        return found

    def _listed_names(self, text: str) -> str | None:
        """One name or several. Only the words that end their list are translated."""
        if text in self._names:
            return text
        if ". " in (ours := self._masked(text)):
            return None
        if last := _LAST_OF_NAMES.fullmatch(ours):
            joint = self._part(f"A{last[2]}{'A' * bool(last[3])}", 0) or ""
            return text[: last.start(2)] + joint[1 : -1 if last[3] else None] + text[last.end(2) :]
        return text


def _filled(translation: str, values: Sequence[str]) -> str:
    order = count(1)
    return _PLACE.sub(lambda place: values[int(place[1] or next(order)) - 1], translation)
