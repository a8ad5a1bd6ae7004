"""How a measured quantity is described: unit, shape and aggregation rule."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

PHASES = 3
HIGHEST_ORDER = 50

RANKS = (1, 3, 20, 100)
"""Of an interval's 200 three-second values a record keeps the highest, the 3rd, the 20th and the 100th.

That bounds, from both sides, how many of them exceed any limit, which is all a daily percentile needs.
"""

CURRENT_BANDS: dict[str, range] = {
    "odd3to9": range(3, 10, 2),
    "odd11to15": range(11, 16, 2),
    "odd17to21": range(17, 22, 2),
    "odd23to33": range(23, 34, 2),
    "odd35to49": range(35, 50, 2),
    "even2to6": range(2, 7, 2),
    "even8to10": range(8, 11, 2),
    "even12to16": range(12, 17, 2),
    "even18to22": range(18, 23, 2),
    "even24to34": range(24, 35, 2),
    "even36to50": range(36, 51, 2),
}
"""Harmonic orders that share one current limit in IEEE 519, in both its 2014 and 2022 editions."""


class Aggregation(StrEnum):
    """How values of short intervals combine into one of a longer interval."""

    RMS = "root mean square"
    CUBIC = "cubic mean"
    MEAN = "mean"
    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    NONE = "not aggregated"


@dataclass(frozen=True)
class Quantity:
    """One field of a record. `elements` names the entries of a series, such as a spectrum's orders."""

    name: str
    unit: str
    aggregation: Aggregation
    description: str
    per_phase: bool
    elements: tuple[str, ...] = ()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of one record's values with every phase and element present."""
        phases = (PHASES,) if self.per_phase else ()
        return (*phases, len(self.elements)) if self.elements else phases

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """A flat name for each value, in the order of the flattened `shape`: `pst_1`, `u_h5_1`."""
        stems = self.elements or (self.name,)
        if not self.per_phase:
            return stems
        return tuple(f"{stem}_{phase}" for phase in range(1, PHASES + 1) for stem in stems)
