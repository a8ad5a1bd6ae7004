"""What every page shares: its frame, and how its figures and errors are served.

A page answers before its figures are drawn. The browser fetches each from the page's own address with
`figure=` added, so that the tables never wait for a plot.
"""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from urllib.parse import quote

from fastapi import Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader
from pydantic_core import to_json

from pqnet_central.api.errors import status_of
from pqnet_central.api.pages.request import PageRequest, Pagination, address
from pqnet_central.api.pages.static_files import static_address
from pqnet_central.reports.document import Callout, Document, Figure, Section
from pqnet_central.reports.html import template_environment
from pqnet_central.services.browsing import NotFoundError
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Week


def _policy(scripts: bool = False, images: str = "") -> str:
    """Only a page with plots that zoom may run scripts: our own files, and no text as code or markup."""
    rules = [
        "default-src 'none'",
        f"img-src 'self' data: {images}".strip(),
        "base-uri 'none'",
        "form-action 'self'",
    ]
    rules.append("style-src 'unsafe-inline'" + " 'self'" * scripts)
    if scripts:
        rules += ["script-src 'self'", "connect-src 'self'", "require-trusted-types-for 'script'"]
    return "; ".join(rules)


HEADERS = {
    "Content-Security-Policy": _policy(),
    "Referrer-Policy": "strict-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TABS = {
    "./": "Points",
    "explore": "Explore",
    "sources": "Sources",
    "events": "Events",
    "fleet": "Fleet",
    "reports": "Reports",
    "audit": "Audit",
}
_WEEKLY_TABS = ("./", "sources", "reports")
_NETWORK_TABS = ("sources", "audit")
_FIGURES_KEPT_SECONDS, _PAGES_KEPT = 20, 16


@dataclass(frozen=True)
class WebPage:
    """`choices` is a filter: its parameter's name, and its values with their words.

    A page with more than a document has a `template` of its own, which is given `extras`. `script` names its
    file in `static/`, and `images` another origin from which it may load pictures.
    """

    tab: str
    document: Document
    week: Week | None = None
    search: str = ""
    choices: tuple[str, Mapping[str, str]] | None = None
    paging: Pagination | None = None
    links: Mapping[str, str] = field(default_factory=dict)
    template: str = "page.html"
    extras: Mapping[str, object] = field(default_factory=dict)
    script: str = ""
    images: str = ""


class _RecentFigures:
    """Keeps a page's figures briefly, so that fetching one does not repeat the page's queries."""

    def __init__(self) -> None:
        self._pages: dict[tuple[object, str], tuple[float, dict[str, Figure]]] = {}
        self._lock = threading.Lock()

    def keep(self, request: PageRequest, page: WebPage) -> dict[str, Figure]:
        figures = {block.title: block for block in page.document.blocks if isinstance(block, Figure)}
        with self._lock:
            fresh = [item for item in self._pages.items() if item[1][0] > time.monotonic()]
            self._pages = dict(fresh[-_PAGES_KEPT:])
            self._pages[self._key(request)] = (time.monotonic() + _FIGURES_KEPT_SECONDS, figures)
        return figures

    def find(self, request: PageRequest) -> dict[str, Figure]:
        until, figures = self._pages.get(self._key(request), (0.0, {}))
        return figures if until > time.monotonic() else {}

    def _key(self, request: PageRequest) -> tuple[object, str]:
        return (request.connection.engine, request.access), request.varied(figure=None)


_recent = _RecentFigures()


@cache
def _templates() -> Environment:
    return template_environment(PackageLoader("pqnet_central.api.pages"))


def _html(request: PageRequest, page: WebPage, status: int = HTTPStatus.OK) -> Response:
    week = page.week.label if page.week else None
    policy = _policy(bool(page.script), page.images)
    text = (
        _templates()
        .get_template(page.template)
        .render(
            page=page,
            request=request,
            document=page.document,
            tabs=[
                (address(path, week=week if path in _WEEKLY_TABS else None), words, path)
                for path, words in _TABS.items()
                if not (request.access.limited and path in _NETWORK_TABS)
            ],
            picture=lambda figure: request.varied(figure=figure.title),
            content_policy=policy,
            static=static_address,
            **page.extras,
        )
    )
    return HTMLResponse(text, status, HEADERS | {"Content-Security-Policy": policy})


def attachment(name: str, content: bytes, media_type: str) -> Response:
    disposition = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(content, media_type=media_type, headers=HEADERS | disposition)


def plot_data(content: object) -> Response:
    """JSON for a page's script, with null for NaN."""
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json", headers=HEADERS)


def error_page(request: PageRequest, error: InputError) -> Response:
    status = status_of(error)
    document = Document(
        "Not found" if status == HTTPStatus.NOT_FOUND else "That cannot be shown",
        "",
        [Section("", [Callout("caution", str(error))])],
    )
    return _html(request, WebPage("", document), status)


def serve(request: PageRequest, build: Callable[[PageRequest], WebPage]) -> Response:
    """The page, or the one figure of it that is asked for."""
    try:
        if title := request.get("figure"):
            figures = _recent.find(request) or _recent.keep(request, build(request))
            if title not in figures:
                raise NotFoundError(f"this page has no figure {title!r}")
            return Response(figures[title].svg, media_type="image/svg+xml", headers=HEADERS)
        page = build(request)
    except InputError as error:
        return error_page(request, error)
    _recent.keep(request, page)
    return _html(request, page)
