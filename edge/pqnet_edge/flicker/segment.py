"""What the envelopes are of, and one segment of the busbar's voltage as all its feeders see it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pqnet_edge.flicker.direction import Phases
from pqnet_edge.flicker.envelopes import Envelope
from pqnet_edge.flicker.screening import CleanSpan, FaultScreen, bridge_gaps, outside_faults

_PIECE_SECONDS = 80  # worked on at a time, to stay in the cache
_FEWEST_SECONDS = 19  # free of faults, to estimate from


@dataclass(frozen=True)
class Connection:
    """What the envelopes are of, and their rate."""

    rate: float
    phases: int
    nominal_voltage: float
    mains: float
    lamp: int
    line_to_line: bool

    def pieces(self, start: int, stop: int) -> list[slice]:
        edges = [*range(start, stop, _PIECE_SECONDS * round(self.rate)), stop]
        return [slice(*pair) for pair in pairwise(edges)]

    def paired(self, lines: Envelope) -> Envelope:
        """The current whose drop each voltage shows: U12 drops Z (I1 - I2)."""
        return lines - np.roll(lines, -1, axis=0) if self.line_to_line else lines

    @property
    def power_scale(self) -> float:
        """From a voltage times its paired current to the power of one phase."""
        return 1 / 3 if self.line_to_line else 1


@dataclass(frozen=True)
class Segment:
    voltage: Envelope  # with its gaps bridged
    clean: Envelope | None  # NaN in gaps and faults; None if too little is left to estimate from
    spans: list[CleanSpan]
    alive: Phases

    @classmethod
    def screened(cls, voltage: Envelope, screen: FaultScreen, rate: float) -> "Segment":
        """Gaps are bridged in place."""
        alive, spans = screen.screen(voltage)
        long_enough = sum(stop - start for start, stop, _ in spans) >= _FEWEST_SECONDS * rate
        clean = outside_faults(voltage, spans) if long_enough else None
        return cls(voltage, clean, spans, alive & bridge_gaps(voltage))

    @property
    def longest(self) -> slice:
        """The longest time with no fault; all of it, where too little is clean."""
        if self.clean is None:
            return slice(None)
        return slice(*max(self.spans, key=lambda span: span.stop - span.start)[:2])

    @property
    def is_faultless(self) -> bool:
        return bool(self.spans) and self.spans[0][:2] == (0, self.voltage.shape[1])
