"""Pages of results, as JSON or CSV, each with a link to the next."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json, to_jsonable_python

from pqnet_schema.text import spreadsheet_text

MAX_PAGE = 5000
DEFAULT_PAGE = 1008
"""A week of records."""

Format = Annotated[Literal["json", "csv"], Query()]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE, description="The most items on one page")]
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}

_Item = TypeVar("_Item")


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="The next page, also in the Link header; null on the last")


@dataclass(frozen=True)
class Paging:
    """Which part of a list is wanted, and in what form."""

    request: Request
    limit: Limit = DEFAULT_PAGE
    offset: Annotated[int, Query(ge=0, le=10**9, description="How many items to skip")] = 0
    format: Format = "json"

    def of(self, everything: Sequence[Any], columns: Sequence[str]) -> Response:
        return self.respond(everything[self.offset : self.offset + self.limit + 1], columns)

    def respond(self, items: Sequence[Any], columns: Sequence[str]) -> Response:
        """`items` begin at the offset; one more than the limit shows that another page follows."""
        link = next_link(self.request, offset=self.offset + self.limit) if len(items) > self.limit else None
        if self.format == "json":
            return json_page(items[: self.limit], link)
        return csv_page(_to_csv(to_jsonable_python(items[: self.limit]), columns), link)


Paged = Annotated[Paging, Depends()]


def next_link(request: Request, **changed: object) -> str:
    """Only the query, as a relative reference: it then holds behind any proxy and path."""
    return "?" + request.url.include_query_params(**changed).query


def json_page(items: Sequence[Any], link: str | None) -> Response:
    body = to_json({"items": items, "next": link}, inf_nan_mode="null")
    return Response(body, media_type="application/json", headers=_link_header(link))


def csv_page(text: str, link: str | None) -> Response:
    return Response(text, media_type="text/csv", headers=_link_header(link))


def _link_header(link: str | None) -> dict[str, str]:
    return {"Link": f'<{link}>; rel="next"'} if link else {}


def _to_csv(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([columns, *([_cell(row[name]) for name in columns] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return to_json(value).decode() if isinstance(value, bool | list | dict) else value
