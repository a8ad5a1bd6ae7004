"""Total variation of the fundamental's envelope.

Bień, Duda, Szyper, Wetula, Zieliński and Rozkrut, "The new measure of low-frequency disturbances in power
system". The end-value terms of its equations 7, 8, 13 and 14 are left out: with them a steady wave reads -2.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, Values, as_envelope, convolve

AMPLITUDE_NORM = 7.0  # per second: the variation of 0.05 sin(2π 35 t)
PHASE_NORM = 2 * math.pi  # radians per second
_WINDOW_SECONDS = 20  # the phase is detrended over this long
_PASS_HERTZ, _STOP_HERTZ = 35.0, 49.0  # a DC offset and the second harmonic lie 50 Hz from the carrier
_FILTER_SECONDS, _KAISER_BETA = 0.32, 6.8  # 70 dB
_SLOPE_TAPS = 8
_EDGE_SECONDS = 0.25  # left out at both ends of a signal, where its envelope is partly a guess
_LIVE = 0.05  # of nominal; the phase of a dead voltage is noise


@dataclass(frozen=True)
class Variation:
    """Variation summed over some time. Add two to join their times. Values are per phase, NaN if unknown."""

    sums: Values  # amplitude, phase, real part, imaginary part x phases
    seconds: Values
    frequency_deviation: Values  # Hz: the largest instantaneous deviation from the carrier

    @classmethod
    def empty(cls, phases: int) -> "Variation":
        return cls(np.zeros((4, phases)), np.zeros((4, phases)), np.full(phases, np.nan))

    def __add__(self, other: "Variation") -> "Variation":
        deviation = np.fmax(self.frequency_deviation, other.frequency_deviation)
        return Variation(self.sums + other.sums, self.seconds + other.seconds, deviation)

    def _per_second(self, row: int) -> Values:
        return np.asarray(self.sums[row] / np.where(self.seconds[row] > 0, self.seconds[row], np.nan))

    @property
    def amplitude(self) -> Values:
        return self._per_second(0) / AMPLITUDE_NORM

    @property
    def phase(self) -> Values:
        return self._per_second(1) / PHASE_NORM

    @property
    def real(self) -> Values:
        return self._per_second(2) / AMPLITUDE_NORM

    @property
    def imaginary(self) -> Values:
        return self._per_second(3) / AMPLITUDE_NORM


class VariationMeter:
    """Total variation of a voltage. `feed` it complex RMS envelopes [V], then `take` the measures.

    Parameters
    ----------
    rate : float
        Envelope values a second [1/s].
    phases : int
        The number of phases: the rows of each block.
    nominal_voltage : float
        The base of the per-unit envelope [V].
    band_limited : bool, default False
        The envelopes already end 35 Hz either side of the carrier, and need no filter.

    References
    ----------
    Bień et al., "The new measure of low-frequency disturbances in power system".

    Examples
    --------
    A modulation of 5 % at 7 Hz varies by 4 × 0.05 × 7 a second, which is 0.2 of the norm:

    >>> meter = VariationMeter(rate=400, phases=1, nominal_voltage=230)
    >>> meter.feed(230 * (1 + 0.05 * np.sin(2 * np.pi * 7 * np.arange(8000)[None] / 400)))
    >>> meter.take().amplitude.round(2).tolist()
    [0.2]
    """

    def __init__(self, rate: float, phases: int, nominal_voltage: float, band_limited: bool = False) -> None:
        self._rate, self._phases = rate, phases
        self._low_pass = None if band_limited else _low_pass(rate)
        self._midway = _midway_taps() / np.float32(nominal_voltage)
        self._edge = math.ceil(_EDGE_SECONDS * rate)
        self._overlap = 2 * self._edge + _SLOPE_TAPS - 1
        if self._low_pass is not None:
            self._overlap += self._low_pass.size - 1
        hop = round(_WINDOW_SECONDS * rate)
        self._framer = Framer(hop + self._overlap, hop)
        self._total = Variation.empty(phases)

    def feed(self, voltage: ArrayLike) -> None:
        for window in self._framer.frames(as_envelope(voltage)).swapaxes(0, 1):
            self._add(window)

    def take(self) -> Variation:
        """The variation since the last call."""
        rest = self._framer.drain()
        if rest is not None and rest.shape[-1] > self._overlap + 1:
            self._add(rest)
        total, self._total = self._total, Variation.empty(self._phases)
        return total

    def _add(self, window: Envelope) -> None:
        rows = window[:, self._edge : -self._edge].copy().view(np.float32)
        measures = np.stack([self._measures(row) for row in rows], axis=1)
        known = np.isfinite(measures[:4])
        self._total += Variation(
            np.where(known, measures[:4], 0.0),
            known * ((window.shape[-1] - self._overlap) / self._rate),
            measures[4] * self._rate / (2 * math.pi),
        )

    def _measures(self, parts: Signals) -> Values:
        """`parts` are one phase's real and imaginary parts, interleaved."""
        if self._low_pass is not None:
            parts = _filtered(parts, self._low_pass)
        return _measure(_filtered(parts, self._midway[0]), _filtered(parts, self._midway[1]))


