"""What every page shares: its parameters, its frame, and how its figures and errors are served.

A page answers before its figures are drawn. The browser fetches each from the page's own address with
`figure=` added, so that the tables never wait for a plot.
"""

import math
import threading
import time
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from typing import Annotated, TypeVar
from urllib.parse import urlencode

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

from pqnet_central.api.dependencies import Database
from pqnet_central.jobs.settings import current_clock
from pqnet_central.reports.document import Callout, Document, Figure, Section
from pqnet_central.reports.html import template_environment
from pqnet_central.reports.weeks import default_week
from pqnet_central.store.points import UnknownPointError
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import Week

PAGE_ROWS = 50
_POLICY = (
    "default-src 'none'; img-src 'self' data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'self'"
)
HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TABS = {
    "./": "Points",
    "sources": "Sources",
    "events": "Events",
    "fleet": "Fleet",
    "reports": "Reports",
}
_FIGURES_KEPT_SECONDS, _PAGES_KEPT = 20, 16

Item = TypeVar("Item")


class NotFoundError(InputError):
    """The address is well formed, and names nothing."""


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
class Paging:
    number: int
    total: int

    @property
    def last(self) -> int:
        return max(math.ceil(self.total / PAGE_ROWS), 1)

    @property
    def rows(self) -> slice:
        return slice((self.number - 1) * PAGE_ROWS, min(self.number * PAGE_ROWS, self.total))


@dataclass(frozen=True)
class Visit:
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

    def paging(self, total: int) -> Paging:
        return Paging(min(self.number("page") or 1, Paging(1, total).last), total)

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


CurrentVisit = Annotated[Visit, Depends()]


@dataclass(frozen=True)
class Page:
    """`choices` is a filter: its parameter's name, and its values with their words."""

    tab: str
    document: Document
    week: Week | None = None
    search: str = ""
    choices: tuple[str, Mapping[str, str]] | None = None
    paging: Paging | None = None
    links: Mapping[str, str] = field(default_factory=dict)


def point_link(week: Week | None) -> Callable[[str], str]:
    return lambda point: address("point", id=point, week=week and week.label)


def searchable(point: Point) -> list[str | None]:
    return [point.id, point.name, point.bus, point.feeder, point.customer, point.load_type, point.rules]


class _RecentFigures:
    """Spares a figure's request the queries that its page has just made."""

    def __init__(self) -> None:
        self._pages: dict[tuple[object, str], tuple[float, dict[str, Figure]]] = {}
        self._lock = threading.Lock()

    def keep(self, visit: Visit, page: Page) -> dict[str, Figure]:
        figures = {block.title: block for block in page.document.blocks if isinstance(block, Figure)}
        with self._lock:
            fresh = [item for item in self._pages.items() if item[1][0] > time.monotonic()]
            self._pages = dict(fresh[-_PAGES_KEPT:])
            self._pages[self._key(visit)] = (time.monotonic() + _FIGURES_KEPT_SECONDS, figures)
        return figures

    def find(self, visit: Visit) -> dict[str, Figure]:
        until, figures = self._pages.get(self._key(visit), (0.0, {}))
        return figures if until > time.monotonic() else {}

    def _key(self, visit: Visit) -> tuple[object, str]:
        return visit.connection.engine, visit.varied(figure=None)


_recent = _RecentFigures()


@cache
def _templates() -> Environment:
    return template_environment(PackageLoader("pqnet_central.api.pages"))


def _html(visit: Visit, page: Page, status: int = HTTPStatus.OK) -> Response:
    week = page.week.label if page.week else None
    text = (
        _templates()
        .get_template("page.html")
        .render(
            page=page,
            visit=visit,
            document=page.document,
            tabs=[
                (address(path, week=None if path == "fleet" else week), words, path)
                for path, words in _TABS.items()
            ],
            picture=lambda figure: visit.varied(figure=figure.title),
            content_policy=_POLICY,
        )
    )
    return HTMLResponse(text, status, HEADERS)


def error_page(visit: Visit, error: InputError) -> Response:
    missing = isinstance(error, UnknownPointError | NotFoundError)
    document = Document(
        "Not found" if missing else "That cannot be shown",
        "",
        [Section("", [Callout("caution", str(error))])],
    )
    return _html(visit, Page("", document), HTTPStatus.NOT_FOUND if missing else HTTPStatus.BAD_REQUEST)


def serve(visit: Visit, build: Callable[[Visit], Page]) -> Response:
    """The page, or the one figure of it that is asked for."""
    try:
        if title := visit.get("figure"):
            figures = _recent.find(visit) or _recent.keep(visit, build(visit))
            if title not in figures:
                raise NotFoundError(f"this page has no figure {title!r}")
            return Response(figures[title].svg, media_type="image/svg+xml", headers=HEADERS)
        page = build(visit)
    except InputError as error:
        return error_page(visit, error)
    _recent.keep(visit, page)
    return _html(visit, page)
