"""The period of the voltages at one moment, from their zero crossings a few cycles either side.

The tracker's transform spans a second, so near a line trip it mixes the mains with the ring-down of the open
line. Zero crossings are less exact, but they follow a step in frequency within a cycle.
"""

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer

_REACH_CYCLES = 2.6  # A phase jump spoils two of the eight periods that this holds, and is outvoted.
_SHORTEST, _LONGEST = 0.75, 1.9  # In nominal cycles. A line with shunt reactors rings below the mains.
_AGREEMENT = 0.006  # Linear interpolation at 8 samples a cycle moves a period by up to 0.3 %.
_QUORUM = 0.4
_FEWEST = 3
_MOST_PERIODS = 64


class ZeroCrossings:
    """Reads the first `phases` rows of `signals`, whose value m stands at sample m x `stride`."""

    def __init__(self, signals: SlidingBuffer, phases: int, stride: int, cycle: float, floor: float) -> None:
        """`cycle` is the nominal period in samples. Half-waves that stay below `floor` volts are noise."""
        self._signals, self._phases, self._stride = signals, phases, stride
        self._cycle, self._floor = cycle / stride, float(floor)

    def period_at(self, positions: Floats) -> Floats:
        """In samples; NaN where the crossings agree on none."""
        signals, periods = self._signals, np.empty(positions.size)
        _periods(
            signals.data[: self._phases],
            signals.end - signals.start,
            positions / self._stride - signals.start,
            self._cycle,
            self._floor,
            np.empty(_MOST_PERIODS),
            periods,
        )
        return periods * self._stride


@kernel
def _commonest(found: Floats, count: int) -> float:
    """The mean of the largest group of like periods, if enough of them are in it."""
    votes, period = 0, np.nan
    for candidate in found[:count]:
        alike, total = 0, 0.0
        for other in found[:count]:
            if abs(other - candidate) <= _AGREEMENT * candidate:
                alike, total = alike + 1, total + other
        if alike > votes:
            votes, period = alike, total / alike
        if votes == count:
            break
    return period if votes >= _FEWEST and votes >= _QUORUM * count else np.nan


@kernel
def _periods(
    voltages: Floats, length: int, centres: Floats, cycle: float, floor: float, found: Floats, periods: Floats
) -> None:
    for k in range(centres.size):
        first = max(int(centres[k] - _REACH_CYCLES * cycle), 1)
        end, count = min(int(centres[k] + _REACH_CYCLES * cycle) + 2, length), 0
        for phase in range(len(voltages)):
            side, crossing, last, before_last = 0.0, np.nan, np.nan, np.nan
            for n in range(first, end):
                earlier, value = voltages[phase, n - 1], voltages[phase, n]
                if (earlier < 0) != (value < 0):
                    crossing = n - value / (value - earlier)
                if abs(value) > floor and value * side <= 0:
                    period = crossing - before_last
                    if _SHORTEST * cycle < period < _LONGEST * cycle and count < found.size:
                        found[count] = period
                        count += 1
                    side, last, before_last = value, crossing, last
        periods[k] = _commonest(found, count)
