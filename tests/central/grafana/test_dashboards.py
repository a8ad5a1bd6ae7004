"""No Grafana runs here: each query is expanded as Grafana would, and run as its role on the demo's data."""

import json
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from pathlib import Path

import psycopg
import pytest
from psycopg.rows import dict_row
from sqlalchemy import text

from pqnet.embedded import open_services
from pqnet_central.grafana.alerts import alert_rules
from pqnet_central.grafana.dashboards import all_dashboards
from pqnet_central.grafana.files import provisioning_files
from pqnet_central.store.analysts import grant_analyst
from pqnet_central.store.network import store_network
from pqnet_schema.addresses import LOCAL_CENTRE
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point
from pqnet_schema.periods import Week
from tests.central.grafana.expansion import check_graph, expand, link_address
from tests.central.pages.client import fetched

COMMITTED = Path(__file__).parents[3] / "infra/grafana"
DASHBOARDS = all_dashboards()
PANELS = {f"{board['uid']}: {panel['title']}": panel for board in DASHBOARDS for panel in board["panels"]}
NUMBER = (int, float, Decimal)


@pytest.fixture(scope="module")
def store(finished_demo):
    with open_services(finished_demo[0] / "data") as services:
        with services.engine.begin() as connection:
            grant_analyst(connection, "a password with ' and %s")
        yield services


@pytest.fixture(scope="module")
def analyst(store):
    with psycopg.connect(
        store.database_url, user="pqnet_analyst", autocommit=True, row_factory=dict_row
    ) as role:
        yield role


@pytest.fixture(scope="module")
def ask(analyst):
    choosers = {each["name"]: each["query"] for board in DASHBOARDS for each in board["templating"]["list"]}
    options = {
        name: [next(iter(row.values())) for row in analyst.execute(sql)] for name, sql in choosers.items()
    }
    assert "steelworks-furnace" in options["point"]
    chosen = {"week": options["week"][0], "point": "steelworks-furnace"}
    span = Week.parse(chosen["week"]).span()
    return lambda sql, **variables: analyst.execute(expand(sql, span, chosen | variables)).fetchall()


def columns_of(rows, kinds):
    """The columns that hold values, all of them of these types."""
    filled = {name: [row[name] for row in rows if row[name] is not None] for name in rows[0]}
    return [name for name, values in filled.items() if values and all(type(each) in kinds for each in values)]


@pytest.mark.parametrize("panel", PANELS.values(), ids=PANELS)
def test_each_panel_gets_rows_in_its_shape(ask, panel):
    results = {target["refId"]: ask(target["rawSql"]) for target in panel["targets"]}
    assert all(results.values())
    rows = next(iter(results.values()))
    names, numbers, texts = list(rows[0]), columns_of(rows, NUMBER), columns_of(rows, [str])
    assert {target["format"] for target in panel["targets"]} == {
        "time_series" if panel["type"] == "timeseries" else "table"
    }
    match panel["type"]:
        case "timeseries":
            times = [row["time"] for row in rows]
            assert times == sorted(times) and isinstance(times[0], (datetime, *NUMBER))
            assert set(names) - {"time", "metric"} == set(numbers) - {"time"} != set()
        case "stat":
            assert len(rows) == 1 and numbers == names
        case "barchart":
            assert texts == names[:1] and numbers == names[1:]
        case "geomap":
            layer = panel["options"]["layers"][0]
            fields = {layer["location"]["latitude"], layer["location"]["longitude"]}
            assert fields | {layer["config"]["style"]["color"]["field"]} <= set(numbers)
        case "nodeGraph":
            check_graph(results)
            assert not any(row["id"].startswith("none") for rows in results.values() for row in rows)
        case kind:
            assert kind == "table" and "?column?" not in names


