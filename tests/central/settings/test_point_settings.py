"""Changing a point's settings, their history, and settings that hold from a date."""

import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqnet_central.analysis.settings import setting_changes, with_old_values, with_settings
from pqnet_central.services.assessment import assess_points
from pqnet_central.services.importing import import_files
from pqnet_central.services.network import export_sites, load_network_file, show_network
from pqnet_central.services.point_settings import point_history, restore_settings, set_point
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.audit import load_audit
from pqnet_central.store.points import get_point, point_of_row, row_of_point
from pqnet_central.store.records import load_records, store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point
from pqnet_schema.periods import ALL_TIME, Span
from tests.central.reports.samples import START, WEEK, add_point, at, point_report, records

CASES = Path(__file__).parent / "cases"
NEXT = WEEK.shifted(1)


def stored(engine, point="mill"):
    with engine.connect() as connection:
        return get_point(connection, point)


def judged(engine, week, point="mill"):
    (result,) = assess_points(engine, point=point, week=week)
    return result


def due(engine):
    with engine.connect() as connection:
        return [work.monday for work in due_assessments(connection, current_clock())]


def write_day(path, day="2026/02/02", lowest=229):
    rows = [f"{day};{n // 6:02}:{n % 6}0:00;230,0;{lowest},0;0,30" for n in range(144)]
    path.write_text("\n".join(["Date;Time;UL1 [V];UL1 min [V];Pst L1", *rows]), encoding="utf-8")
    return path


def test_a_file_with_only_a_name_says_what_it_resets_and_its_command_brings_that_back(pqnet, engine):
    load_network_file(engine, CASES / "rename-before.toml")
    before = stored(engine, "tz")
    lines = pqnet("network", "load", CASES / "rename.toml").stdout.splitlines()
    assert lines[:6] == [
        "points: 1 updated",
        'point tz: name: none -> "New name"',
        'point tz: rules: "turkey" -> "en50160"',
        'point tz: timezone: "Europe/Warsaw" -> "UTC"',
        'point tz: customer: "X" -> none',
        'point tz: recipients: "a@example.org" -> none',
    ]
    assert stored(engine, "tz") == Point(id="tz", nominal_voltage=230, name="New name")
    pqnet(*shlex.split(lines[-1].partition(": pqnet ")[2]))
    assert stored(engine, "tz") == before.model_copy(update={"name": "New name"})


def test_a_dry_run_names_the_same_changes_and_stores_nothing(engine, tmp_path):
    grid = '[[bus]]\nid = "b"\nkv = {}\n'
    file = tmp_path / "network.toml"
    file.write_text(grid.format(10) + (CASES / "rename-before.toml").read_text())
    load_network_file(engine, file)
    before = show_network(engine)
    file.write_text(grid.format(20) + (CASES / "rename.toml").read_text())
    dry = load_network_file(engine, file, dry_run=True)
    assert set_point(engine, "tz", {"customer": "Y"}, dry_run=True).changes
    assert (show_network(engine), len(point_history(engine, "tz").entries)) == (before, 1)
    real = load_network_file(engine, file)
    assert dry.to_dict()["changes"] == real.to_dict()["changes"]
    assert dry.grid == real.grid == ["bus b: kv: 10 -> 20"]


