"""A request for a page: its parameters, and the addresses that lead on from it."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar
from urllib.parse import urlencode

from fastapi import Depends, Request

from pqnet_central.api.dependencies import Database
from pqnet_central.services.options import default_week
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

PAGE_ROWS = 50

Item = TypeVar("Item")


def address(path: str, **parameters: object) -> str:
    """Relative, so that the pages also work under a proxy's path prefix."""
    query = urlencode({name: value for name, value in parameters.items() if value not in (None, "")})
    return f"{path}?{query}" if query else path


def _folded(text: str) -> str:
    """Without case or accents, and with Turkish dotless ı as i."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return (
        letters if letters.isascii() else "".join(each for each in letters if not unicodedata.combining(each))
    )


@dataclass(frozen=True)
class Pagination:
    number: int
    total: int

    @property
    def last(self) -> int:
        return max(math.ceil(self.total / PAGE_ROWS), 1)

    @property
    def rows(self) -> slice:
        return slice((self.number - 1) * PAGE_ROWS, min(self.number * PAGE_ROWS, self.total))


@dataclass(frozen=True)
class PageRequest:
    """One request for a page."""

    request: Request
    connection: Database

    def get(self, name: str) -> str:
        value = self.request.query_params.get(name, "")
        if "\x00" in value:
            raise InputError(f"{name} contains a control character")
        return value

    def number(self, name: str) -> int | None:
        text = self.get(name)
        if text and not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
            raise InputError(f"{name} must be a whole number from 1, not {text!r}")
        return int(text) if text else None

    def week(self, point: Point | None = None) -> Week:
        if text := self.get("week"):
            return Week.parse(text)
        clock = current_clock()
        return default_week(self.connection, point, clock) or Week.containing(clock.now)

    def iso_week(self) -> Week:
        """For pages of stored results: any day stands for the ISO week that it is in."""
        return Week.containing(self.week().span().start)

    def paging(self, total: int) -> Pagination:
        return Pagination(min(self.number("page") or 1, Pagination(1, total).last), total)

    def search(self, items: Sequence[Item], texts: Callable[[Item], Sequence[str | None]]) -> list[Item]:
        """The items whose texts hold every word that was searched for."""
        if not (words := _folded(self.get("q")).split()):
            return list(items)
        folded = ((item, _folded(" ".join(filter(None, texts(item))))) for item in items)
        return [item for item, text in folded if all(word in text for word in words)]

    def varied(self, **changes: object) -> str:
        """This page's address with some parameters changed."""
        path = self.request.url.path.rpartition("/")[2] or "./"
        query = urlencode(
            {name: value for name, value in {**self.request.query_params, **changes}.items() if value}
        )
        return f"{path}?{query}" if query else path


CurrentRequest = Annotated[PageRequest, Depends()]


def point_link(week: Week | None) -> Callable[[str], str]:
    return lambda point: address("point", id=point, week=week and week.label)


def searchable(point: Point) -> list[str | None]:
    return [point.id, point.name, point.bus, point.feeder, point.customer, point.load_type, point.rules]
