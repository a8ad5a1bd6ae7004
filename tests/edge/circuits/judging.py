"""Measures a solved busbar in each way that a user might, and scores the answers against the truth."""

from collections import Counter
from typing import NamedTuple

import numpy as np

import pqnet
from pqnet_edge.meter.multi_feeder import MultiFeederMeter
from pqnet_edge.meter.settings import FeederSettings, MeterSettings
from pqnet_schema.records import Mark, Record
from tests.edge.circuits.spice import RATE, true_pst

ALONE, DECLARED, TOGETHER = WAYS = ("One feeder, no impedance", "Impedance declared", "All feeders together")
TOLERANCE = 0.1  # of an emission and of an impedance


class Answer(NamedTuple):
    way: str
    number: int  # of the feeder
    record: Record
    side: str | None  # the true one; None for one of several sources
    emission: np.ndarray | None  # the true one, of a source


def measure_together(voltage, currents, mains=50, **options):
    """The summary of each feeder in `currents`, which is keyed by name."""
    settings = MeterSettings(nominal_voltage=230, nominal_frequency=mains, lamp=230)
    meter = MultiFeederMeter(settings, dict.fromkeys(currents, FeederSettings(**options)), rate=RATE)
    meter.feed(voltage, currents)
    return {name: measurement.summary for name, measurement in meter.finish().items()}


def answers(circuit, cache=None):
    voltage, currents = circuit.waveforms(cache)
    site = {"rate": RATE, "nominal_voltage": 230, "nominal_frequency": circuit.mains, "lamp": 230}
    named = {f"feeder {number}": current for number, current in enumerate(currents)}
    together = list(measure_together(voltage, named, circuit.mains).values()) if len(named) > 1 else []
    for number, current in enumerate(currents):
        is_source = circuit.feeders[number].role == "source"
        emission = true_pst(circuit.voltage_alone(number, cache), circuit.mains) if is_source else None
        records = {
            way: pqnet.measure(voltage, current, impedance=impedance, trace=False, **site).summary
            for way, impedance in ((ALONE, None), (DECLARED, circuit.impedance))
        }
        records[TOGETHER] = together[number] if together else records[ALONE]
        for way, record in records.items():
            yield Answer(way, number, record, circuit.true_side(number), emission)


def score_side(direction, side):
    """`both` is wrong where one side is true: it blames a feeder or a supply that causes nothing."""
    if side is None:
        return Counter()
    outcome = "right" if direction == side else "undetermined" if direction == "undetermined" else "wrong"
    blamed = side == "upstream" and direction in ("downstream", "both")
    cleared = side == "downstream" and direction == "upstream"
    return Counter({"one-sided": 1, outcome: 1, "blamed": int(blamed), "cleared": int(cleared)})


def score(answer, impedance):
    """What is to be counted of one answer. `impedance` is the true one."""
    record = answer.record
    counts = score_side(record.flicker_direction, answer.side)
    counts["miswired"] = int(bool({Mark.CURRENT_REVERSED, Mark.CURRENT_WRONG_PHASE} & set(record.marks)))
    if answer.emission is not None:
        counts["sources"] = 1
        if record.pst_emission:
            worst = int(np.argmax(answer.emission))
            error = abs((record.pst_emission[worst] or 0) / answer.emission[worst] - 1)
            counts.update({"emissions": 1, "emission right": int(error <= TOLERANCE)})
    if record.impedance:
        error = abs(complex(*record.impedance) / impedance - 1)
        counts.update({"impedances": 1, "impedance right": int(error <= TOLERANCE)})
    return counts
