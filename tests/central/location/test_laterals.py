"""A ring of laterals carries current only if one phase goes all the way round."""

import pytest

from pqnet_central.analysis.location.grid import Grid
from tests.central.location.weeks import network

RING = {"a-b": 0.1, "b-c": 0.1, "c-d": 0.1, "d-e": 0.1, "a-e": 0.1}


def reactances(*phases):
    """Of each bus of the ring, less the supply's."""
    ring = network(RING, "a")
    branches = tuple(x.model_copy(update={"phases": p}) for x, p in zip(ring.branches, phases, strict=True))
    return Grid(ring.model_copy(update={"branches": branches})).own_impedance.imag - 0.1


def test_laterals_on_different_phases_that_meet_at_a_bus_are_no_ring():
    assert reactances("1", "1", "1", "2", "2") == pytest.approx([0, 0.1, 0.2, 0.2, 0.1])


def test_a_ring_that_one_phase_closes_stays_closed():
    # k branches of 0.1 in parallel with the other 5 - k.
    assert reactances("1", "1", "12", None, None) == pytest.approx([0.1 * k * (5 - k) / 5 for k in range(5)])
