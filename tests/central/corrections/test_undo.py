"""What the random histories do not reach: sources, captured events, withdrawals' words, and bad input."""

from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import text

from pqnet_central.importers.conversion import archive
from pqnet_central.services.corrections import undo_import, withdraw_records
from pqnet_central.services.events import annotate_event
from pqnet_central.services.exclusions import add_exclusion, list_exclusions, remove_exclusion
from pqnet_central.services.importing import import_files
from pqnet_central.services.location import due_locations, locate_sources
from pqnet_central.services.moved_imports import shift_import
from pqnet_central.services.point_ids import delete_point
from pqnet_central.services.survey import survey_points
from pqnet_central.store.doubts import load_doubts
from pqnet_central.store.events import load_events
from pqnet_central.store.imports import expire_inputs
from pqnet_central.store.locations import load_location
from pqnet_central.store.points import get_point
from pqnet_central.store.recordings import latest_import
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span, Week
from tests.central.corrections.stores import (
    FIRST,
    MONDAY,
    SECOND,
    add_points,
    case,
    judged,
    load,
    records,
    table,
)

DAY = timedelta(days=1)
VOLTS = {"U1 [V]": [230 + each / 10 for each in range(12)]}


def test_sources_the_survey_and_the_latest_recording_follow_an_undo(engine, tmp_path):
    add_points(engine, "a")
    load(engine, case(tmp_path, "site-a"), "a")
    before = survey_points(engine).to_dict()
    wrong = load(engine, case(tmp_path, "site-b"), "a")
    monday = Week.parse(SECOND).first_day
    assert locate_sources(engine, week=SECOND).location.points
    undo_import(engine, wrong.import_id, "b's file")
    with engine.connect() as connection:
        assert latest_import(connection, "a") == Span(MONDAY, MONDAY + 7 * DAY)
        assert Work(monday) in due_locations(connection, current_clock())
    assert survey_points(engine).to_dict() == before
    locate_sources(engine, week=SECOND)
    with engine.connect() as connection:
        located = load_location(connection, monday)
    assert not located.sources and not any(each.plt95 for each in located.points)


@pytest.mark.long
def test_captured_events_come_back_whole_from_what_was_kept(engine, shared_data):
    path = shared_data / "trends/pqdif/example.pqd"
    first = import_files(engine, path, "a", nominal_voltage=34000)
    with engine.connect() as connection:
        events = load_events(connection, "a", traces=True)
    stored = records(engine, "a")
    import_files(engine, path, "a")
    undo_import(engine, first.import_id, "twice")
    with engine.connect() as connection:
        assert events and load_events(connection, "a", traces=True) == events
    assert records(engine, "a") == stored


def test_a_point_that_an_undone_import_made_is_set_up_anew(engine, tmp_path):
    path = table(tmp_path, VOLTS)
    undone = undo_import(engine, load(engine, path, "a", nominal_voltage=220).import_id, "it is 230 V")
    assert "stays, with no records" in undone.warnings[0]
    load(engine, path, "a", nominal_voltage=230, timezone="Europe/Warsaw")
    with engine.connect() as connection:
        point = get_point(connection, "a")
    assert (point.nominal_voltage, point.timezone) == (230, "Europe/Warsaw")


