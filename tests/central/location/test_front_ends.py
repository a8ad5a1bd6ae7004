"""The bus and the confidence are decided once. Every front end shows what was stored."""

import re
from datetime import timedelta

import pytest
from sqlalchemy import text

from benchmarks.location_weeks import START
from pqnet_central.grafana.dashboards.sources import dashboard
from pqnet_central.services.location import locate_sources
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.records import Record
from tests.central.grafana.expansion import expand
from tests.central.location.weeks import network, summed, switching
from tests.central.pages.client import fetched

# The spur quay - yard - pier has no monitor.
GRID = network(dict.fromkeys(["a-quay", "quay-yard", "yard-pier", "a-mill"], 0.1), ["a", "quay", "mill"])


@pytest.mark.parametrize(
    ("pattern", "bus", "confidence"), [([1, 1, 2], "mill", "high"), ([0.5, 1, 0.5], None, "low")]
)
def test_json_view_dashboard_report_and_pages_agree(engine, pattern, bus, confidence):
    with engine.begin() as connection:
        store_network(connection, GRID)
        for point, pst in zip(GRID.points, summed((pattern, switching(1))).tolist(), strict=True):
            records = [Record(start=START + timedelta(minutes=10 * k), pst=[x]) for k, x in enumerate(pst)]
            store_records(connection, point.id, records)
    (source,) = locate_sources(engine, week="2026-W02").to_dict()["sources"]
    assert (source["bus"], source["confidence"]) == (bus, confidence)
    assert ("cannot tell" in source["summary"]) == (bus is None)

    (panel,) = (each for each in dashboard()["panels"] if each["title"] == "Sources")
    query = expand(panel["targets"][0]["rawSql"], None, {"week": "2026-01-05"})
    with engine.connect() as connection:
        assert connection.execute(text("SELECT bus, confidence FROM pq.sources")).all() == [(bus, confidence)]
        row = connection.execute(text(query)).mappings().one()
    assert (row["Most likely at"], row["Confidence"]) == (bus or "cannot tell", confidence)

    # The page of sources is made of the network report's sections.
    for path in ("/sources?week=2026-W02", "/point?id=QUAY&week=2026-W02"):
        words = " ".join(re.sub("<[^>]*>", " ", fetched(engine, path).text).lower().split())
        assert f"1 {bus or 'cannot tell'} {confidence}" in words
