"""A document as one HTML file that loads nothing and runs nothing."""

from functools import cache
from urllib.parse import quote

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from pqnet_central.reports.document import Document, Figure

_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'"


def _embedded(figure: Figure) -> str:
    """Not in base 64, which compresses badly."""
    return "data:image/svg+xml," + quote(figure.svg, safe="=:;/, ")


def template_environment(*more_templates: BaseLoader) -> Environment:
    """The report's templates, which the built-in pages extend."""
    environment = Environment(
        loader=ChoiceLoader([*more_templates, PackageLoader("pqnet_central.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


@cache
def _environment() -> Environment:
    return template_environment()


def to_html(document: Document) -> str:
    template = _environment().get_template("report.html")
    return template.render(document=document, picture=_embedded, content_policy=_CONTENT_POLICY)
