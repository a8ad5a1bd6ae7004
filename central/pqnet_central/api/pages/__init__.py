"""The built-in pages: the reports' documents and figures, with navigation around them."""

from fastapi import APIRouter

from pqnet_central.api.pages import downloads, events, fleet, point, points, sources

router = APIRouter(include_in_schema=False)
for _module in (points, point, sources, events, fleet, downloads):
    router.include_router(_module.router)
