"""The built-in pages: the reports' documents and figures, with navigation around them."""

from fastapi import APIRouter

from pqnet_central.api.pages import (
    audit,
    downloads,
    event,
    events,
    explore,
    fleet,
    point,
    points,
    sources,
    static_files,
)

router = APIRouter(include_in_schema=False)
for _module in (points, point, explore, sources, events, event, fleet, audit, downloads, static_files):
    router.include_router(_module.router)
