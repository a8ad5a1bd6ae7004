"""How hard each kind of source works in each 10-minute interval, from 0 to 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from pqnet.simulator.scenario import SourceKind

Floats = NDArray[np.float64]

# Boring, melting, refining: the arc is least steady while the scrap is solid.
_HEAT = (1.0, 0.95, 0.8, 0.6, 0.4, 0.35)


def daily_demand(hours: Floats) -> Floats:
    """From -1 at night to 1 in the afternoon; `hours` count from Monday 00:00."""
    return -np.cos(2 * np.pi * (hours - 3) / 24)


def _furnace(hours: Floats, random: np.random.Generator) -> Floats:
    levels = [0.0] * int(random.integers(0, 6))
    while len(levels) < len(hours):
        for _ in range(random.integers(4, 14)):
            melt = np.interp(np.linspace(0, 5, random.integers(5, 9)), np.arange(6), _HEAT)
            levels += [*melt * random.uniform(0.8, 1.0, len(melt)), *[0.0] * int(random.integers(1, 3))]
        levels += [0.0] * int(random.integers(6, 48))
    return np.array(levels[: len(hours)])


def _welder(hours: Floats, random: np.random.Generator) -> Floats:
    opens = random.uniform(5, 8)
    shift = (hours % 24 >= opens) & (hours % 24 < opens + random.choice([9, 16])) & (hours % 168 < 120)
    level: Floats = shift * (random.random(len(hours)) < 0.8) * random.uniform(0.6, 1.0, len(hours))
    return level


def _wind(hours: Floats, random: np.random.Generator) -> Floats:
    memory, warm_up = 0.985, 300
    gusts = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal((2, warm_up + len(hours))))
    speed = 6.5 * np.hypot(*gusts[:, warm_up:])
    level: Floats = np.clip((speed - 3.5) / 9, 0, 1) * random.uniform(0.85, 1.0, len(hours))
    return level


def _crusher(hours: Floats, random: np.random.Generator) -> Floats:
    running = np.cumsum(random.random(len(hours)) < 1 / 15) % 2
    level: Floats = running * random.uniform(0.75, 1.0, len(hours))
    return level


HABITS: dict[SourceKind, Callable[[Floats, np.random.Generator], Floats]] = {
    "furnace": _furnace,
    "welder": _welder,
    "wind": _wind,
    "crusher": _crusher,
}
