"""Puts the data source, dashboards and alert rules into a running Grafana. Fixed uids make it repeatable."""

import os
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

from grafana_client.api import GrafanaApi
from grafana_client.client import GrafanaException

from pqnet_central.grafana import alerts
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.grafana.data_source import DataSource
from pqnet_central.grafana.queries import DATA_SOURCE_UID
from pqnet_schema.addresses import LOCAL_CENTRE
from pqnet_schema.errors import InputError, ServiceError
from pqnet_schema.hosts import is_loopback, proxy_for


def push(
    url: str,
    token: str,
    source: DataSource | None,
    *,
    allow_http: bool = False,
    pages_url: str = LOCAL_CENTRE,
) -> Iterator[str]:
    """Says what it did, step by step. Without `source`, Grafana must have the data source already."""
    _check_url(url, allow_http)
    dashboards = all_dashboards(pages_url)
    grafana = GrafanaApi.from_url(url.rstrip("/") + "/", credential=token, timeout=30)
    parts, session = urlsplit(url), grafana.client.s
    proxy = proxy_for(parts.scheme, parts.hostname or "", parts.port)
    session.trust_env, session.proxies = False, {parts.scheme: proxy} if proxy else {}
    grafana.client.verify = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE") or True
    try:
        yield _push_data_source(grafana, source)
        if not _exists(grafana.folder.get_folder, alerts.FOLDER):
            grafana.folder.create_folder(alerts.FOLDER, uid=alerts.FOLDER)
        for dashboard in dashboards:
            grafana.dashboard.update_dashboard(
                {"dashboard": dashboard, "folderUid": alerts.FOLDER, "overwrite": True}
            )
            yield f"dashboard {dashboard['title']}: {url.rstrip('/')}/d/{dashboard['uid']}"
        for rule in alerts.alert_rules():
            yield _push_rule(
                grafana, rule | {"folderUID": alerts.FOLDER, "ruleGroup": alerts.GROUP, "orgID": 1}
            )
    except GrafanaException as error:
        if error.status_code in (401, 403):
            raise InputError(
                f"Grafana at {url} refused the token; it needs a service account with the Admin role"
            ) from None
        raise ServiceError(f"cannot use Grafana at {url}: {error.message[:300]}") from None
    except OSError as error:
        reason = str(error).rpartition("] ")[2].rstrip("')\"")
        raise ServiceError(f"cannot use Grafana at {url}: {reason}") from None


def _push_data_source(grafana: GrafanaApi, source: DataSource | None) -> str:
    exists = _exists(grafana.datasource.get_datasource_by_uid, DATA_SOURCE_UID)
    if source is None:
        if not exists:
            raise InputError(
                "Grafana has no data source for pqnet yet; give --db-address and PQNET_ANALYST_PASSWORD"
            )
        return "data source: kept"
    if exists:
        grafana.datasource.update_datasource_by_uid(DATA_SOURCE_UID, source.to_json())
    else:
        grafana.datasource.create_datasource(source.to_json())
    return f"data source: {'updated' if exists else 'created'}"


def _push_rule(grafana: GrafanaApi, rule: dict[str, Any]) -> str:
    rules = grafana.alertingprovisioning
    if _exists(rules.get_alertrule, rule["uid"]):
        rules.update_alertrule(rule["uid"], rule)
        return f"alert {rule['title']}: updated"
    rules.create_alertrule(rule)
    return f"alert {rule['title']}: created"


def _exists(get: Callable[[str], object], uid: str) -> bool:
    try:
        get(uid)
    except GrafanaException as error:
        if error.status_code == 404:
            return False
        raise
    return True


def _check_url(url: str, allow_http: bool) -> None:
    try:
        parts = urlsplit(url)
        is_usable = (
            parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
        )
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError(
            "Grafana's URL must look like https://grafana.example.org, with no user name or password"
        )
    if parts.scheme == "http" and not allow_http and not is_loopback(parts.hostname or ""):
        raise InputError("the token and password would travel unencrypted: use https, or give --allow-http")
