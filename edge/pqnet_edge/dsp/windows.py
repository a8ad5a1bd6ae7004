"""The 10/12-cycle values (IEC 61000-4-7): each window is resampled once, and all else follows from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.resampling import BANDWIDTH
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.spectra import transform_windows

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
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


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

    def analyse(
        self, raw: SlidingBuffer, edges: Floats, cycles: int, synchronised: Flags
    ) -> tuple[Floats, Complexes]:
        """The windows between consecutive `edges`; those not synchronised get a Hann window."""
        count, lengths, size = len(synchronised), edges[1:] - edges[:-1], self._size(cycles)
        bands, top_lines = _bands(cycles, self.groups)
        carriers = (self.carrier or 0) * lengths / self.rate
        wanted = np.empty((count, 2 + _CARRIER_LINES), int)
        wanted[:, :2] = 0, cycles
        wanted[:, 2:] = np.clip(
            carriers.astype(int)[:, None] + np.arange(-1, _CARRIER_LINES - 1), 0, size // 2 - 1
        )
        results = transform_windows(
            raw.data, edges - raw.start, self.table, size, bands, ~synchronised & (cycles >= 10), wanted
        )
        lines = results.lines * np.float32(math.sqrt(2) / size)

        values = np.empty((count, self.channels, COLUMNS), np.float32)
        scales = np.where(
            top_lines <= BANDWIDTH * lengths[:, None], np.float32(2 / size**2), np.float32(np.nan)
        )
        np.multiply(results.bands, scales[:, None], out=values[..., : len(bands)])
        values[..., 0] = lines[..., 0].real ** 2 / 2
        values[..., MEAN_SQUARE] = results.mean_squares
        values[..., POWER] = self._power(results.products)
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
        rows = np.arange(self.channels)
        own = products[:, rows, rows % self.phases]
        # Against the virtual star point of three wires, u1 = (u12 - u31) / 3.
        return np.asarray((own - products[:, rows, (rows + 2) % 3]) / 3 if self.line_to_line else own)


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
    return np.array(harmonics + between), np.array(top_lines)


def _signalling(lines: Complexes, numbers: Integers, carriers: Floats, cycles: int) -> Floats:
    """The line on which the carrier falls, or else the four nearest; a harmonic among them is left out."""
    nearest = np.round(carriers)[:, None]
    between = np.abs(carriers[:, None] - nearest) > _ON_A_LINE
    used = (numbers == nearest) | (between & (numbers % cycles > 0))
    return np.asarray(np.sum(np.abs(lines) ** 2 * used[:, None], axis=2) * (1 if cycles >= 10 else np.nan))
