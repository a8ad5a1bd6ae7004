"""Sources that an error of the model, or a monitor's own flicker, could be mistaken for.

The patterns come from inverting the nodal admittance matrix, with nothing of the locator's.
"""

import numpy as np
import pytest

from benchmarks.location_weeks import SPAN, bus_impedances, made_up_grid
from pqnet_schema.network import Network, Point
from tests.central.location.weeks import listed, locate_pst, network, summed, switching, wandering

SLOT = np.arange(SPAN.intervals)


def impedances(grid):
    number = {bus.id: index for index, bus in enumerate(grid.buses)}
    rows = bus_impedances(grid)[[number[point.bus] for point in grid.points]]
    return dict(zip(number, rows.T, strict=True))


def pattern(grid, bus, highest):
    felt = np.abs(impedances(grid)[bus])
    return highest * felt / felt.max()


def watched(grid, buses):
    volts = {bus.id: bus.kv * 1000 / 3**0.5 for bus in grid.buses}
    points = tuple(Point(id=f"at-{bus}", bus=bus, nominal_voltage=volts[bus]) for bus in buses)
    return grid.model_copy(update={"points": points})


MESH = watched(made_up_grid(120, meshed=True), map(str, range(0, 120, 3)))
# A 20 kV feeder a-b-c-d-e, and customers' transformers at b, c and e.
FEEDER = watched(
    Network.model_validate(
        {
            "bus": [{"id": bus, "kv": 20 if len(bus) == 1 else 0.4} for bus in [*"abcde", "b1", "c1", "e1"]],
            "branch": [
                {"id": f"{a}-{b}", "from": a, "to": b, "r_pu": x / 10, "x_pu": x}
                for a, b, x in [
                    *(("a", "b", 0.1), ("b", "c", 0.1), ("c", "d", 0.1), ("d", "e", 3)),
                    *((bus, f"{bus}1", 40) for bus in "bce"),
                ]
            ],
            "infeed": [{"bus": "a", "r_pu": 0.01, "x_pu": 0.1}],
        }
    ),
    ["a", "b", "c", "d", "b1", "c1", "e1"],
)


@pytest.mark.parametrize("activity", [switching(1), np.ones(len(SLOT))], ids=["in step", "steady"])
def test_three_sources_that_always_work_together_are_told_apart_by_the_network(activity):
    buses = ["61", "85", "110"]
    location = locate_pst(MESH, summed(*((pattern(MESH, bus, 1.5), activity) for bus in buses)))
    assert len(location.sources) == 3
    assert all(any(bus in listed(source) for source in location.sources) for bus in buses)
    assert "high" not in [source.confidence for source in location.sources]


@pytest.mark.parametrize("first", [0, 5, 10])
def test_a_source_outside_is_one_source_however_many_infeeds_there_are(first):
    ties, z = MESH.infeeds[first : first + 3], impedances(MESH)
    felt = np.abs(sum(z[tie.bus] / complex(tie.r_pu, tie.x_pu) for tie in ties))
    (source,) = locate_pst(MESH, summed((1.5 * felt / felt.max(), switching(1)))).sources
    assert set(source.through) == {tie.bus for tie in ties}


def test_flicker_at_one_customer_is_a_source_only_if_it_spreads_further_than_a_load_there_would():
    # From e, the other monitors see a ninth at most: less than their background.
    (source,) = locate_pst(FEEDER, summed((pattern(FEEDER, "e", 0.8), wandering(1)), background=0.07)).sources
    assert "e" in listed(source)
    own = locate_pst(FEEDER, summed((pattern(FEEDER, "e1", 0.8), wandering(1)), background=0.07))
    assert own.sources == []
    assert [each.point for each in own.warnings] == ["at-e1"]


def test_flicker_that_one_high_voltage_monitor_sees_is_not_put_down_to_small_loads():
    spurs = network({"a-b": 0.1, "a-c": 1.5, "a-d": 0.1}, "abcd", kv=110)
    (source,) = locate_pst(
        spurs, summed((pattern(spurs, "c", 0.7), switching(1) * wandering(1, 0.6)))
    ).sources
    assert source.bus == "c"


def test_a_customer_who_keeps_a_sources_hours_does_not_change_its_share():
    day = SLOT % 144 < 70
    works, shop = switching(1) * day, day * (switching(2) > 0)
    at_c = pattern(FEEDER, "c", 1.2)
    (source,) = locate_pst(FEEDER, summed((at_c, works), (pattern(FEEDER, "b1", 0.7), shop))).sources
    own = at_c[4] ** 2 * np.mean(works**2)
    assert source.shares["at-b1"] == pytest.approx(own / (own + 0.7**2 * shop.mean() + 0.1**2), abs=0.04)


@pytest.mark.parametrize("bus", ["33", "21", "12"])
def test_a_source_that_never_rests_neither_hides_a_weaker_one_nor_is_blamed_on_it(bus):
    feeder = watched(made_up_grid(40, meshed=False), map(str, range(0, 40, 3)))
    sources = (pattern(feeder, "1", 1.6), wandering(1)), (pattern(feeder, bus, 0.65), switching(2))
    strong, weak = locate_pst(feeder, summed(*sources)).sources
    assert ("1" in listed(strong), bus in listed(weak)) == (True, True)
    true = 1.6 * np.quantile(wandering(1), 0.95), 0.65 * 0.98
    assert (strong.pst95, weak.pst95) == pytest.approx(true, abs=0.05)