def _filtered(parts: Signals, taps: Signals) -> Signals:
    result = np.empty(parts.size - 2 * (taps.size - 1), np.float32)
    convolve(parts, taps, 2, result)
    return result


def _low_pass(rate: float) -> Signals:
    count = 4 * math.ceil(_FILTER_SECONDS * rate / 4)
    taps = np.sinc((_PASS_HERTZ + _STOP_HERTZ) / rate * (np.arange(count) - (count - 1) / 2))
    taps *= np.kaiser(count, _KAISER_BETA)
    return np.asarray(taps / taps.sum(), np.float32)


def _midway_taps() -> Signals:
    """Taps for the value and the slope, midway between two samples, of the polynomial through eight."""
    places = np.arange(_SLOPE_TAPS) - (_SLOPE_TAPS - 1) / 2
    return np.asarray(np.linalg.inv(np.vander(places, increasing=True))[:2], np.float32)


@kernel
def _total_variation(slope: Signals) -> float:
    """The integral of |slope|.

    A plain sum errs by up to 9 % where the modulation divides the sample rate. The Euler-Maclaurin term
    for the kink at each zero crossing removes that.
    """
    total = np.float32(0)
    for k in range(slope.size - 1):
        before, after = abs(slope[k]), abs(slope[k + 1])
        jump = before + after
        kink = jump * np.float32(1 / 6) - before * after / (jump + np.float32(1e-30))
        total += before + (kink if slope[k] * slope[k + 1] < 0 else np.float32(0))
    return float(total + abs(slope[slope.size - 1]))


@kernel
def _measure(z: Signals, slope: Signals) -> Values:
    """The four variations and the fastest phase change, from the interleaved parts of a window's envelope."""
    count, dead, trend = z.size // 2, 0, 0.0
    measures = np.full(5, np.nan)
    radial, angular = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        square = z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1] + np.float32(1e-20)
        inverse = np.float32(1) / np.sqrt(square)
        radial[k] = (slope[2 * k] * z[2 * k] + slope[2 * k + 1] * z[2 * k + 1]) * inverse
        angular[k] = (slope[2 * k + 1] * z[2 * k] - slope[2 * k] * z[2 * k + 1]) * inverse * inverse
        dead += not square > np.float32(_LIVE**2)
    if dead < count:
        measures[0] = _total_variation(radial)
    if dead:
        return measures
    # The slope of the best line through the phase is a parabolically weighted mean of the phase's slope.
    for k in range(count):
        trend += angular[k] * ((k + 0.5) * (count - 0.5 - k))
    trend /= count * (count * count / 6 + 1 / 12)
    fastest = np.float32(0)
    for k in range(count):
        fastest = max(fastest, abs(angular[k]))
        angular[k] -= np.float32(trend)
    measures[1], measures[4] = _total_variation(angular), fastest
    _rectangular_slopes(z, slope, trend, radial, angular)
    measures[2], measures[3] = _total_variation(radial), _total_variation(angular)
    return measures


@kernel
def _rectangular_slopes(z: Signals, slope: Signals, trend: float, real: Signals, imaginary: Signals) -> None:
    """Fill in the slopes of the envelope's parts, on axes that turn with the trend of its phase."""
    step, turn, mean = complex(math.cos(trend), -math.sin(trend)), 1 + 0j, 0j
    for k in range(real.size):
        value = complex(z[2 * k], z[2 * k + 1]) * turn
        change = complex(slope[2 * k], slope[2 * k + 1]) * turn
        real[k], imaginary[k] = change.real + trend * value.imag, change.imag - trend * value.real
        mean += value
        turn *= step
    size = abs(mean) + 1e-30
    cosine, sine = np.float32(mean.real / size), np.float32(mean.imag / size)
    for k in range(real.size):
        x, y = real[k], imaginary[k]
        real[k], imaginary[k] = x * cosine + y * sine, y * cosine - x * sine
