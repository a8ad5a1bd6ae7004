"""A request for a page: its parameters, and the addresses that lead on from it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from pqnet_central.api.dependencies import Database, Reader
from pqnet_central.services.judging import assess
from pqnet_central.services.options import default_week
from pqnet_central.services.records import chosen_span
from pqnet_central.services.stays import ChosenDays, point_days
from pqnet_central.store.work import current_clock
from pqnet_schema.addresses import address as address
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.text import folded

PAGE_ROWS = 50
NO_POINTS = "There are no points yet. Add them with “pqnet network load FILE” or “pqnet import FILE”."
_OFFSET = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")

Item = TypeVar("Item")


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
    access: Reader

    def get(self, name: str) -> str:
        return next(reversed(self.all(name)), "")

    def all(self, name: str) -> list[str]:
        """A parameter's different values, in their order."""
        values = list(dict.fromkeys(filter(None, self.request.query_params.getlist(name))))
        if any("\x00" in value for value in values):
            raise InputError(f"{name} contains a control character")
        return values

    def point(self) -> Point:
        return self.access.point(self.connection, self.get("id"))

    def span(self, zone: str, first: str = "from", last: str = "to") -> Span:
        """Between two parameters' times, which are in `zone` unless they have an offset."""
        # A plus sign that was not escaped arrives as a space.
        start, end = (_OFFSET.sub(r"\1+\2", self.get(name)) or None for name in (first, last))
        span = chosen_span(zone, start=start, end=end)
        if not all(ALL_TIME.start <= time <= ALL_TIME.end for time in (span.start, span.end)):
            raise InputError("times must lie in the years 1900 to 2199")
        return span

    def number(self, name: str) -> int | None:
        text = self.get(name)
        if text and not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
            raise InputError(f"{name} must be a whole number from 1, not {text!r}")
        return int(text) if text else None

    def days(self, point: Point) -> ChosenDays:
        """By default those that `pqnet report` takes for the point."""
        chosen = None if self.get("week") else point_days(self.connection, point, current_clock(), assess)
        return chosen or ChosenDays(self.week())

    def week(self, point: Point | None = None) -> Week:
        if text := self.get("week"):
            return Week.parse(text)
        if point:
            return self.days(point).week
        clock = current_clock()
        whose = self.access.points(self.connection) if self.access.limited else [None]
        weeks = (default_week(self.connection, each, clock) for each in whose)
        return max(filter(None, weeks), default=Week.containing(clock.now))

    def iso_week(self) -> Week:
        """For pages of stored results: any day stands for the ISO week that it is in."""
        return Week.containing(self.week().span().start)

    def paging(self, total: int) -> Pagination:
        return Pagination(min(self.number("page") or 1, Pagination(1, total).last), total)

    def search(self, items: Sequence[Item], texts: Callable[[Item], Sequence[str | None]]) -> list[Item]:
        """The items whose texts hold every word that was searched for."""
        if not (words := folded(self.get("q")).split()):
            return list(items)
        pairs = ((item, folded(" ".join(filter(None, texts(item))))) for item in items)
        return [item for item, text in pairs if all(word in text for word in words)]

    def varied(self, **changes: object) -> str:
        """This page's address with some parameters changed."""
        path = self.request.url.path.rpartition("/")[2] or "./"
        query = self.request.query_params
        return address(path, **{name: query.getlist(name) for name in query} | changes)


CurrentRequest = Annotated[PageRequest, Depends()]


def point_link(week: Week | None) -> Callable[[str], str]:
    return lambda point: address("point", id=point, week=week and week.label)


def searchable(point: Point) -> list[str | None]:
    return [point.id, point.name, point.bus, point.feeder, point.customer, point.load_type, point.rules]
