"""The services give Python callers the commands' answers and errors."""

import csv
import io
from datetime import UTC, date, datetime

import numpy as np
import pytest
from sqlalchemy import text

from pqnet_central.grafana.dashboards import sources as dashboard
from pqnet_central.services.events import find_events
from pqnet_central.services.exporting import export_point
from pqnet_central.services.importing import import_files
from pqnet_central.services.records import record_table
from pqnet_central.store.events import store_events
from pqnet_central.store.locations import store_location
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.network import Network, Point
from pqnet_schema.records import Mark
from tests.central.full_records import full_records
from tests.central.grafana.expansion import expand
from tests.central.imports.exports import SONEL, saved
from tests.central.reports.samples import WEEK, location, records
from tests.centre import add_points, running_centre


def test_a_preview_is_the_commands_json(pqnet, engine, tmp_path):
    file = saved(tmp_path, SONEL)
    options = ("--point", "a", "--nominal-voltage", 230, "--skip-column", "Pst*")
    result = import_files(engine, str(file), "a", nominal_voltage=230, skip_column="Pst*", preview=True)
    assert result.to_dict() == pqnet.json("import", file, *options, "--preview")
    assert result.points[0].records == {"stored": 3}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stamps": "middle"}, "--stamps: Input should be 'start' or 'end'"),
        ({"interval": 0}, "seconds above 0"),
        ({"phase": 4}, "1, 2 or 3"),
        ({"voltage": 230}, "no option 'voltage'"),
        ({"preview": True, "report": "week.pdf"}, "nothing for --report"),
    ],
)
def test_wrong_options_are_named_before_a_store_is_opened(options, words):
    with pytest.raises(InputError, match=words):
        import_files(lambda: pytest.fail("the store was opened"), "week.csv", **options)


def test_the_record_table_holds_the_cells_of_the_export(engine):
    add_points(engine, "a")
    stored = full_records(3)
    stored[1].marks, stored[2].u_harmonics = [Mark.UNALIGNED], None
    with engine.begin() as connection:
        store_records(connection, "a", stored)
    export_point(engine, "a", file := io.BytesIO())
    header, *rows = csv.reader(io.StringIO(file.getvalue().decode()))
    table = record_table(engine, "a")
    assert list(table) == header
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        if table[name].dtype.kind == "f":
            np.testing.assert_array_equal(table[name], [float(cell or "nan") for cell in cells], name)
        elif table[name].dtype.kind == "U":
            assert tuple(table[name]) == cells
    assert len(record_table(engine, "a", stored[1].start, stored[2].start, "pst")["pst_3"]) == 1
    assert len(record_table(engine, "a", start="2090-01-01")["u_h5_1"]) == 0


def test_a_day_of_events_is_cut_in_each_points_time_zone(engine):
    zones = {"london": "UTC", "tokyo": "Asia/Tokyo"}
    dip = Event(kind="dip", start=datetime(2026, 1, 5, 20, tzinfo=UTC), duration=0.1, extreme_voltage=150)
    with engine.begin() as connection:
        points = [Point(id=name, nominal_voltage=230, timezone=zone) for name, zone in zones.items()]
        store_network(connection, Network(points=points))
        for name in zones:
            store_events(connection, name, [dip])
    assert find_events(engine).columns()["point"] == ["london", "tokyo"]
    assert find_events(engine, start=date(2026, 1, 6)).columns()["point"] == ["tokyo"]
    assert find_events(engine, end="2026-01-06").columns()["point"] == ["london"]


def test_a_page_and_the_dashboard_name_a_bus_only_if_it_is_likely(databases, tmp_path):
    (panel,) = (each for each in dashboard.dashboard()["panels"] if each["title"] == "Sources")
    query = text(expand(panel["targets"][0]["rawSql"], None, {"week": WEEK.first_day.isoformat()}))
    with running_centre(databases, tmp_path) as centre:
        add_points(centre.engine, "mill")
        for score, place in ((0.5, "far-bus"), (0.4, "cannot tell")):
            found = location("far-bus", ["mill"])
            candidates = found.sources[0].candidates
            candidates[0] = candidates[0].model_copy(update={"score": score})
            with centre.engine.begin() as connection:
                store_records(connection, "mill", records(range(3)))
                store_location(connection, WEEK.first_day, found, "")
                assert connection.execute(query).mappings().one()["Most likely at"] == place
            page = centre.http.get("/point", params={"id": "mill", "week": WEEK.label}).text
            assert place in page and ("far-bus" in page) == (place == "far-bus")
