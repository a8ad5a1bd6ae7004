"""SQL queries as Grafana's PostgreSQL data source takes them."""

from dataclasses import dataclass
from textwrap import dedent
from typing import Any, Literal, Self

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

DATA_SOURCE_UID = "pqnet"
DATA_SOURCE_TYPE = "grafana-postgresql-datasource"
DATA_SOURCE = DataSourceRef(type_val=DATA_SOURCE_TYPE, uid=DATA_SOURCE_UID)

# The sqlstring format quotes whatever a variable holds, so a name stays text.
# On a new store the chooser is empty, which gives ''.
WEEK = "nullif(${week:sqlstring}, '')::date"
POINT = "${point:sqlstring}"
# An event's page needs its start to the microsecond, and Grafana's times stop at the millisecond.
EVENT_PAGE = """to_char(start AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"') AS "Page" """
PAGES = "<pages>"
"""Stands in links for the address of pqnet's pages, until `all_dashboards` fills that in."""


@dataclass(frozen=True)
class Query(Dataquery, Builder[Dataquery]):
    """The SDK has no builder for this data source."""

    sql: str
    format: Literal["table", "time_series"] = "table"
    ref: str = "A"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, Any]:
        return {
            "refId": self.ref,
            "datasource": DATA_SOURCE.to_json(),
            "editorMode": "code",
            "format": self.format,
            "rawQuery": True,
            "rawSql": dedent(self.sql).strip(),
        }
