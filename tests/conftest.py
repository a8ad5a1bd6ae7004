"""Every test that needs a store gets a fresh database on a real server.

The servers are the embedded ones, unless PQNET_TEST_DATABASE_URL names another PostgreSQL on which the
tests may create databases.
"""

import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from tests.fork_server import ForkServer
from tests.support import Databases, Pqnet

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

OUTSIDE_SERVER = os.environ.get("PQNET_TEST_DATABASE_URL")
QUICK_FOLDERS = ("tests/edge/", "tests/schema/")


def pytest_configure():
    # The developer's own store and settings must stay out of reach.
    for name in list(os.environ):
        if name.startswith("PQNET_") and not name.startswith("PQNET_TEST_"):
            del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a worker, as do all that need the demo. Quick ones go last, to end together."""
    demo_files = {item.path for item in items if "finished_demo" in item.fixturenames}
    for item in items:
        group = "demo" if item.path in demo_files else f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: (item.path not in demo_files, item.nodeid.startswith(QUICK_FOLDERS)))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which are not ours to ship."""
    folder = Path(os.environ.get("PQNET_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"the public recordings are not at {folder}; PQNET_TEST_DATA names another place")
    return folder


@pytest.fixture(scope="session")
def embedded_services():
    from pqnet.embedded import open_services

    folder = tempfile.mkdtemp(prefix="pqnet-test-")
    with open_services(folder, broker=True, schema=False) as services:
        # Tests that kill a server have their own, so this one need not wait for the disk.
        with psycopg.connect(services.database_url, autocommit=True) as connection:
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("SELECT pg_reload_conf()")
        yield services
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def databases(embedded_services):
    """`with databases.fresh() as url:` for fixtures that outlive one test."""
    return Databases(OUTSIDE_SERVER or embedded_services.database_url, copying=not OUTSIDE_SERVER)


@pytest.fixture
def database_url(databases):
    with databases.fresh() as url:
        yield url


@pytest.fixture
def engine(database_url):
    from pqnet_central.store.database import connect

    engine = connect(database_url)
    yield engine
    engine.dispose()


@pytest.fixture
def connection(engine):
    with engine.begin() as connection:
        yield connection


@pytest.fixture
def broker_url(embedded_services):
    """An empty broker."""
    import redis

    with redis.Redis.from_url(embedded_services.broker_url.replace("redis+socket", "unix")) as client:
        client.flushall()
    return embedded_services.broker_url


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    with closing(ForkServer()) as Pqnet.forks:
        yield


@pytest.fixture
def pqnet(tmp_path, database_url, broker_url):
    """The real command, working in `tmp_path` on this test's database and broker."""
    with Pqnet(tmp_path, PQNET_DATABASE_URL=database_url, PQNET_BROKER_URL=broker_url) as command:
        yield command


@pytest.fixture
def pqnet_alone(tmp_path):
    """The real command with no servers given: it needs none, or starts its own in `tmp_path / "data"`."""
    with Pqnet(tmp_path) as command:
        yield command


@pytest.fixture(scope="session")
def finished_demo(tmp_path_factory):
    """The folder in which `pqnet demo` has run on its own servers, and the command's result."""
    folder = tmp_path_factory.mktemp("demo")
    with Pqnet(folder) as command:
        return folder, command("demo")
