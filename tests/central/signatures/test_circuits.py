"""Which feeder is named, in circuits that ngspice solves."""

import pytest

from benchmarks.signature_circuits import named_feeders
from tests.edge.circuits.drawn import draw
from tests.edge.circuits.spice import CACHE, needs_ngspice


@needs_ngspice
@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [13002, 13033], ids=["a furnace beside an SVC", "a converter beside a motor"]
)
def test_only_the_source_is_named_with_and_without_the_impedance(seed):
    assert list(named_feeders(draw(seed), CACHE)) == [{0}, {0}]
