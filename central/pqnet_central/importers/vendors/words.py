"""The words of languages.toml, and the ways to take a heading apart into them."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.resources import files
from itertools import chain, islice, permutations, product
from typing import Any

Concepts = tuple[str, ...]

# Bounds on the work for one heading; the longest real ones have 12 words and a few dozen readings.
_MOST_WORDS, _MOST_LETTERS, _MOST_READINGS = 20, 40, 300
_LONGEST_PHRASE = 7
_CODE_PAGES = ("cp1252", "cp1250", "cp1254")
_PLAIN_LETTERS = str.maketrans("łı_⁄−", "li /-", "'\"*‘’\ufffd")
# A sign counts only where it ends a name, as in `P1-`; elsewhere it is a hyphen.
_WORD = re.compile(r"[0-9]+|[^\W\d_]+|[%+?∑]|(?<=\w)-(?=\s*\()|(?<=[\w ])-\s*$")


@lru_cache(maxsize=16384)
def fold(text: str) -> str:
    """In lower case, without accents and quotes, and with spaces for underscores."""
    with suppress(UnicodeError):
        text = text.encode("cp1252").decode()  # UTF-8 that a spreadsheet opened as Western text
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_PLAIN_LETTERS)
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub(r"(?<=[a-z])\?|\?(?=[a-z])", "", bare).split())


def split_words(folded: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in _WORD.findall(folded))


def _spellings(phrase: str) -> set[tuple[str, ...]]:
    """Also as it looks when read in a neighbouring code page, or when its accented letters are lost."""
    written = {phrase}
    if not phrase.isascii() and len(phrase) > 2:
        if len(rest := phrase.encode("ascii", "ignore").decode()) > 1:  # açı would leave the a of phase A
            written.add(rest)
        for (saved, opened), cased in product(permutations(_CODE_PAGES, 2), (phrase, phrase.upper())):
            with suppress(UnicodeError):
                written.add(cased.encode(saved).decode(opened))
    return {split_words(fold(each)) or (each,) for each in written}


class Lexicon:
    """Phrases, and the concepts that each may stand for."""

    def __init__(self, tables: Iterable[dict[str, Any]]) -> None:
        self._phrases: dict[tuple[str, ...], list[Concepts]] = {}
        for concepts, listed in (item for table in tables for item in table.items() if item[0] != "table"):
            for words in (each for phrase in listed.split(",") for each in _spellings(phrase.strip())):
                joined = ("".join(words),)
                for key in {words, joined} if len(joined[0]) > 3 else {words}:
                    if tuple(concepts.split()) not in self._phrases.setdefault(key, []):
                        self._phrases[key].append(tuple(concepts.split()))

    def concepts(self, *words: str) -> set[str]:
        """All that one phrase may stand for."""
        return set(chain(*self._phrases.get(words, ())))

    def readings(self, words: tuple[str, ...]) -> list[Concepts]:
        """Each way to understand all the words, the longest phrases first. A number stands for itself."""
        if len(words) > _MOST_WORDS:
            return []
        rest: list[list[Concepts]] = [[] for _ in words] + [[()]]
        for first in reversed(range(len(words))):
            ways = (
                head + tail
                for after in range(min(first + _LONGEST_PHRASE, len(words)), first, -1)
                for head in self._meanings(words[first:after])
                for tail in rest[after]
            )
            rest[first] = list(islice(ways, _MOST_READINGS))
        return rest[0]

    def _meanings(self, words: tuple[str, ...]) -> Iterator[Concepts]:
        yield from self._phrases.get(words, ())
        if len(words) > 1 or len(word := words[0]) > _MOST_LETTERS:
            return
        if word.isdigit():
            yield (word,)
        elif len(word) <= 2 or words not in self._phrases:
            yield from self._compounds(word)

    def _compounds(self, word: str) -> list[Concepts]:
        """Words written together, as in `AveUrms` or `Spannungsunsymmetrie`."""
        rest: list[list[Concepts]] = [[] for _ in word] + [[()]]
        for first in reversed(range(len(word))):
            ways = (
                head + tail
                for after in range(len(word) - (first == 0), first, -1)
                for head in self._phrases.get((word[first:after],), ())
                for tail in rest[after]
            )
            rest[first] = list(islice(ways, _MOST_READINGS // 10))
        return rest[0]


def data_file(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath(name).read_text("utf-8"))


@cache
def quantity_words() -> Lexicon:
    return Lexicon(data_file("languages.toml").values())


@cache
def table_words() -> Lexicon:
    """The words for times, flags and the labels of title rows."""
    return Lexicon(language.get("table", {}) for language in data_file("languages.toml").values())
