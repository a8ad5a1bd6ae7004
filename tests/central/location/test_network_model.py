"""Phases, vector groups and switching states in the network file and the store."""

from datetime import UTC, datetime

import pytest

from pqnet_central.store.network import load_network, store_network
from pqnet_schema.errors import InputError
from pqnet_schema.network import Branch, Point, Switching
from pqnet_schema.network_file import read_network

FILE = """
base_mva = 10
bus = [{id = "a", kv = 20}, {id = "b", kv = 20}, {id = "c", kv = 0.4}]
infeed = [{bus = "a", x_pu = 0.1, x0_pu = 0.2}]
point = [{id = "p", bus = "b", nominal_voltage = 11547, phases = "L2"}]
branch = [
    {id = "lateral", from = "a", to = "b", x_pu = 0.1, x0_pu = 0.3, phases = "B"},
    {id = "tie", from = "a", to = "b", x_pu = 0.1, normally_open = true},
    {id = "transformer", from = "a", to = "c", x_pu = 0.5, vector_group = "dyn 11"},
]

[[switching]]
id = "works"
open = "lateral"
close = ["tie"]
from = 2026-01-07T08:00:00
to = 2026-01-08T00:00:00Z
timezone = "Europe/Istanbul"

[[switching]]
id = "night"
infeed_factor = 1.5
daily_from = 22:00:00
daily_to = "06:00"
"""


def read(tmp_path, text):
    (tmp_path / "grid.toml").write_text(text)
    return read_network(tmp_path / "grid.toml")


def test_the_store_keeps_the_whole_model(tmp_path, engine):
    network = read(tmp_path, FILE)
    with engine.begin() as connection:
        store_network(connection, network)
        stored = load_network(connection)
        assert store_network(connection, network)["switching"].unchanged == 2
        store_network(connection, network.model_copy(update={"switching": ()}), prune=True)
        assert load_network(connection).switching == ()
    lateral, tie, transformer = stored.branches
    assert (lateral.phases, lateral.x0_pu, stored.infeeds[0].x0_pu) == ("2", 3, 2)
    assert (tie.normally_open, transformer.windings, stored.points[0].phases) == (True, ("D", "YN", 11), "2")
    assert set(stored.switching) == set(network.switching)
    assert stored.switching[1].start == datetime(2026, 1, 7, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('open = "lateral"', 'open = "line"', "there is no branch 'line'"),
        ('open = "lateral"', 'open = "tie"', "both open and close"),
        ('open = "lateral"', 'infeeds_off = ["b"]', "there is no infeed at 'b'"),
        ("2026-01-08T", "2026-01-06T", "later than from"),
        ('daily_to = "06:00"', "", "both daily_from and daily_to"),
        ("infeed_factor = 1.5", "", "give open, close"),
        ("dyn 11", "Dyn0", "clock number 0"),
        ("dyn 11", "star", "such as Dyn11"),
        ('"L2"', '"L4"', "each phase at most once"),
    ],
)
def test_a_faulty_entry_is_named(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, FILE.replace(old, new))


@pytest.mark.parametrize("written", ["31", 31, [3, 1], "CA", "l3, l1", "T R"])
def test_phases_are_read_as_people_write_them(written):
    assert Point(id="p", nominal_voltage=230, phases=written).phases == "31"


@pytest.mark.parametrize("group", ["YNyn0", "YNd1", "Dzn0", "Yzn11", "Dd6", "YNa0"])
def test_usual_vector_groups_are_accepted(group):
    assert Branch(id="t", from_bus="a", to_bus="b", vector_group=group).vector_group == group


def test_a_daily_state_follows_the_local_clock_over_midnight():
    night = Switching(id="n", infeed_factor=2, daily_from="22:00", daily_to="06:00", timezone="UTC+3")
    hours = [hour for hour in range(24) if night.holds_at(datetime(2026, 1, 5, hour, tzinfo=UTC))]
    assert hours == [0, 1, 2, 19, 20, 21, 22, 23]
