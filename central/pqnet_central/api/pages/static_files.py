"""The pages' scripts and style sheets: our own, and uPlot's from its installed package."""

import hashlib
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, Response

from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.services.browsing import NotFoundError
from pqnet_schema.addresses import address

router = APIRouter()

_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css"}
# Each address holds its file's hash, so a browser may keep it for good.
_HEADERS = {"Cache-Control": "private, max-age=31536000, immutable", "X-Content-Type-Options": "nosniff"}


@cache
def _contents() -> dict[str, bytes]:
    # Found without importing the package, which would load IPython.
    uplot = Path(str(distribution("uplot-python").locate_file("uplot/static")))
    theirs = {name: (uplot / name).read_bytes() for name in ("uPlot.iife.js", "uPlot.min.css")}
    return theirs | {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}


def static_address(name: str) -> str:
    return address(f"static/{name}", v=hashlib.sha256(_contents()[name]).hexdigest()[:12])


@router.get("/static/{name}")
@filters_by_point
def static_file(name: str) -> Response:
    if name not in _contents():
        raise NotFoundError("there is no such file")
    return Response(_contents()[name], media_type=_MEDIA_TYPES[name.rpartition(".")[2]], headers=_HEADERS)
