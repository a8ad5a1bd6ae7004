"""The five dashboards. Their queries read only the views in the schema `pq`."""

from typing import Any

from pqnet_central.grafana.dashboards import events, fleet, overview, point, sources


def all_dashboards() -> list[dict[str, Any]]:
    return [module.dashboard() for module in (overview, point, sources, events, fleet)]