def test_neighbours_shift_together_and_through_the_change_of_the_clocks(engine, tmp_path):
    add_points(engine, "a")
    night = datetime(2026, 3, 29, tzinfo=UTC)  # in Warsaw, 02:00 becomes 03:00
    for hour, level in ((0, 230), (3, 231), (5, 232)):
        load(engine, table(tmp_path, {"U1 [V]": [level] * 12}, first=night + timedelta(hours=hour)), "a")
    with pytest.raises(InputError, match="give both at once"):
        shift_import(engine, 3, timezone="Europe/Warsaw")
    shift_import(engine, [1, 2, 3], timezone="Europe/Warsaw")
    found = [(record.start - night, record.u_rms[0]) for record in records(engine, "a")]
    assert found == [(timedelta(minutes=10 * row - 60), 230 + row // 12) for row in range(36)]


def test_a_meter_that_kept_one_time_is_not_shifted_into_a_zone_that_changes(engine, tmp_path):
    add_points(engine, "a")
    load(engine, table(tmp_path, {"U1 [V]": [230] * 36}, first=datetime(2026, 3, 29, tzinfo=UTC)), "a")
    with pytest.raises(InputError, match="such as UTC\\+1"):
        shift_import(engine, 1, timezone="Europe/Warsaw")


def test_a_withdrawal_says_what_goes_and_takes_its_doubts_along(engine, tmp_path):
    load(engine, table(tmp_path, VOLTS), "a", nominal_voltage=230)  # read as UTC, which is a doubt
    asked = []
    withdraw_records(engine, "a", "2026-02-02T00:30", "2026-02-02T01:00", "on the bench", ask=asked.append)
    assert "deletes 3 records (3 imported) and 0 events of 'a', from 2026-02-02 00:30" in asked[0]
    with engine.connect() as connection:
        spans = [(f"{d.start:%H:%M}", f"{d.end:%H:%M}") for d in load_doubts(connection, "a")]
    assert spans == [("00:00", "00:30"), ("01:00", "02:00")] and len(records(engine, "a")) == 9


def test_records_of_the_first_release_are_withdrawn_not_undone(engine, tmp_path):
    load(engine, table(tmp_path, VOLTS), "a", nominal_voltage=230)
    with engine.begin() as connection:  # as the upgrade leaves them
        connection.execute(text("DELETE FROM import_input; UPDATE import_record SET status = 'earlier'"))
    with pytest.raises(InputError, match="pqnet withdraw"):
        undo_import(engine, 1, "wrong")
    other = table(tmp_path, {"U1 [V]": [225] * 12})
    with pytest.raises(
        InputError, match="withdraw --point a --from 2026-02-02T00:00Z --to 2026-02-02T02:00Z"
    ):
        load(engine, other, "a")
    withdraw_records(engine, "a", "2026-02-02T00:00Z", "2026-02-02T02:00Z", "wrong")
    assert load(engine, other, "a").points[0].records == {"stored": 12}


def test_an_input_that_is_kept_in_parts_is_stored_again_whole(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_PART_BYTES", 1)
    load(engine, table(tmp_path, VOLTS), "a", nominal_voltage=230)
    load(engine, table(tmp_path, VOLTS), "a")
    stored, parts = records(engine, "a"), text("SELECT DISTINCT input_id FROM import_input_part")
    undo_import(engine, 1, "given twice")
    assert records(engine, "a") == stored
    with engine.connect() as connection:
        assert connection.scalars(parts).all() == [2]


def test_retention_also_takes_what_was_kept_for_an_undo(engine, tmp_path):
    for first in (MONDAY, MONDAY + 14 * DAY):
        load(engine, table(tmp_path, VOLTS, first=first), "a", nominal_voltage=230)
    with engine.begin() as connection:
        expire_inputs(connection, MONDAY + 8 * DAY)
        assert connection.scalars(text("SELECT import_id FROM import_input")).all() == [2]


def test_an_exclusion_is_in_local_time_and_keeps_the_values(pqnet, engine, tmp_path):
    add_points(engine, "a", timezone="Europe/Warsaw")
    load(engine, case(tmp_path, "site-a"), "a")
    stored, times = records(engine, "a"), ("--from", "2026-02-03T08:05", "--to", "2026-02-03T10:00")
    (added,) = pqnet.json("exclude", "add", "--point", "a", *times, "--reason", "A test")["exclusions"]
    assert (added["start"], judged(engine, "a", FIRST).basis.excluded_records) == ("2026-02-03T07:05:00Z", 12)
    assert records(engine, "a") == stored
    assert remove_exclusion(engine, added["id"], "no test").verdicts[0].revision == 3
    assert not list_exclusions(engine).exclusions and not judged(engine, "a", FIRST).excluded
    assert list_exclusions(engine, removed=True).exclusions[0].removal_reason == "no test"


def test_bad_input_is_named(engine, tmp_path):
    path = table(tmp_path, VOLTS)
    load(engine, path, "a", nominal_voltage=230)
    undo_import(engine, load(engine, path, "a").import_id, "twice")
    for message, attempt in {
        "no import 99999999999": lambda: undo_import(engine, 99999999999, "x"),
        "already undone": lambda: undo_import(engine, 2, "x"),
        "should say why": lambda: undo_import(engine, 1, " "),
        "control character": lambda: undo_import(engine, 1, "a\0b"),
        "unknown point 'b'": lambda: undo_import(engine, 1, "x", point="b"),
        "either --by": lambda: shift_import(engine, 1),
        "with its unit": lambda: shift_import(engine, 1, by="60"),
        "later than --from": lambda: add_exclusion(engine, "a", "2026-02-02", "2026-02-02", "x"),
        "is no time": lambda: add_exclusion(engine, "a", "Monday", "2026-02-03", "x"),
        "years 1901": lambda: add_exclusion(engine, "a", "0001-01-01", "2026-02-03", "x"),
        "no exclusion 1": lambda: remove_exclusion(engine, 1, "x"),
        "no records or events": lambda: withdraw_records(engine, "a", "2025-01-01", "2025-02-01", "x"),
        "--reason contains": lambda: delete_point(engine, "a", lambda _: None, reason="\x1b[2J"),
        "years 1900": lambda: annotate_event(engine, "a", "9999-12-31T23:59-12:00", cause="x"),
        "such as 200 or": lambda: load(engine, path, "a", voltage_ratio="100/0"),
    }.items():
        with pytest.raises(InputError, match=message):
            attempt()
    assert len(records(engine, "a")) == 12
