"""The quick part of `benchmarks.drawn_circuits`: one circuit of each kind."""

import pytest

from tests.edge.circuits.drawn import KINDS, draw
from tests.edge.circuits.judging import ALONE, DECLARED, answers, score
from tests.edge.circuits.spice import CACHE, needs_ngspice

QUICK = {
    "furnace beside a STATCOM",
    "interharmonic source",
    "one-phase load with a neutral",
    "grid flicker, inverter",
    "grid flicker, machine",
}


@needs_ngspice
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, id=kind, marks=() if kind in QUICK else pytest.mark.long)
        for seed, kind in enumerate(KINDS)
    ],
)
def test_each_feeder_gets_its_side_and_each_source_its_emission(seed):
    circuit = draw(seed)
    for answer in answers(circuit, CACHE):
        counts = score(answer, circuit.impedance)
        assert counts["right"] == counts["one-sided"] and not counts["miswired"], answer.way
        if answer.emission is not None and (answer.way == DECLARED or (answer.side and answer.way != ALONE)):
            assert counts["emission right"], answer.way
        if answer.side is None:
            assert answer.record.flicker_role == "source"
