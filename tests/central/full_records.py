"""Records with every field filled, from seeded random numbers."""

from datetime import UTC, datetime, timedelta

import numpy as np

from pqnet_schema.records import QUANTITIES, Record

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)


def full_records(count, start=MONDAY, seed=0):
    """Values have three digits, which every column keeps exactly."""
    random = np.random.default_rng(seed)
    labels = {"wiring": "phase", "flicker_direction": "both", "impedance_source": "estimated"}

    def values(quantity):
        thousandths = random.integers(1, 1000, quantity.shape) + (49_500 if quantity.unit == "Hz" else 0)
        return (thousandths / 1000).tolist()

    return [
        Record(
            start=start + timedelta(minutes=10 * index),
            **labels,
            **{name: values(quantity) for name, quantity in QUANTITIES.items()},
        )
        for index in range(count)
    ]
