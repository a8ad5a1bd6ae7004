"""One request to a new application, for tests that need no running centre."""

import asyncio

import httpx

from pqnet_central.api.app import create_app
from pqnet_central.api.settings import ApiSettings


def fetched(engine, path):
    transport = httpx.ASGITransport(create_app(engine, ApiSettings(require_reader=False)))
    return asyncio.run(httpx.AsyncClient(transport=transport).get(f"http://localhost{path}"))
