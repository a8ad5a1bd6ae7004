"""The parts of a utility's own IT, started for one test. A test is skipped where a part is missing."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from tests.support import certificate, eventually, free_port

# These servers refuse to run as root.
_NOBODY = 65534
_AS_USER = {"user": _NOBODY, "group": _NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}


@contextmanager
def small_disk(folder, size):
    """A file system of so many bytes, such as "1m", in a new folder."""
    with small_disk_if_allowed(folder, size) as mounted:
        if not mounted:
            pytest.skip("this user may not mount a small file system")
        yield folder


@contextmanager
def small_disk_if_allowed(folder, size):
    """Yields False where the folder stays an ordinary one."""
    folder.mkdir(parents=True)
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    mounted = shutil.which("mount") and not subprocess.run(mount, capture_output=True).returncode
    try:
        yield bool(mounted)
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    """Use up the disk's last byte; returns the file that did."""
    filler = folder / "filler"
    with suppress(OSError), filler.open("ab", buffering=0) as file:
        while True:
            file.write(bytes(65536))
    return filler


@contextmanager
def paused(pid):
    """A server and its children stand still, as on a frozen virtual machine."""
    server = psutil.Process(pid)
    server.suspend()
    children = server.children(recursive=True)
    try:
        _signal(children, signal.SIGSTOP)
        yield
    finally:
        _signal([*children, server], signal.SIGCONT)


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def open_folder():
    """Unlike pytest's folders, one that a server's account can reach."""
    with tempfile.TemporaryDirectory(prefix="pqnet-server-") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def system_programs():
    """The system's own PostgreSQL, which has TLS."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("the system's PostgreSQL server is not installed")
    return found[0].parent


@contextmanager
def system_postgres(folder):
    """With TLS on offer. Yields its URL, its certificate, its process and its log of connections."""
    programs, port = system_programs(), free_port()
    cert, key = certificate(folder, "127.0.0.1")
    _hand_over(folder)
    initdb = [programs / "initdb", "-U", "pqnet", "-A", "trust", "-E", "UTF8", "--no-sync", "--wal-segsize=1"]
    subprocess.run([*initdb, folder / "data"], check=True, capture_output=True, cwd="/", **_AS_USER)
    settings = {
        "ssl": "on",
        "ssl_cert_file": cert,
        "ssl_key_file": key,
        "log_connections": "on",
        "fsync": "off",
    }
    settings |= {"port": port, "listen_addresses": "127.0.0.1", "unix_socket_directories": ""}
    settings |= {"timezone": "Europe/Istanbul"}
    command = [programs / "postgres", "-D", folder / "data", *(f"--{k}={v}" for k, v in settings.items())]
    url = f"postgresql://pqnet@127.0.0.1:{port}/postgres"
    with _running(command, signal.SIGQUIT, **_AS_USER) as (process, log):
        eventually(lambda: psycopg.pq.PGconn.ping(url.encode()) == psycopg.pq.Ping.OK)
        yield url, cert, process, log


@contextmanager
def pgbouncer(server_port, mode):
    """Yields its port."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("PgBouncer is not installed")
    port = free_port()
    with open_folder() as folder:
        (folder / "users").write_text('"pqnet" ""\n')
        (folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = {folder / 'users'}\n"
            f"pool_mode = {mode}\nserver_round_robin = 1\n"
        )
        with _running([program, folder / "ini"], signal.SIGKILL, **_AS_USER):
            eventually(lambda: _listens(port))
            yield port


@contextmanager
def redis_with_tls(cert, key):
    """Yields its port."""
    program, port = shutil.which("redis-server"), free_port()
    if not program:
        pytest.skip("the system's Redis server, which has TLS, is not installed")
    tls = [
        "--tls-port",
        str(port),
        "--tls-cert-file",
        cert,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
    ]
    with _running([program, "--port", "0", "--bind", "127.0.0.1", "--save", "", *tls], signal.SIGKILL):
        eventually(lambda: _listens(port))
        yield port


@contextmanager
def _running(command, ending, **options):
    with (
        tempfile.NamedTemporaryFile("ab") as log,
        subprocess.Popen(command, stdout=log, stderr=log, cwd="/", **options) as process,
    ):
        try:
            yield process, Path(log.name)
        finally:
            process.send_signal(ending)


def _hand_over(folder):
    for path in (folder, *folder.iterdir()) if _AS_USER else ():
        os.chown(path, _NOBODY, _NOBODY)


def _listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False
