"""`POST /v1/batches`: where agents send their data."""

import math
from collections import Counter
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Depends, HTTPException, Request, Response

from pqnet_central.api.dependencies import require_agent
from pqnet_central.api.errors import described
from pqnet_central.api.limits import RateLimiter, inflate, read_body
from pqnet_central.api.monitoring import Metrics
from pqnet_central.api.parsing import parse_batch
from pqnet_central.services.ingest import ForbiddenPointError, receive_batch
from pqnet_central.store.tokens import Bearer
from pqnet_schema.wire import BATCHES_PATH, Receipt

router = APIRouter(tags=["agents"])

_BODY = {
    "required": True,
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Batch"}}},
}


@router.post(
    BATCHES_PATH,
    response_model=Receipt,
    openapi_extra={"requestBody": _BODY},
    responses={
        **described(400, 401, 403, 408, 413, 415, 429, 503),
        409: {"model": Receipt, "description": "Some items differ from stored ones; the rest are stored"},
        422: {"model": Receipt, "description": "Some items are invalid; the rest are stored"},
    },
)
async def post_batch(request: Request, bearer: Annotated[Bearer, Depends(require_agent)]) -> Response:
    """Store records, events and a heartbeat of one point. Sending a batch again changes nothing."""
    _check_rate(request.app.state.rate_limiter, bearer)
    body = await read_body(request)
    receipt = await to_thread.run_sync(_take, request, bearer, body, limiter=request.app.state.ingest_slots)
    request.state.detail = receipt.detail
    status = _count(request.app.state.metrics, receipt)
    return Response(receipt.model_dump_json(exclude_none=True), status, media_type="application/json")


def _check_rate(limiter: RateLimiter, bearer: Bearer) -> None:
    if wait := limiter.wait_needed(bearer.token_id):
        detail = f"a token may send {limiter.per_minute} batches a minute"
        raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"Retry-After": str(math.ceil(wait))})


def _take(request: Request, bearer: Bearer, body: bytes) -> Receipt:
    batch = parse_batch(inflate(body, request.headers.get("content-encoding", "")))
    envelope, received = batch.envelope, datetime.fromtimestamp(request.state.received, UTC)
    request.state.point = envelope.point
    try:
        return receive_batch(
            request.app.state.engine, bearer, envelope, batch.records, batch.events, received
        )
    except ForbiddenPointError as error:
        raise HTTPException(HTTPStatus.FORBIDDEN, str(error)) from None


def _count(metrics: Metrics, receipt: Receipt) -> HTTPStatus:
    """Count the outcomes, and give the status that the worst of them calls for."""
    counts = Counter(("record", outcome.status) for outcome in receipt.records)
    counts.update(("event", outcome.status) for outcome in receipt.events)
    for labels, count in counts.items():
        metrics.items.labels(*labels).inc(count)
    statuses = {status for _, status in counts}
    if "rejected" in statuses:
        return HTTPStatus.UNPROCESSABLE_ENTITY
    return HTTPStatus.CONFLICT if "conflict" in statuses else HTTPStatus.OK
