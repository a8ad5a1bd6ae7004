"""Grafana's provisioning files. They are written as JSON, which is also YAML."""

import json
from pathlib import Path

from pqnet_central.grafana import alerts
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.grafana.data_source import DataSource
from pqnet_schema.addresses import LOCAL_CENTRE

# Grafana fills these in from its environment.
_FROM_ENVIRONMENT = DataSource(
    address="$PQNET_DB_ADDRESS",
    database="$PQNET_DB_NAME",
    role="$PQNET_ANALYST_ROLE",
    password="$PQNET_ANALYST_PASSWORD",
    sslmode="$PQNET_DB_SSLMODE",
)


def provisioning_files(pages_url: str = LOCAL_CENTRE) -> dict[str, str]:
    """The text of each file, by its path within Grafana's provisioning folder."""
    options = {"path": "/etc/grafana/provisioning/dashboards/pqnet"}
    # Alert rules are made first and cannot name a folder's uid, so one here would make a second folder.
    provider = {"name": "pqnet", "type": "file", "folder": alerts.FOLDER, "options": options}
    group = {
        "orgId": 1,
        "name": alerts.GROUP,
        "folder": alerts.FOLDER,
        "interval": f"{alerts.INTERVAL_SECONDS}s",
    }
    documents = {
        "datasources/pqnet.yaml": {"apiVersion": 1, "datasources": [_FROM_ENVIRONMENT.to_json()]},
        "dashboards/pqnet.yaml": {"apiVersion": 1, "providers": [provider]},
        "alerting/pqnet.yaml": {"apiVersion": 1, "groups": [group | {"rules": alerts.alert_rules()}]},
        **{f"dashboards/pqnet/{each['uid']}.json": each for each in all_dashboards(pages_url)},
    }
    return {name: json.dumps(each, indent=2, sort_keys=True) + "\n" for name, each in documents.items()}


def write_provisioning(folder: Path, pages_url: str = LOCAL_CENTRE) -> list[Path]:
    paths = []
    for name, text in provisioning_files(pages_url).items():
        paths.append(folder / name)
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        paths[-1].write_text(text, encoding="utf-8")
    return paths