def test_set_changes_only_the_keys_given_in_any_spelling(pqnet, engine):
    load_network_file(engine, CASES / "rename-before.toml")
    before = stored(engine, "tz")
    words = ["Name=A = [b]", "--pst-emission-limit", "0,35", "customer=", "--islanded", "--files=a*.csv; b*"]
    said = pqnet.json("point", "set", "tz", *words, "--reason", "contract", env={"PQNET_USER": "Ayşe"})
    new = {"name": "A = [b]", "pst_emission_limit": 0.35, "customer": None, "islanded": True}
    assert stored(engine, "tz") == before.model_copy(update=new | {"files": ("a*.csv", "b*")})
    latest, first = point_history(engine, "tz").to_dict()["history"]
    assert (latest["change"], latest["changed_by"], latest["reason"]) == (said["change"], "Ayşe", "contract")
    assert {"key": "customer", "old": "X", "new": None, "start": None, "end": None} in latest["changes"]
    assert first["added"]
    with engine.connect() as connection:
        assert [each.action for each in load_audit(connection, ["tz"])] == ["point set", "network load"]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"custmer": "x"}, {}, "did you mean customer"),
        ({"id": "x"}, {}, "pqnet point rename"),
        ({"nominal_voltage": ""}, {}, "cannot be empty"),
        ({"nominal_voltage": "11,547"}, {}, "decimals or thousands"),
        ({"name": "fine", "nominal_voltage": -1}, {}, "nominal_voltage: should be greater than 0"),
        ({"rules": "none"}, {}, "there is no rule set"),
        ({"bus": "b"}, {}, "there is no bus"),
        ({"timezone": "Mars"}, {}, "Mars"),
        ({"recipients": "nobody"}, {}, "recipients"),
        ({"timezone": "UTC+1"}, {"start": "2026-01-01"}, "holds for all time"),
        ({"name": "x"}, {"start": "soon"}, "is no time"),
        ({"name": "x"}, {"start": "2026-01-01", "end": "2026-01-01"}, "--to later than --from"),
        ({"name": "x"}, {"start": "0001-01-01"}, "year 1900"),
        ({"name": "x"}, {"reason": "a\0b"}, "control character"),
        ({}, {}, "at least one setting"),
    ],
)
def test_a_bad_setting_is_named_and_changes_nothing(shared_engine, values, options, message):
    with pytest.raises(InputError, match=message):
        set_point(shared_engine, "mill", values, **options)
    assert stored(shared_engine) == Point(id="mill", nominal_voltage=230)


@pytest.fixture(scope="module")
def shared_engine(databases):
    from pqnet_central.store.database import connect

    with databases.fresh() as url:
        engine = connect(url)
        with engine.begin() as connection:
            add_point(connection, stored=records(range(1)))
        yield engine
        engine.dispose()


def test_a_new_contract_leaves_past_weeks_alone(engine, tmp_path):
    with engine.begin() as connection:
        two_weeks = records(range(2016), pst_emission=[0.4] * 3)
        add_point(connection, stored=two_weeks, pst_emission_limit=0.5, customer="Old")
    assert [judged(engine, week).verdict for week in (WEEK, NEXT)] == ["pass", "pass"]

    new = {"pst_emission_limit": 0.3, "customer": "New", "rules": "iec61000-3-7"}
    change = set_point(engine, "mill", new, start=NEXT.first_day)
    assert due(engine) == [NEXT.first_day]
    results = [judged(engine, week) for week in (WEEK, NEXT)]
    assert [(r.verdict, r.rules, r.revision) for r in results] == [
        ("pass", "en50160", 1),
        ("fail", "iec61000-3-7", 2),
    ]
    assert due(engine) == []
    with engine.connect() as connection:
        assert ("Customer", "Old") in point_report(connection).sections[0].blocks[-1].items

    dated = stored(engine)
    export_sites(engine, tmp_path / "sites.csv")
    assert load_network_file(engine, tmp_path / "sites.csv").lines == ["points: 1 unchanged"]
    set_point(engine, "mill", {"pst_emission_limit": 0.45})  # Without a date, it corrects the new contract.
    assert [each.pst_emission_limit for _, each in stored(engine).versions()] == [0.5, 0.45]
    assert "  pst_emission_limit: 0.5, until 2026-01-12" in point_history(engine, "mill").lines
    restore_settings(engine, change.number + 1)
    assert stored(engine) == dated
    restore_settings(engine, change.number)
    assert stored(engine) == Point(id="mill", nominal_voltage=230, pst_emission_limit=0.5, customer="Old")
    assert (judged(engine, NEXT).verdict, judged(engine, NEXT).revision) == ("pass", 3)


def test_a_file_can_hold_from_a_local_date(engine):
    load_network_file(engine, CASES / "rename-before.toml")
    load_network_file(engine, CASES / "rename.toml", start="2026-03-02")
    (until, old), (_, new) = stored(engine, "tz").versions()
    assert (old.customer, new.customer, until.end) == ("X", None, datetime(2026, 3, 2, tzinfo=UTC))


