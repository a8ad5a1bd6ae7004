"""The dashboards on a new store and in a quiet week, and the settings that Grafana's source showed wrong."""

import json

import pytest
from psycopg.rows import dict_row

from pqnet_central.grafana import alerts
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.grafana.files import provisioning_files
from pqnet_central.services.location import current_location
from pqnet_central.store.database import driver_cursor
from pqnet_schema.errors import InputError
from tests.central.grafana.expansion import check_graph, expand
from tests.central.reports.samples import WEEK, add_point, records

DASHBOARDS = all_dashboards()
PANELS = [panel for board in DASHBOARDS for panel in board["panels"]]


@pytest.mark.parametrize("quiet_week", [False, True], ids=["new store", "week with no source"])
def test_every_query_answers(connection, quiet_week):
    if quiet_week:
        for point in ("mill", "farm"):
            add_point(connection, point, records(pst=[0.1] * 3))
        assert current_location(connection, WEEK).outcome == "quiet"
    cursor = driver_cursor(connection)
    cursor.row_factory = dict_row
    # A chooser without options gives empty text.
    chosen = {
        each["name"]: next(iter((cursor.execute(each["query"]).fetchone() or {"": ""}).values()))
        for board in DASHBOARDS
        for each in board["templating"]["list"]
    }
    assert chosen == ({"week": "2026-01-05", "point": "farm"} if quiet_week else {"week": "", "point": ""})
    for panel in PANELS:
        results = {
            target["refId"]: cursor.execute(expand(target["rawSql"], WEEK.span(), chosen)).fetchall()
            for target in panel["targets"]
        }
        if panel["type"] == "nodeGraph":
            check_graph(results)
    for rule in alerts.alert_rules():
        assert not any(row["value"] for row in cursor.execute(rule["data"][0]["model"]["rawSql"]))


def test_the_map_fits_a_town_and_has_tooltips():
    (options,) = (panel["options"] for panel in PANELS if panel["type"] == "geomap")
    assert options["view"]["id"] == "fit" and options["view"]["zoom"] >= 12, "`zoom` caps the fit"
    assert options["tooltip"]["mode"] == "details"


def test_every_plot_over_time_asks_for_the_time_of_its_axis():
    for panel in PANELS:
        if panel["type"] == "timeseries":
            sql = panel["targets"][0]["rawSql"]
            assert "$__timeFilter" in sql and "${week" not in sql, panel["title"]


def test_links_are_in_sight_and_lead_to_the_given_address():
    assert not any("placement" in link for board in DASHBOARDS for link in board["links"])
    text = json.dumps(all_dashboards("https://pq.example.org/grid/"))
    assert '"https://pq.example.org/grid/event?' in text and "127.0.0.1" not in text
    with pytest.raises(InputError, match="--pages-url must look like"):
        all_dashboards('https://pq.example.org/"')


def test_provisioning_finds_the_folder_of_the_rules_by_its_name():
    files = {name: json.loads(text) for name, text in provisioning_files().items()}
    (provider,), (group,) = (
        files["dashboards/pqnet.yaml"]["providers"],
        files["alerting/pqnet.yaml"]["groups"],
    )
    assert provider["folder"] == group["folder"] and "folderUid" not in provider
    silent = next(rule for rule in group["rules"] if rule["uid"] == "pqnet-silent")
    assert (group["interval"], silent["for"]) == ("60s", "0s"), "the view has waited the 15 minutes already"
