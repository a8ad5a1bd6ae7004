"""A centre on a utility's own servers: TLS, PgBouncer, a full disk, a pause, a proxy, silent callers."""

import re
import socket
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from sqlalchemy import make_url, text

from pqnet.embedded import programs_folder
from pqnet.embedded.valkey import check_broker
from pqnet_central.jobs.broker import open_queues
from pqnet_central.store import timescale
from pqnet_central.store.arrays import CREATE_FUNCTION, IN_MEMORY, SENT, array_format
from pqnet_central.store.backup import back_up, restore
from pqnet_central.store.database import connect
from pqnet_central.store.points import load_points
from pqnet_central.store.records import load_records, store_records
from pqnet_schema.errors import ServiceError
from pqnet_schema.hosts import proxy_for
from tests.central.full_records import full_records
from tests.centre import Centre, add_points
from tests.field_data import small_record
from tests.operation import servers
from tests.support import Databases, Pqnet, certificate, eventually


@pytest.fixture(scope="module")
def outside():
    """PostgreSQL's URL, certificate, process and log, and its small disk if it may have one."""
    with (
        servers.open_folder() as folder,
        servers.small_disk_if_allowed(disk := folder / "disk", "200m") as is_small,
        servers.system_postgres(disk) as server,
    ):
        yield *server, disk if is_small else None


@pytest.fixture
def outside_url(outside):
    with Databases(outside[0]).fresh() as url:
        yield url


def started_centre(stack, folder, url, **options):
    pqnet, engine = stack.enter_context(Pqnet(folder, PQNET_DATABASE_URL=url, **options)), connect(url)
    stack.callback(engine.dispose)
    centre = Centre(pqnet, engine, pqnet.start("api", "--port", 0))
    stack.enter_context(centre.http)
    return centre


def test_a_full_or_paused_database_gives_503_until_it_is_back(outside, outside_url, tmp_path):
    *_, process, _, disk = outside
    if disk is None:
        pytest.skip("this user may not mount a small file system")
    with ExitStack() as stack:
        centre = started_centre(stack, tmp_path, outside_url)
        point, token = centre.new_point()
        assert centre.http.get("/healthz").status_code == 200
        filler = servers.fill(disk)
        full = centre.http.get("/healthz").status_code
        filler.unlink()
        assert full == 503
        eventually(lambda: centre.http.get("/healthz").status_code == 200)

        with servers.paused(process.pid):
            assert centre.post(point, token, records=[small_record(0)]).status_code == 503
            assert centre.http.get("/healthz").status_code == 503
        eventually(lambda: centre.http.get("/healthz").status_code == 200)
        assert centre.post(point, token, records=[small_record(0)]).status_code == 200
        assert centre.records(point) == [small_record(0)]


@pytest.mark.parametrize("mode", ["", "sslmode=verify-full&sslrootcert={cert}"], ids=["default", "verified"])
def test_a_backup_travels_as_safely_as_pqnets_own_connection(outside, outside_url, tmp_path, mode):
    """With only the embedded programs, which are built without TLS."""
    server, cert, _, log, _ = outside
    engine = connect(f"{outside_url}?{mode.format(cert=cert)}")
    add_points(engine, "a")
    before = len(log.read_text())
    back_up(engine, tmp_path / "store.dump", [programs_folder()])
    engine.dispose()
    with Databases(server).fresh(migrated=False) as url:
        engine = connect(f"{url}?{mode.format(cert=cert)}")
        # The server's own pg_restore comes first, and may be too old for the file.
        restore(engine, tmp_path / "store.dump", [servers.system_programs(), programs_folder()])
        with engine.connect() as connection:
            assert [point.id for point in load_points(connection)] == ["a"]
        engine.dispose()
    logins = re.findall(r"application_name=(pg_dump|psql)( SSL enabled)?", log.read_text()[before:])
    assert set(logins) == {("pg_dump", " SSL enabled"), ("psql", " SSL enabled")}


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_everything_works_through_pgbouncer(outside, tmp_path, mode):
    port = urlsplit(outside[0]).port
    with ExitStack() as stack:
        direct = stack.enter_context(Databases(outside[0]).fresh(migrated=False))
        url = direct.replace(f":{port}/", f":{stack.enter_context(servers.pgbouncer(port, mode))}/")
        centre = started_centre(stack, tmp_path, url)
        point, token = centre.new_point()
        with centre.engine.connect() as one, centre.engine.connect() as other:
            for _ in range(8):  # psycopg prepares a statement at its sixth use
                assert [each.scalar(text("SHOW timezone")) for each in (one, other)] == ["UTC", "UTC"]
                one.commit(), other.commit()
        for index in range(8):
            assert centre.post(point, token, records=[small_record(index)]).status_code == 200
        assert centre.records(point) == [small_record(index) for index in range(8)]
        assert point in centre.pqnet("assess", "--point", point, status=None).stdout


