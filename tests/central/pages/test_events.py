"""Phasors against closed forms, and the causes that people give to events."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pqnet import measure
from pqnet_central.analysis.phasors import event_phasors
from pqnet_central.services.events import annotate_event, dips_by_cause, find_events
from pqnet_central.services.point_settings import set_point
from pqnet_central.store.events import store_events
from pqnet_schema.addresses import event_address
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from tests.central.pages.client import fetched
from tests.central.pages.customers import DIP_START, TURNS, dip
from tests.central.reports.samples import add_point, at, records

DURING = 230 * np.array([0.55 * np.exp(-1j * np.radians(20)), *TURNS[1:]])


@pytest.mark.parametrize("frequency", [50, 49.2, 51])
def test_a_frequency_off_nominal_is_not_taken_for_a_phase_jump(frequency):
    before, during = event_phasors(dip(frequency=frequency), 50)
    assert before.voltage == pytest.approx(230 * TURNS, abs=0.1)
    assert during.voltage == pytest.approx(DURING, abs=0.2)
    assert during.current[0] == pytest.approx(400 * np.exp(-1j * np.radians(80)), abs=0.5)


@pytest.mark.parametrize(("onset", "cycles"), [(1.0, 3), (1.0037, 5), (1.0152, 30)])
def test_the_phasors_of_a_dip_that_the_meter_captured(onset, cycles):
    times = np.arange(3 * 6400) / 6400
    phasors = np.where(
        (times >= onset) & (times < onset + cycles / 49.9), DURING[:, None], 230 * TURNS[:, None]
    )
    voltage = np.sqrt(2) * (phasors * np.exp(2j * np.pi * 49.9 * times)).real
    (event,) = (
        each for each in measure(voltage, rate=6400, nominal_voltage=230).events if each.kind == "dip"
    )
    before, during = event_phasors(event, 50)
    assert before.voltage == pytest.approx(230 * TURNS, abs=0.2)
    assert during.voltage == pytest.approx(DURING, abs=0.5)


def test_a_dip_shorter_than_two_cycles_has_no_phasor_of_its_own():
    before, during = event_phasors(dip(seconds=0.02), 50)
    assert (abs(before.voltage[0]), during) == (pytest.approx(230, abs=0.01), None)


def test_old_events_and_trends_are_shown_by_the_settings_of_their_time(engine):
    with engine.begin() as connection:
        add_point(connection, "mill", records(range(6)))
        store_events(
            connection, "mill", [Event(kind="dip", start=at(1), duration=0.3, extreme_voltage=195.5)]
        )
    set_point(engine, "mill", {"nominal_voltage": 400}, start="2026-03-02")
    page = fetched(engine, "/" + event_address("mill", "dip", at(1))).text
    assert "85.0 %" in page and "Outside" not in page
    assert ">85.0<" in fetched(engine, "/events").text
    found = find_events(engine)
    assert dips_by_cause(found.events, found.points)["not given"].table.counts[0][1] == 1  # 80-90 %, 0.3 s
    assert {207, 253} <= set(fetched(engine, "/explore.json").json()["trends"][0]["limits"]["levels"])


def test_a_cause_is_set_by_the_command_and_groups_the_dip_tables(pqnet, engine):
    with engine.begin() as connection:
        add_point(connection, "mill", [], timezone="Europe/Istanbul")
        add_point(connection, "farm", [])
        later = [Event(kind="dip", start=at(n), duration=0.6, extreme_voltage=195.5) for n in (400, 500)]
        store_events(connection, "mill", [dip(), *later])
        store_events(
            connection, "farm", [dip(DIP_START + timedelta(seconds=seconds)) for seconds in (1.9, 2.1)]
        )
    changed = pqnet.json(
        "annotate", "--point", "mill", "--at", "2026-01-07 05:00", "--cause", " Lightning", "--incident"
    )
    assert [(each["point"], each["cause"]) for each in changed["events"]] == [
        ("mill", "lightning"),
        ("farm", "lightning"),
    ]
    annotate_event(engine, "mill", at(400), cause="LIGHTNING")
    annotate_event(engine, "mill", at(400), note="Tower 12")
    grouped = pqnet.json("events", "--point", "mill", "--by-cause")["causes"]
    counts = {each["cause"]: np.argwhere(each["table"]["counts"]).tolist() for each in grouped}
    # Rows from 80–90 % down, and columns from 0.01–0.2 s up.
    assert counts == {"lightning": [[0, 2], [2, 0]], "not given": [[0, 2]]}
    assert [each.note for each in find_events(engine, "mill", cause="Lightning").events] == [None, "Tower 12"]
    annotate_event(engine, "mill", at(400), cause="")
    assert [each.note for each in find_events(engine, "mill", cause="not given").events] == ["Tower 12", None]
    with pytest.raises(InputError, match="several events start then"):
        annotate_event(engine, "farm", "2026-01-07T02:00:14", cause="tree")
    with pytest.raises(InputError, match="control character"):
        annotate_event(engine, "mill", at(400), note="a\x00")


def test_the_list_opens_on_today_s_event(engine):
    now = datetime.now(UTC)
    with engine.begin() as connection:
        add_point(connection)
        store_events(connection, "mill", [dip(), dip(now)])
    page = fetched(engine, "/events").text
    assert 0 < page.index(f"{now:%Y-%m-%d %H:%M}") < page.index("2026-01-07 02:00:12")
