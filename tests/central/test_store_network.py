import pytest

from pqnet_central.store.network import Tally, load_network, store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.weeks import data_revision
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from pqnet_schema.periods import ALL_TIME
from tests.central.full_records import full_records

GRID = {
    "base_mva": 10,
    "bus": [{"id": name, "kv": 33} for name in "abc"],
    "branch": [
        {"id": "ab", "from": "a", "to": "b", "r_pu": 0.5, "x_pu": 2},
        {"id": "bc", "from": "b", "to": "c"},
    ],
    "infeed": [{"bus": "a", "x_pu": 0.25}],
    "point": [{"id": "p", "nominal_voltage": 19053, "branch": "ab", "recipients": ["desk@example.org"]}],
}


def store(connection, prune=False, **changes):
    return store_network(connection, Network.model_validate(GRID | changes), prune=prune)


def test_impedances_move_to_the_stores_base_and_a_branch_point_gets_its_bus(connection):
    store(connection)
    network = load_network(connection)
    assert (network.base_mva, network.branches[0].x_pu, network.infeeds[0].x_pu) == (100, 20, 2.5)
    assert network.points[0].bus == "a"


def test_only_a_real_change_outdates_results(connection):
    store(connection)
    store_records(connection, "p", full_records(1))
    assert store(connection)["points"] == Tally(added=0, updated=0, unchanged=1, absent=0)
    assert data_revision(connection, "p", ALL_TIME) == 1
    assert store(connection, bus=[{"id": "a", "kv": 66}])["buses"] == Tally(0, 1, 0, absent=2)
    assert data_revision(connection, "p", ALL_TIME) == 2


def test_pruning_removes_what_is_absent_unless_a_point_is_on_it(connection):
    store(connection)
    store(connection, prune=True, bus=GRID["bus"][:2], branch=GRID["branch"][:1], point=[])
    network = load_network(connection)
    assert (len(network.buses), len(network.branches), len(network.points)) == (2, 1, 1)
    with pytest.raises(InputError, match="cannot remove branch 'ab': point 'p' is on it"):
        store(connection, prune=True, branch=[], point=[])