def test_a_broker_must_show_a_trusted_certificate_for_its_own_name(tmp_path):
    for name, trusted, fault in [
        ("127.0.0.1", True, None),
        ("other.example", True, "mismatch"),
        ("127.0.0.1", False, "self-signed"),
    ]:
        cert, key = certificate(tmp_path, name)
        with servers.redis_with_tls(cert, key) as port:
            url = f"rediss://127.0.0.1:{port}/0" + (f"?ssl_ca_certs={cert}" if trusted else "")
            for use in (check_broker, lambda url: open_queues(url).__enter__()):
                if fault is None:
                    use(url)
                else:
                    with pytest.raises(ServiceError, match=fault):
                        use(url)


def test_silent_connections_time_out_and_lock_no_agent_out(database_url, tmp_path):
    few_files = ("sh", "-c", 'ulimit -n 128 && exec "$@"', "sh", sys.executable, "-m", "pqnet")
    with ExitStack() as stack:
        centre = started_centre(stack, tmp_path, database_url, program=few_files)
        point, token = centre.new_point()
        address = ("127.0.0.1", urlsplit(centre.url).port)
        silent = [stack.enter_context(socket.create_connection(address, timeout=120)) for _ in range(150)]
        silent[1].sendall(b"POST /v1/batches HTTP/1.1\r\nHost: half")
        assert [connection.recv(1) for connection in silent[:100]] == [b""] * 100
        assert centre.post(point, token, records=[small_record(0)]).status_code == 200


@pytest.mark.parametrize(
    ("host", "no_proxy", "proxied"),
    [
        ("centre.example", "fd00::/8", True),
        ("fd00::7", "fd00::/8", False),
        ("10.1.2.3", "other.example, 10.0.0.0/8", False),
        ("centre.example", ".example", False),
        ("centre.example", "*", False),
        ("127.0.0.1", "", False),
    ],
)
def test_no_proxy_is_understood(monkeypatch, host, no_proxy, proxied):
    monkeypatch.setenv("https_proxy", "proxy.example:3128")
    monkeypatch.setenv("no_proxy", no_proxy)
    assert proxy_for("https", host) == ("http://proxy.example:3128" if proxied else None)


def test_a_token_for_this_machine_goes_to_no_proxy(pqnet_alone):
    with socket.create_server(("127.0.0.1", 0)) as proxy, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings = {"http_proxy": f"http://127.0.0.1:{proxy.getsockname()[1]}", "no_proxy": "fd00::/8"}
        settings |= {"NO_PROXY": "fd00::/8", "PQNET_GRAFANA_TOKEN": "secret"}
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert (
            "cannot use Grafana"
            in pqnet_alone("grafana", "push", "--url", url, env=settings, status=1).stderr
        )
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


def test_a_role_that_is_no_superuser_restores_a_backup_and_reads_its_records(engine, databases, tmp_path):
    """The backup holds a function that only a superuser may create."""
    add_points(engine, "a")
    with engine.begin() as connection:
        store_records(connection, "a", full_records(2))
        if timescale.describe(connection):
            pytest.skip("only a superuser restores hypertables")
    back_up(engine, tmp_path / "store.dump", [programs_folder()])
    with databases.fresh(migrated=False) as url:
        role, admin = f"owner_of_{make_url(url).database}", connect(url)
        with admin.begin() as connection:
            connection.execute(text(f"CREATE ROLE {role} LOGIN PASSWORD 'x'"))
            connection.execute(text(f"ALTER DATABASE {make_url(url).database} OWNER TO {role}"))
        owner = connect(make_url(url).set(username=role, password="x").render_as_string(False))
        restore(owner, tmp_path / "store.dump", [programs_folder()])
        with owner.connect() as connection:
            assert array_format(connection) is SENT
            assert load_records(connection, "a") == full_records(2)
        owner.dispose()
        with admin.begin() as connection:
            connection.execute(text(CREATE_FUNCTION))
        with owner.connect() as connection:
            assert array_format(connection) is IN_MEMORY
            assert load_records(connection, "a") == full_records(2)
        owner.dispose(), admin.dispose()
