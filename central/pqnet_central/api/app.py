"""The service as a whole: which routes there are, and who may call them."""

import time
from importlib.metadata import version
from typing import Any, Literal

from anyio import CapacityLimiter, Semaphore
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel
from sqlalchemy import Engine

from pqnet_central.api import ingest, pages, reading
from pqnet_central.api.database_watch import AnswersPromptly, DatabaseWatch
from pqnet_central.api.dependencies import require_reader
from pqnet_central.api.errors import described, handle_errors
from pqnet_central.api.limits import RateLimiter
from pqnet_central.api.monitoring import Metrics, Observed
from pqnet_central.api.settings import ApiSettings
from pqnet_schema.wire import TIME_HEADER, Batch

# Parsed, the largest batch takes some hundred megabytes, and more threads would only wait for each other.
_BATCHES_AT_ONCE = 3
# Of the pool's 15 connections, so that readers never hold up the agents or the health check.
_READERS_AT_ONCE = 8

_open = APIRouter(tags=["operation"])
_operation = APIRouter(tags=["operation"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@_open.get("/healthz", responses=described(503))
async def health(request: Request, response: Response) -> Health:
    """Whether the API and its database answer, and can take records. It needs no credential."""
    await request.app.state.database_watch.check()
    response.headers[TIME_HEADER] = f"{time.time():.3f}"
    return Health()


@_operation.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With the batch's schema, which FastAPI cannot see because that route reads its own body."""
        description = super().openapi()
        batch = Batch.model_json_schema(ref_template="#/components/schemas/{model}")
        description["components"]["schemas"] |= batch.pop("$defs") | {"Batch": batch}
        return description


def create_app(engine: Engine, settings: ApiSettings) -> FastAPI:
    # FastAPI's own documentation pages load scripts from outside, so they stay off.
    app = _App(
        title="pqnet",
        version=version("pqnet"),
        docs_url=None,
        redoc_url=None,
        separate_input_output_schemas=False,
    )
    app.state.engine, app.state.settings = engine, settings
    app.state.metrics = Metrics(engine)
    app.state.rate_limiter = RateLimiter(settings.rate_limit)
    app.state.ingest_slots = CapacityLimiter(_BATCHES_AT_ONCE)
    app.state.reader_slots = Semaphore(_READERS_AT_ONCE)
    app.state.database_watch = DatabaseWatch(engine)
    app.add_middleware(AnswersPromptly, watch=app.state.database_watch)
    app.add_middleware(Observed, metrics=app.state.metrics)
    handle_errors(app)

    app.include_router(_open)
    app.include_router(ingest.router)
    for router in (reading.router, _operation, pages.router):
        app.include_router(router, dependencies=[Depends(require_reader)], responses=described(401, 403, 503))
    return app
