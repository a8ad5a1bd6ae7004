"""An event while it is being followed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pqnet_edge.dsp.arrays import Flags, Floats
from pqnet_schema.events import EventKind


class HalfCycleValues(NamedTuple):
    """Urms(1/2) values and the positions of their windows' ends, phases x n, from column `first` on."""

    first: int
    values: Floats
    ends: Floats


@dataclass
class DetectedEvent:
    """`start` and `end` are sample positions; `first` and `last` the columns of Urms(1/2) that set them."""

    kind: EventKind
    first: int
    start: float
    reference: float
    truncated: bool = False
    last: int | None = None
    end: float = math.inf
    extreme: float = math.nan
    phases: set[int] = field(default_factory=set)
    largest_change: float | None = None
    steady_change: float | None = None
    discarded: bool = False


def next_true(flags: Flags, first: int) -> int:
    """The index of the first True from `first` on, or the length if there is none."""
    found = first + int(flags[first:].argmax()) if first < flags.size else first
    return found if found < flags.size and flags[found] else flags.size
