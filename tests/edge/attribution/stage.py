"""Runs circuits through the attribution stage alone, or through the whole meter."""

import numpy as np

from pqnet_edge.flicker.attribution import Attribution
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.meter.meter import measure
from pqnet_schema.records import Record
from tests.edge.feeder_circuits import OHMS, RATE, SUPPLY, VOLTS

IMPEDANCE = SUPPLY * OHMS


def make_stage(phases=3, line_to_line=False, **options):
    return Attribution(
        rate=RATE,
        phases=phases,
        currents=phases,
        nominal_voltage=VOLTS * (np.sqrt(3) if line_to_line else 1),
        line_to_line=line_to_line,
        options=AttributionOptions(**options),
    )


def as_record(fields):
    return Record(start="2026-01-05T00:00Z", **fields)


def attribute(voltage, current, **options):
    stage = make_stage(len(voltage), **options)
    stage.feed(voltage, current)
    return as_record(stage.summary())


def intervals(voltage, current, seconds, **options):
    """The records of consecutive intervals of `seconds`, and the summary."""
    stage, records, length = make_stage(len(voltage), **options), [], seconds * RATE
    for start in range(0, voltage.shape[1], length):
        stage.feed(voltage[:, start : start + length], current[:, start : start + length])
        records.append(as_record(stage.close_interval()))
    return records, as_record(stage.summary())


def metered(feeder, rate=3200, **options):
    waveforms = feeder.waveforms(rate, noise_level=2e-4)
    return measure(
        *waveforms, rate=rate, nominal_voltage=VOLTS, nominal_frequency=feeder.mains, **options
    ).summary


def impedance_error(record, impedance=IMPEDANCE):
    return abs(complex(*record.impedance) / impedance - 1)
