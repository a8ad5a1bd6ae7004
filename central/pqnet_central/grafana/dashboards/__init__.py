"""The five dashboards. Their queries read only the views in the schema `pq`."""

import json
from typing import Any

from pqnet_central.grafana.dashboards import events, fleet, overview, point, sources
from pqnet_central.grafana.queries import PAGES
from pqnet_schema.addresses import LOCAL_CENTRE, checked_centre


def all_dashboards(pages_url: str = LOCAL_CENTRE) -> list[dict[str, Any]]:
    """`pages_url` is where Grafana's users reach pqnet's own pages."""
    text = json.dumps([module.dashboard() for module in (overview, point, sources, events, fleet)])
    dashboards: list[dict[str, Any]] = json.loads(
        text.replace(PAGES, checked_centre("--pages-url", pages_url))
    )
    return dashboards
