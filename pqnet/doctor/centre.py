"""Checks of a centre, with the settings in the environment. They make no store and migrate none."""

import os
import ssl
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import redis
from sqlalchemy import Engine

from pqnet.doctor.findings import Finding, certificate_expiry, clock, disk
from pqnet.embedded import open_services
from pqnet.embedded.data_folder import DataFolder
from pqnet.embedded.valkey import Valkey, check_broker
from pqnet_central.jobs.backlog import backlog
from pqnet_central.jobs.broker_url import with_tls_checks
from pqnet_central.reports.mail import check_server, mail_settings
from pqnet_central.services.administration import DatabaseState, check_database, describe_database
from pqnet_central.services.fleet import fleet_health
from pqnet_central.store.database import DATABASE_DOWN, unavailable
from pqnet_central.store.fleet import NEEDS_ATTENTION
from pqnet_schema.errors import PqnetError
from pqnet_schema.hosts import is_loopback

_OLDEST_POSTGRES = 15
_TIMEOUT_SECONDS = 10
_HANDSHAKE_TURNS = 4


def check_centre(data_dir: Path | None) -> list[Finding]:
    folder = DataFolder.locate(data_dir)
    findings = [disk(folder.path)] if folder.path.is_dir() and not _setting("PQNET_DATABASE_URL") else []
    try:
        with open_services(data_dir, schema=False, create=False) as services:
            findings += _database(services.engine)
    except PqnetError as error:
        remedy = "check PQNET_DATABASE_URL or --data-dir, and that the server runs and admits this machine"
        findings.append(Finding("database", "problem", str(error), remedy))
    return [*findings, _broker(folder), *_certificate(), _mail()]


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip()


def _database(engine: Engine) -> Iterator[Finding]:
    state = describe_database(engine)
    try:
        check_database(engine)
    except DATABASE_DOWN as error:
        remedy = "make room on the database's disk, or connect to the server that takes writes"
        yield Finding("database", "problem", str(unavailable(engine, error)), remedy)
    else:
        yield Finding("database", "ok", f"it answers, and holds {state.size / 1e6:,.0f} MB")
    yield _versions(state)
    yield clock(state.clock_offset, "the database")
    if engine.url.host and not is_loopback(engine.url.host) and not state.is_encrypted:
        remedy = "turn on TLS at the server, and add ?sslmode=verify-full to PQNET_DATABASE_URL"
        yield Finding("tls", "warning", "the connection to the database is not encrypted", remedy)
    if state.schema == state.newest_schema:
        yield from _work(engine)


def _versions(state: DatabaseState) -> Finding:
    timescale = f" with TimescaleDB {state.timescale}" if state.timescale else ""
    detail = f"PostgreSQL {state.major_version}{timescale}, schema {state.schema or 'none'}"
    if state.major_version < _OLDEST_POSTGRES:
        return Finding("versions", "problem", detail, f"upgrade to PostgreSQL {_OLDEST_POSTGRES} or newer")
    if state.schema == state.newest_schema:
        return Finding("versions", "ok", detail)
    is_older = (state.schema or "") < state.newest_schema
    remedy = "run `pqnet backup`, then `pqnet db upgrade`" if is_older else "upgrade pqnet on this machine"
    return Finding("versions", "problem", f"{detail}; this pqnet needs {state.newest_schema}", remedy)


def _work(engine: Engine) -> Iterator[Finding]:
    with engine.connect() as connection:
        fleet = fleet_health(connection, without_agent=False)
        jobs = backlog(connection)
    troubled = Counter(health.state for health in fleet if health.state in NEEDS_ATTENTION)
    if troubled:
        detail = ", ".join(f"{count:,} {state.replace('_', ' ')}" for state, count in troubled.items())
        yield Finding(
            "agents", "warning", detail, "`pqnet fleet` names them; run `pqnet doctor --config` there"
        )
    else:
        yield Finding("agents", "ok", f"none of {len(fleet):,} needs attention")
    for name, (_, errors) in jobs.items():
        if errors:
            detail = f"{name} failed for {len(errors):,} items; the first: {errors[0]}"
            yield Finding("backlog", "problem", detail, "mend the cause; each is then tried again by itself")
    if due := ", ".join(f"{count:,} {name}" for name, (count, _) in jobs.items() if count):
        remedy = "if this does not fall, start `pqnet serve`, or a scheduler and more workers"
        yield Finding("backlog", "warning", f"jobs are due: {due}", remedy)
    else:
        yield Finding("backlog", "ok", "no job is due")


def _broker(folder: DataFolder) -> Finding:
    if not (url := _setting("PQNET_BROKER_URL")):
        try:
            Valkey(folder).installed()
        except PqnetError:
            return Finding(
                "broker",
                "warning",
                "this system has no embedded one",
                "for `pqnet serve`, set PQNET_BROKER_URL",
            )
        return Finding("broker", "ok", "the embedded one starts when it is needed")
    try:
        check_broker(url)
    except PqnetError as error:
        remedy = "check PQNET_BROKER_URL; for your own authority's certificate, add ?ssl_ca_certs=FILE"
        return Finding("broker", "problem", str(error), remedy)
    # A hosted server may not tell its settings.
    with suppress(redis.RedisError, ValueError):
        address = with_tls_checks(url).replace("redis+socket", "unix", 1)
        with redis.Redis.from_url(address, socket_timeout=_TIMEOUT_SECONDS) as client:
            policy = client.config_get("maxmemory-policy").get("maxmemory-policy", "noeviction")
        if policy != "noeviction":
            detail = f"it may drop queued work ({policy})"
            return Finding("broker", "warning", detail, "set maxmemory-policy noeviction")
    return Finding("broker", "ok", "it answers")


def _certificate() -> Iterator[Finding]:
    remedy = "set PQNET_TLS_CERT and PQNET_TLS_KEY to a valid PEM certificate and its key"
    if cert := _setting("PQNET_TLS_CERT"):
        try:
            yield certificate_expiry(_valid_until(cert, _setting("PQNET_TLS_KEY") or None))
        except OSError as error:
            yield Finding(
                "tls", "problem", f"{cert}: {getattr(error, 'verify_message', error.strerror)}", remedy
            )
    elif not is_loopback(host := _setting("PQNET_HOST") or "127.0.0.1"):
        yield Finding(
            "tls", "warning", f"the API listens on {host} without TLS", f"{remedy}, or use a TLS proxy"
        )


def _valid_until(cert: str, key: str | None) -> str:
    """By a handshake in memory, which is the only way in which `ssl` reads a certificate."""
    serving, calling = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context(cafile=cert)
    serving.load_cert_chain(cert, key, password="")
    calling.check_hostname, calling.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    client, server = calling.wrap_bio(back, there), serving.wrap_bio(there, back, server_side=True)
    for side in (client, server) * _HANDSHAKE_TURNS:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return str((client.getpeercert() or {})["notAfter"])


def _mail() -> Finding:
    try:
        if (settings := mail_settings()) is None:
            return Finding("mail", "ok", "no server is set, so nothing is mailed")
        check_server(settings, _TIMEOUT_SECONDS)
    except PqnetError as error:
        return Finding("mail", "problem", str(error), "check the PQNET_SMTP_* settings; mail waits meanwhile")
    return Finding("mail", "ok", f"{settings.host} takes mail from {settings.sender.addr_spec}")
