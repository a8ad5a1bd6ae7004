"""Prometheus metrics, and a log line for each request."""

import logging
import time
from collections import Counter as Tally
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pqnet_central.services.fleet import fleet_health
from pqnet_central.store.fleet import PointHealth, State

log = logging.getLogger("pqnet_central.api")

_AGENT_GAUGES = {
    "backlog": ("pqnet_agent_backlog", "Records and events that wait in the agent's spool"),
    "set_aside": ("pqnet_agent_set_aside", "Records and events that the centre refused"),
    "clock_offset": ("pqnet_agent_clock_offset_seconds", "How far the agent's clock is ahead"),
    "last_heard": ("pqnet_agent_last_heard_timestamp_seconds", "When its last heartbeat came"),
}
_QUIET_ROUTES = ("/healthz", "/metrics")


class Metrics:
    """The counters of one API process, and the state of the fleet as the database has it."""

    def __init__(self, engine: Engine) -> None:
        self.registry = registry = CollectorRegistry()
        self.requests = Counter("pqnet_requests", "HTTP requests", ["route", "status"], registry=registry)
        self.seconds = Histogram("pqnet_request_seconds", "Time to answer", ["route"], registry=registry)
        self.items = Counter("pqnet_items", "Records and events sent", ["kind", "outcome"], registry=registry)
        ProcessCollector(registry=registry)
        registry.register(_FleetCollector(engine))


class _FleetCollector(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[Metric]:
        try:
            with self._engine.connect() as connection:
                fleet = fleet_health(connection)
        except SQLAlchemyError:
            fleet = None
        yield GaugeMetricFamily("pqnet_database_up", "Whether the database answers", int(fleet is not None))
        if fleet is not None:
            yield _points_by_state(fleet)
            yield from (_agent_gauge(fleet, field) for field in _AGENT_GAUGES)


def _points_by_state(fleet: list[PointHealth]) -> Metric:
    gauge = GaugeMetricFamily("pqnet_points", "Points by the state of their agent", labels=["state"])
    counts = Tally(health.state for health in fleet)
    for state in get_args(State):
        gauge.add_metric([state], counts[state])
    return gauge


def _agent_gauge(fleet: list[PointHealth], field: str) -> Metric:
    name, description = _AGENT_GAUGES[field]
    gauge = GaugeMetricFamily(name, description, labels=["point"])
    for health in fleet:
        if (value := getattr(health, field)) is not None:
            gauge.add_metric([health.point], value.timestamp() if field == "last_heard" else value)
    return gauge


class Observed:
    """Middleware that counts and logs each request. It logs no header or query: secrets could be there."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        status, began = 500, time.perf_counter()
        state = scope.setdefault("state", {})
        state["received"] = time.time()

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting_status)
        finally:
            if scope["type"] == "http":
                self._note(scope, status, time.perf_counter() - began)

    def _note(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "unknown")
        self._metrics.requests.labels(route, status).inc()
        self._metrics.seconds.labels(route).observe(seconds)
        usual = logging.DEBUG if route in _QUIET_ROUTES else logging.INFO
        fields = {name: scope["state"].get(name) for name in ("token_id", "point", "detail")}
        fields |= {
            "status": status,
            "ms": round(seconds * 1000),
            "client": (scope.get("client") or [None])[0],
        }
        level = usual if status < 400 else logging.WARNING
        log.log(level, "%s %.200a", scope["method"], scope["path"], extra=fields)
