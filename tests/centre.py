"""A running centre, as an agent or a reader meets it."""

import itertools
import re
from contextlib import contextmanager
from pathlib import Path

import httpx

from pqnet_central.store.database import connect
from pqnet_central.store.network import store_network
from pqnet_central.store.records import load_records
from pqnet_central.store.tokens import create_token
from pqnet_schema.network import Network
from pqnet_schema.wire import Batch
from tests.support import Pqnet, eventually

_numbers = itertools.count()


def listening_url(process):
    """Waits until a started `pqnet api` or `pqnet serve` says where it listens."""

    def announced():
        log = process.log.read_text()
        assert process.poll() is None, log
        return re.search(r"listening on (\S+)\n", log)

    return eventually(announced)[1]


def add_points(engine, *ids, nominal_voltage=230):
    """Returns an agent's token for them."""
    network = Network.model_validate(
        {"point": [{"id": id, "nominal_voltage": nominal_voltage} for id in ids]}
    )
    with engine.begin() as connection:
        store_network(connection, network)
        return create_token(connection, ids).secret


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


class Centre:
    def __init__(self, pqnet, engine, process):
        self.pqnet, self.engine, self.process = pqnet, engine, process
        self.url = listening_url(process)
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def new_point(self, stem="point", **settings):
        """A point that no other test uses, and its agent's token."""
        point = f"{stem}-{next(_numbers)}"
        return point, add_points(self.engine, point, **settings)

    def reader_token(self):
        with self.engine.begin() as connection:
            return create_token(connection, reader=True).secret

    def post(self, point, token, **content):
        return self.post_bytes(token, Batch(version=1, point=point, **content).model_dump_json())

    def post_bytes(self, token, body, headers=None):
        return self.http.post("/v1/batches", content=body, headers=bearing(token) | (headers or {}))

    def records(self, point):
        with self.engine.connect() as connection:
            return load_records(connection, point)


@contextmanager
def running_centre(databases, folder: Path, *options):
    """`pqnet api` on a database of its own."""
    with databases.fresh() as url, Pqnet(folder, PQNET_DATABASE_URL=url) as pqnet:
        engine = connect(url)
        centre = Centre(pqnet, engine, pqnet.start("api", "--port", 0, *options))
        with centre.http:
            yield centre
        engine.dispose()
