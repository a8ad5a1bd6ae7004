"""Random weeks of a supply in steps of 10 seconds, and the records that a class A meter makes of them."""

from dataclasses import dataclass, replace

import numpy as np

from tests.central.compliance.weeks import SLOTS

STEPS = 60  # in an interval
FAULTS = ("u_rms", "u_thd", "pst", "u_unbalance")


@dataclass(frozen=True)
class Supply:
    level: np.ndarray
    """Phases x steps, in parts of the nominal voltage."""
    values: dict
    fault: str
    """The field that breaks its limit, in `phases` during `steps`."""
    phases: np.ndarray
    steps: slice
    side: int
    """-1 where the voltage tends to be low, 1 where it tends to be high."""

    def moved(self, by, phases=slice(None), steps=slice(None)):
        """With the voltage further from nominal, but never interrupted."""
        level = self.level.copy()
        level[phases, steps] = np.maximum(level[phases, steps] + self.side * by, 0.06)
        return replace(self, level=level)

    def distorted(self, factor):
        return replace(self, values={name: factor * values for name, values in self.values.items()})

    def metered(self, extremes=True):
        steps = self.level.reshape(3, SLOTS, STEPS)
        volts = {"u_rms": np.sqrt(np.mean(steps**2, axis=-1))}
        volts |= {"u_rms_min": steps.min(axis=-1), "u_rms_max": steps.max(axis=-1)} if extremes else {}
        lowest, highest = self.level.min(axis=0), self.level.max(axis=0)
        in_event = _latched(lowest < 0.9, lowest >= 0.92) | _latched(highest > 1.1, highest <= 1.08)
        flagged = in_event.reshape(SLOTS, STEPS).any(axis=1)
        return {name: 230 * each.T for name, each in volts.items()} | self.values | {"flagged": flagged}


def _latched(begins, ends):
    """An event with the hysteresis of IEC 61000-4-30."""
    index = np.arange(1, len(begins) + 1)
    return np.maximum.accumulate(index * begins) > np.maximum.accumulate(index * ends)


def failing_supply(seed):
    """A daily swing, some dips, and 14 to 40 hours beyond one limit of EN 50160, at no tick of the clock."""
    random = np.random.default_rng(seed)
    side, fault, size = random.choice([-1, 1]), FAULTS[seed % len(FAULTS)], SLOTS * STEPS
    swing = random.uniform(0, 0.02) * np.sin(np.linspace(0, 14 * np.pi, size))
    level = 1 + side * random.uniform(0, 0.03) + swing + random.normal(0, 0.003, (3, size))
    for first in random.integers(size, size=random.integers(5)):
        level[random.integers(3), first : first + random.integers(1, 4)] *= random.uniform(0.4, 0.88)
    first, phases = random.integers(size - 240 * STEPS), random.permutation(3)[: random.integers(1, 4)]
    steps = slice(first, first + random.integers(84 * STEPS, 240 * STEPS))
    values = {
        "u_thd": random.normal(3, 0.2, (SLOTS, 3)),
        "pst": random.normal(0.4, 0.03, (SLOTS, 3)),
        "u_unbalance": random.normal(0.8, 0.05, SLOTS),
    }
    intervals = slice(steps.start // STEPS, steps.stop // STEPS)
    if fault == "u_rms":
        level[phases, steps] = 1 + side * random.uniform(0.105, 0.13) + random.normal(0, 0.003, size)[steps]
    else:
        values[fault][intervals if fault == "u_unbalance" else (intervals, phases)] *= random.uniform(3.5, 5)
    return Supply(level, values, fault, phases, steps, side)