def test_values_are_never_judged_against_the_nominal_voltage_of_another_time(engine):
    """The supply goes from 230 V to 400 V on a Thursday. Either nominal value alone fails a part of it."""
    with engine.begin() as connection:
        add_point(connection, stored=records(range(432), u_rms=[230] * 3))
        store_records(connection, "mill", records(range(432, 2016), u_rms=[400] * 3))
    assert judged(engine, WEEK).verdict == "fail"
    set_point(engine, "mill", {"nominal_voltage": 400}, start=at(432))
    during, after = judged(engine, WEEK), judged(engine, NEXT)
    assert (during.verdict, during.basis.records, after.verdict) == ("insufficient_data", 432, "pass")
    assert "changed on 2026-01-08 (nominal_voltage: 230 -> 400)" in during.doubts[0].text
    assert not after.doubts


def test_derived_flags_follow_the_nominal_voltage_of_their_day(engine, tmp_path):
    """210 V is 91 % of 230 V, and a dip at 240 V."""
    for day in ("2026/02/02", "2026/02/04"):
        import_files(engine, write_day(tmp_path / "day.csv", day, lowest=210), "a", nominal_voltage=230)
    set_point(engine, "a", {"nominal_voltage": 240}, start="2026-02-03")
    with engine.connect() as connection:
        assert [each.flagged for each in load_records(connection, "a")] == [False] * 144 + [True] * 144


def test_a_zone_set_after_an_import_names_the_records_and_the_command(pqnet, engine, tmp_path):
    number = import_files(engine, write_day(tmp_path / "a.csv"), "a", nominal_voltage=230).import_id
    import_files(engine, write_day(tmp_path / "b.csv", "2026/02/10"), "a", timezone="UTC")
    assert set_point(engine, "a", {"timezone": "Europe/London"}).notes == [], "London keeps UTC in winter"
    affected, mend, _ = set_point(engine, "a", {"timezone": "Europe/Warsaw"}).notes
    assert f"import {number}, from 2026-02-02 01:00 to 2026-02-03 01:00" in affected
    assert affected.endswith("they are 1 h late.")
    assert mend == f"To mend them: pqnet imports shift {number} --point a --timezone Europe/Warsaw"
    assert [d.kind for d in judged(engine, "2026-W06", "a").doubts].count("wrong_clock") == 1
    set_point(engine, "a", {"timezone": "UTC"})
    assert "wrong_clock" not in [d.kind for d in judged(engine, "2026-W06", "a").doubts]

    set_point(engine, "a", {"timezone": "Europe/Warsaw"})
    pqnet(*shlex.split(mend.partition(": pqnet ")[2]), input="y\n")
    with engine.connect() as connection:
        assert load_records(connection, "a")[0].start == datetime(2026, 2, 1, 23, tzinfo=UTC)
    assert "wrong_clock" not in [d.kind for d in judged(engine, "2026-W06", "a").doubts]


_DAYS = 8
_EDGES = [ALL_TIME.start, *(START + timedelta(days=day) for day in range(1, _DAYS)), ALL_TIME.end]
_SETTINGS = st.tuples(
    st.sampled_from(["name", "customer"]),
    st.sampled_from([None, "a", "b"]),
    st.none() | st.lists(st.integers(0, _DAYS), min_size=2, max_size=2, unique=True).map(sorted),
)


@settings(max_examples=60)
@given(st.lists(_SETTINGS, min_size=1, max_size=6))
def test_dated_settings_equal_a_plain_table_of_days(steps):
    point, table = Point(id="p", nominal_voltage=230), {"name": [None] * _DAYS, "customer": [None] * _DAYS}
    for key, value, days in steps:
        before, row = point, table[key]
        point = with_settings(point, {key: value}, days and Span(_EDGES[days[0]], _EDGES[days[1]]))
        first, end = days or (min(day for day in range(_DAYS) if len(set(row[day:])) == 1), _DAYS)
        row[first:end] = [value] * (end - first)
        assert {k: [getattr(point.at(day), k) for day in _EDGES[:-1]] for k in table} == table
        assert point_of_row(row_of_point(point)) == point
        assert with_old_values(point, setting_changes(before, point)) == before
