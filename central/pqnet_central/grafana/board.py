"""What all dashboards share: the week chooser, and links to one another and to pqnet's pages."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, cast

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from pqnet_central.grafana.queries import DATA_SOURCE, PAGES

_TAG = "pqnet"
TIME_RANGE = "from=${__from:date:iso}&to=${__to:date:iso}"
# Closed weeks first, since Grafana preselects the first value.
_WEEKS = """SELECT week::text AS __value,
       to_char(week, 'IYYY-"W"IW')
           || CASE WHEN week + 7 > current_date THEN ' (running)' ELSE '' END AS __text
FROM pq.weeks ORDER BY week + 7 > current_date, week DESC"""


def chooser(name: str, sql: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(DATA_SOURCE).query(sql)
    built: Any = variable.build()
    built.auto = built.auto_count = built.auto_min = None  # SDK defaults that only intervals have
    return variable.refresh(model.VariableRefresh.ON_DASHBOARD_LOAD).allow_custom_value(False)


def _link(title: str, kind: model.DashboardLinkType, icon: str) -> dashboard.DashboardLink:
    link = dashboard.DashboardLink(title).type(kind).icon(icon)
    cast(Any, link.build()).placement = None  # The SDK's default hides it in the controls menu.
    return link


def board(
    name: str,
    title: str,
    panels: Sequence[Builder[model.Panel]],
    choosers: Sequence[dashboard.QueryVariable] = (),
    pages: Mapping[str, str] = {},
) -> dict[str, Any]:
    """A dashboard's JSON. `pages` gives the titles and relative addresses of its links to pqnet's pages."""
    others = _link("pqnet", model.DashboardLinkType.DASHBOARDS, "dashboard").tags([_TAG])
    builder = (
        dashboard.Dashboard(title)
        .uid(f"pqnet-{name}")
        .tags([_TAG])
        .timezone("utc")
        .time("now-14d", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .variables([chooser("week", _WEEKS), *choosers])
    )
    for words, address in pages.items():
        link = _link(words, model.DashboardLinkType.LINK, "external link")
        builder.link(link.url(f"{PAGES}/{address}").target_blank(True))
    for number, panel in enumerate(panels, start=1):
        panel.build().id_val = number
        builder.with_panel(panel)
    document: dict[str, Any] = json.loads(JSONEncoder().encode(builder.build()))
    return document