def test_the_plt_panel_agrees_with_the_verdict(ask):
    plt = sorted(row["L1"] for row in ask(PANELS["pqnet-point: Plt"]["targets"][0]["rawSql"]) if row["L1"])
    (check,) = ask(
        "SELECT * FROM pq.checks WHERE point = ${point:sqlstring} AND quantity = 'plt' AND phase = 1"
    )
    assert len(plt) == check["used"]
    assert plt[-(-95 * len(plt) // 100) - 1] == pytest.approx(check["value"], rel=1e-5)


def test_flicker_is_drawn_flowing_out_of_the_furnace(ask):
    edges = ask(PANELS["pqnet-sources: How flicker travels"]["targets"][1]["rawSql"])
    assert ("feeder:steelworks-furnace", "bus:steelworks-132") in {(e["source"], e["target"]) for e in edges}


def test_a_point_that_sent_nothing_is_counted_and_listed_before_those_that_pass(store, ask):
    def answer(title):
        sql = PANELS[f"pqnet-overview: {title}"]["targets"][0]["rawSql"]
        return connection.execute(text(expand(sql, None, {"week": str(week)}))).mappings().all()

    week = ask("SELECT week FROM pq.weeks")[0]["week"]
    with store.engine.connect() as connection:
        store_network(connection, Network(points=[Point(id="mute", nominal_voltage=230, load_type="new")]))
        verdicts = [verdict for verdict, _ in groupby(row["Verdict"] for row in answer("Worst points"))]
        assert verdicts == ["fail", "no_verdict", "pass"]
        for title in ("Points", "By voltage level", "By load type"):
            assert sum(row["no records or not judged yet"] for row in answer(title)) == 1


def test_each_link_to_pqnet_opens_a_page(store, ask):
    span = Week(ask("SELECT week FROM pq.weeks")[0]["week"]).span()
    shared = {"week": span.start.date(), "point": "steelworks-furnace"}
    shared |= {"__from": f"{span.start:%FT%T.000Z}", "__to": f"{span.end:%FT%T.000Z}"}
    links = {link["url"]: shared for board in DASHBOARDS for link in board["links"][1:]}
    for panel in PANELS.values():
        for override in panel.get("fieldConfig", {}).get("overrides", ()):
            urls = [
                link["url"]
                for each in override["properties"]
                if each["id"] == "links"
                for link in each["value"]
            ]
            row = ask(panel["targets"][0]["rawSql"])[0] if urls else {}
            if (column := override["matcher"]["options"]) in row:
                fields = {f"__data.fields.{name}": value for name, value in row.items()}
                links |= dict.fromkeys(urls, shared | fields | {"__value.raw": row[column]})
    opened = set()
    for url, values in links.items():
        if url.startswith(LOCAL_CENTRE):
            answer = fetched(store.engine, link_address(url, values).removeprefix(LOCAL_CENTRE))
            assert answer.status_code == 200, url
            opened.add(answer.url.path)
    assert opened == {"/", "/reports", "/point", "/explore", "/sources", "/events", "/event", "/fleet"}


def test_a_points_name_stays_text(ask):
    sql = PANELS["pqnet-point: Pst"]["targets"][0]["rawSql"]
    assert ask(sql, point="x' OR point <> '") == []


@pytest.mark.parametrize(
    ("uid", "cause"),
    [
        ("pqnet-silent", "UPDATE heartbeat SET finished = {calm}, last_heard = now() - interval '1 hour'"),
        ("pqnet-failed", "UPDATE assessment SET provisional = {calm}"),
        (
            "pqnet-heading",
            "UPDATE assessment SET provisional = true, monday = current_date, "
            "heading_for_failure = verdict = 'fail' AND NOT {calm}",
        ),
    ],
)
def test_each_alert_fires_for_its_cause_only(store, ask, uid, cause):
    sql = next(rule for rule in alert_rules() if rule["uid"] == uid)["data"][0]["model"]["rawSql"]
    rows = ask(sql)
    assert (columns_of(rows, NUMBER), columns_of(rows, [str])) == (["value"], ["point"])
    assert len({row["point"] for row in rows}) == len(rows) == len(ask("SELECT point FROM pq.points"))

    firing = {}
    with store.engine.connect() as connection:
        for calm in (True, False):
            connection.execute(text(cause.format(calm=calm)))
            firing[calm] = {point for point, value in connection.execute(text(sql)) if value}
            connection.rollback()
    assert firing[True] == set() and "steelworks-furnace" in firing[False]


def test_the_role_reads_every_view_and_nothing_else(store, analyst):
    relations = """
        SELECT oid::regclass::text AS name FROM pg_class
        WHERE relnamespace = %s::regnamespace AND relkind IN ('r', 'v')
    """
    for view in analyst.execute(relations, ["pq"]).fetchall():
        analyst.execute(f"SELECT * FROM {view['name']} LIMIT 5")
    tables = [row["name"] for row in analyst.execute(relations, ["public"])]
    assert "token" in tables
    for statement in [
        *(f"SELECT * FROM {name}" for name in tables),
        "DELETE FROM pq.buses",
        "CREATE TABLE t ()",
    ]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            analyst.execute(statement)
    with store.engine.connect() as connection, pytest.raises(InputError, match="can use pqnet's tables"):
        grant_analyst(connection, "long enough password", role="pqnet")


def test_the_committed_files_are_what_the_code_builds():
    files = {str(path.relative_to(COMMITTED)): path.read_text() for path in COMMITTED.rglob("*.*")}
    assert files == provisioning_files(), "run: pqnet grafana write infra/grafana"


def test_the_dashboards_link_to_one_another_and_fit_the_grid():
    uids = {board["uid"] for board in DASHBOARDS}
    assert len(uids) == 5 and "/d/pqnet-point?" in json.dumps(DASHBOARDS[0]) and "pqnet-point" in uids
    for board in DASHBOARDS:
        assert board["links"][0]["tags"] == board["tags"] and "id" not in board
        cells = [
            (x, y)
            for place in (panel["gridPos"] for panel in board["panels"])
            for x in range(place["x"], place["x"] + place["w"])
            for y in range(place["y"], place["y"] + place["h"])
        ]
        assert len(cells) == len(set(cells)) and max(cells)[0] == 23
