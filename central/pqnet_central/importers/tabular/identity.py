"""The site and the serial number that a table's title rows state."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from pqnet_central.importers.vendors.words import fold, split_words, table_words
from pqnet_schema.tables.sheets import Row


def stated_identity(titles: Iterable[Row]) -> tuple[str | None, str | None]:
    found: dict[str, str] = {}
    for label, value in _labelled(titles):
        concepts = table_words().concepts(*split_words(fold(label)))
        if "instrument" in concepts and (serial := re.search(r"\((\w{4,})\)", value)):
            found.setdefault("serial", serial[1])  # Analyzer: PQM-711 (XX0000)
        for concept in concepts:
            found.setdefault(concept, value[:200])
    return found.get("site"), found.get("serial")


def _labelled(titles: Iterable[Row]) -> Iterator[tuple[str, str]]:
    """A value stands after its label's colon, or in the next cell."""
    for _, cells in titles:
        for cell, following in pairwise([*filter(None, map(str.strip, cells[:20])), ""]):
            label, _, rest = cell.partition(":")
            if value := rest.strip() or following:
                yield label[:60], value
