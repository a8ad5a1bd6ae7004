"""The 10/12-cycle values (IEC 61000-4-7): each window is resampled once, and all else follows from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.fft import rfft

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.resampling import BANDWIDTH, resample_windows
from pqnet_edge.dsp.tape import Tape

ORDERS = 51
# The columns of `Windows.values`. All are squares but POWER, the mean product with the phase's voltage.
HARMONICS, INTERHARMONICS = slice(0, ORDERS), slice(ORDERS, 2 * ORDERS - 1)
MEAN_SQUARE, SIGNALLING, POWER, COLUMNS = range(2 * ORDERS - 1, 2 * ORDERS + 3)

_LOWEST_FREQUENCY = 0.85
_CACHED_POINTS = 100_000
_ON_A_BIN = 0.03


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

    rate: float
    mains: float
    phases: int
    line_to_line: bool
    groups: bool
    carrier: float | None
    table: Floats

    def analyse(self, raw: Tape, edges: Floats, cycles: int, synchronised: Flags) -> tuple[Floats, Complexes]:
        """The windows between consecutive `edges`; those not synchronised get a Hann window."""
        count, channels, points = len(synchronised), len(raw.data), self._points(cycles)
        values = np.empty((count, channels, COLUMNS), np.float32)
        phasors = np.empty((count, channels), np.complex64)
        lengths, edges = edges[1:] - edges[:-1], edges - raw.start
        highest, carrier = BANDWIDTH * lengths / cycles, (self.carrier or np.nan) * lengths / self.rate
        at_once = max(1, _CACHED_POINTS // (channels * points))
        for first in range(0, count, at_once):
            part = slice(first, first + at_once)
            samples = np.empty((len(values[part]), channels, points), np.float32)
            resample_windows(raw.data, edges[first:], self.table, samples)
            _powers(samples, self.phases, self.line_to_line, values[part])
            _group_lines(
                rfft(samples),
                cycles,
                self.groups,
                synchronised[part],
                highest[part],
                carrier[part],
                values[part],
                phasors[part],
            )
        return values, phasors

    def _points(self, cycles: int) -> int:
        """Enough that nothing in the signal can alias onto a line in use, so no further filter is needed."""
        nyquist = self.rate / 2 / (_LOWEST_FREQUENCY * self.mains)
        in_use = min(nyquist, max(ORDERS, (self.carrier or 0) / (_LOWEST_FREQUENCY * self.mains)))
        least = cycles * (nyquist + in_use + 1)
        return min(odd << max(1, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5))


@kernel
def _mean_product(left: Floats, right: Floats) -> float:
    result = np.float32(0)
    for n in range(left.size):
        result += left[n] * right[n]
    return float(result) / left.size


@kernel
def _powers(samples: Floats, phases: int, line_to_line: bool, values: Floats) -> None:
    for window in range(len(samples)):
        for row in range(samples.shape[1]):
            own, power = samples[window, row], np.nan
            values[window, row, MEAN_SQUARE] = _mean_product(own, own)
            if row >= phases:
                power = _mean_product(own, samples[window, row % phases])
                if line_to_line:  # Against the virtual star point, u1 = (u12 - u31) / 3.
                    power = (power - _mean_product(own, samples[window, (row + 2) % 3])) / 3
            values[window, row, POWER] = power


@kernel
def _band(squares: Floats, first: int, last: int) -> float:
    result = 0.0
    for line in range(first, last + 1):
        result += squares[line]
    return result


@kernel
def _signalling(spectrum: Complexes, carrier: float, cycles: int) -> float:
    """The line on which the carrier falls, or else the four nearest; a harmonic among them is left out."""
    if not 1 <= carrier < spectrum.size - 3:
        return np.nan
    nearest, result = int(carrier + 0.5), 0.0
    for line in range(int(carrier) - 1, int(carrier) + 3):
        if line == nearest or (abs(carrier - nearest) > _ON_A_BIN and line % cycles):
            result += spectrum[line].real ** 2 + spectrum[line].imag ** 2
    return result


@kernel
def _group_lines(
    spectra: Complexes,
    cycles: int,
    groups: bool,
    synchronised: Flags,
    highest: Floats,
    carrier: Floats,
    values: Floats,
    phasors: Complexes,
) -> None:
    points = 2 * (spectra.shape[2] - 1)
    scale, lines = 2 / points**2, min(ORDERS * cycles, spectra.shape[2] - 2)
    standard = cycles >= 10
    side = cycles // 2 if groups and standard else min(1, cycles // 3)
    gap = 1 if groups else 2
    squares = np.empty(lines + 1, np.float32)
    for window in range(len(spectra)):
        for row in range(spectra.shape[1]):
            spectrum, out = spectra[window, row], values[window, row]
            if synchronised[window] or not standard:
                for line in range(squares.size):
                    squares[line] = spectrum[line].real ** 2 + spectrum[line].imag ** 2
            else:  # The Hann window as a convolution, scaled to keep the power.
                for line in range(1, lines + 1):
                    tapered = spectrum[line] - (spectrum[line - 1] + spectrum[line + 1]) * 0.5
                    squares[line] = (tapered.real**2 + tapered.imag**2) / 1.5
            for order in range(ORDERS):
                centre, harmonic = order * cycles, np.nan
                if 0 < order <= highest[window]:
                    harmonic = _band(squares, centre - side, centre + side)
                    if side > 1:
                        harmonic -= (squares[centre - side] + squares[centre + side]) / 2
                out[order] = scale * harmonic
                if order < ORDERS - 1:
                    known = standard and order + 1 - gap / cycles <= highest[window]
                    out[ORDERS + order] = (
                        scale * _band(squares, centre + gap, centre + cycles - gap) if known else np.nan
                    )
            out[0] = (spectrum[0].real / points) ** 2
            out[SIGNALLING] = scale * _signalling(spectrum, carrier[window], cycles) if standard else np.nan
            phasors[window, row] = spectrum[cycles] * math.sqrt(scale)
