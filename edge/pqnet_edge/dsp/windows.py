"""The 10/12-cycle values (IEC 61000-4-7): each window is resampled once, and all else follows from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.spectra import WindowTransform

ORDERS = 51
# The columns of `Windows.values`. All are squares but POWER, the mean product with the phase's voltage.
HARMONICS, INTERHARMONICS = slice(0, ORDERS), slice(ORDERS, 2 * ORDERS - 1)
MEAN_SQUARE, SIGNALLING, POWER, COLUMNS = range(2 * ORDERS - 1, 2 * ORDERS + 3)

_LOWEST_FREQUENCY = 0.85
_CARRIER_LINES = 4
_ON_A_LINE = 0.03


@dataclass
class Windows:
    """Values of consecutive windows, in time order along the first axis. NaN was not measured."""

    start: Floats
    end: Floats
    number: Integers  # Counts from 0 wherever a new sequence of windows begins.
    weight: Floats  # 1, or less for the whole cycles left over at the end of the signal.
    locked: Flags
    synchronised: Flags
    flagged: Flags
    values: Floats  # windows x channels x COLUMNS
    phasors: Complexes  # windows x channels: the fundamental, RMS

    @classmethod
    def join(cls, parts: Sequence["Windows"]) -> "Windows":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))


@dataclass(frozen=True)
class Analyser:
    """Turns windows of samples into `Windows.values` and `Windows.phasors`. Rows: voltages, then currents."""

    channels: int
    rate: float
    mains: float
    phases: int
    line_to_line: bool
    groups: bool
    carrier: float | None
    table: Floats
    _transforms: dict[int, WindowTransform] = field(default_factory=dict, init=False)  # By cycles.

    def analyse(
        self, raw: SlidingBuffer, edges: Floats, cycles: int, synchronised: Flags
    ) -> tuple[Floats, Complexes]:
        """The windows between consecutive `edges`; those not synchronised get a Hann window."""
        if cycles not in self._transforms:
            self._transforms[cycles] = WindowTransform(
                self.channels, self._size(cycles), self.table, *_bands(cycles, self.groups)
            )
        transform, count = self._transforms[cycles], len(synchronised)
        wanted = np.empty((count, 2 + _CARRIER_LINES * bool(self.carrier)), int)
        wanted[:, :2] = 0, cycles
        if self.carrier:
            carriers = self.carrier * np.diff(edges) / self.rate
            nearest = carriers.astype(int)[:, None] + np.arange(-1, _CARRIER_LINES - 1)
            wanted[:, 2:] = np.clip(nearest, 0, transform.size // 2 - 1)
        values = np.empty((count, self.channels, COLUMNS), np.float32)
        mean_squares, products, lines = transform.apply(
            raw.data, edges - raw.start, ~synchronised & (cycles >= 10), wanted, values
        )
        values[..., 0] = lines[..., 0].real ** 2 / 2
        values[..., MEAN_SQUARE] = mean_squares
        values[..., POWER] = self._power(products)
        values[..., SIGNALLING] = (
            _signalling(lines[..., 2:], wanted[:, 2:], carriers, cycles) if self.carrier else np.nan
        )
        return values, np.ascontiguousarray(lines[..., 1])

    def _size(self, cycles: int) -> int:
        """Enough points that nothing in the signal can alias onto a line in use, so no filter is needed."""
        nyquist = self.rate / 2 / (_LOWEST_FREQUENCY * self.mains)
        in_use = min(nyquist, max(ORDERS, (self.carrier or 0) / (_LOWEST_FREQUENCY * self.mains)))
        return 1 << math.ceil(math.log2(cycles * (nyquist + in_use + 1)))

    def _power(self, products: Floats) -> Floats:
        sets = products.reshape(len(products), -1, self.phases, 3)
        power = sets.diagonal(axis1=2, axis2=3)
        if self.line_to_line:  # Against the virtual star point of three wires, u1 = (u12 - u31) / 3.
            power = (power - sets[:, :, (0, 1, 2), (2, 0, 1)]) / 3
        return power.reshape(len(products), -1)


@lru_cache
def _bands(cycles: int, groups: bool) -> tuple[Integers, Floats]:
    """Each column's first and last line and whether these count half; and the line that must be in band.

    Fewer than ten cycles cannot tell interharmonics from harmonics.
    """
    standard = cycles >= 10
    side, gap = (cycles // 2, 1) if groups and standard else (min(1, cycles // 3), 2)
    centres = range(0, ORDERS * cycles, cycles)
    harmonics = [(max(0, centre - side), centre + side, side > 1) for centre in centres]
    between = [(centre + gap, centre + cycles - gap, False) for centre in centres[:-1]]
    top_lines = [*centres, *(last if standard else math.inf for _, last, _ in between)]
    return np.array(harmonics + between), np.array(top_lines, float)


def _signalling(lines: Complexes, numbers: Integers, carriers: Floats, cycles: int) -> Floats:
    """The line on which the carrier falls, or else the four nearest; a harmonic among them is left out."""
    nearest = np.round(carriers)[:, None]
    between = np.abs(carriers[:, None] - nearest) > _ON_A_LINE
    used = (numbers == nearest) | (between & (numbers % cycles > 0))
    return np.asarray(np.sum(np.abs(lines) ** 2 * used[:, None], axis=2) * (1 if cycles >= 10 else np.nan))
