"""Total variation of the fundamental's envelope.

Bień, Duda, Szyper, Wetula, Zieliński and Rozkrut, "The new measure of low-frequency disturbances in power
system". The end-value terms of its equations 7, 8, 13 and 14 are left out: with them a steady wave reads -2.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, Values, as_envelope

AMPLITUDE_NORM = 7.0  # per second: the variation of 0.05 sin(2π 35 t)
PHASE_NORM = 2 * math.pi  # radians per second
_WINDOW_SECONDS = 20  # the phase is detrended over this long
_PASS_HERTZ, _STOP_HERTZ = 35.0, 49.0  # a DC offset and the second harmonic lie 50 Hz from the carrier
_FILTER_SECONDS, _KAISER_BETA = 0.32, 6.8  # 70 dB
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
    """Feed it voltage envelopes (complex RMS volts at `rate` per second), then `take` the measures."""

    def __init__(self, rate: float, phases: int, nominal_voltage: float) -> None:
        self._rate, self._phases = rate, phases
        self._overlap = 2 * math.ceil(_FILTER_SECONDS * rate / 2)
        hop = round(_WINDOW_SECONDS * rate)
        self._framer = Framer(hop + self._overlap, hop)
        size = fft.next_fast_len(hop + self._overlap, real=True)
        self._responses = _band_limit(rate, self._overlap + 1, size) / np.float32(nominal_voltage)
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
        spectrum = fft.fft(window, self._responses.shape[-1])
        filtered = fft.ifft(spectrum[:, None] * self._responses, overwrite_x=True)
        stop = window.shape[-1]
        measures = _measure(filtered.view(np.float32), self._overlap, stop)
        known = np.isfinite(measures[:4])
        self._total += Variation(
            np.where(known, measures[:4], 0.0),
            known * ((stop - self._overlap) / self._rate),
            measures[4] * self._rate / (2 * math.pi),
        )


def _band_limit(rate: float, taps: int, size: int) -> NDArray[np.complex64]:
    """Frequency responses that give the band-limited envelope and its slope per sample."""
    kernel = np.sinc((_PASS_HERTZ + _STOP_HERTZ) / rate * (np.arange(taps) - taps // 2))
    kernel *= np.kaiser(taps, _KAISER_BETA)
    slope = np.pad(kernel / kernel.sum(), 4 * taps)
    slope = fft.ifft(fft.fft(slope) * 2j * np.pi * fft.fftfreq(slope.size)).real[4 * taps : -4 * taps]
    responses = fft.fft([kernel / kernel.sum(), slope - slope.mean()], size)
    return np.asarray(responses, dtype=np.complex64)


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
def _measure(filtered: Signals, first: int, stop: int) -> Values:
    """The four variations and the fastest phase change (rows) of each phase (columns).

    `filtered` is phases x (envelope, slope) x interleaved real and imaginary parts.
    """
    count = stop - first
    measures = np.empty((5, filtered.shape[0]))
    radial, angular = np.empty(count, np.float32), np.empty(count, np.float32)
    for phase in range(filtered.shape[0]):
        z, slope = filtered[phase, 0, 2 * first :], filtered[phase, 1, 2 * first :]
        dead, trend = 0, 0.0
        for k in range(count):
            square = z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1] + np.float32(1e-20)
            inverse = np.float32(1) / np.sqrt(square)
            radial[k] = (slope[2 * k] * z[2 * k] + slope[2 * k + 1] * z[2 * k + 1]) * inverse
            angular[k] = (slope[2 * k + 1] * z[2 * k] - slope[2 * k] * z[2 * k + 1]) * inverse * inverse
            dead += not square > _LIVE**2
        for row in range(5):
            measures[row, phase] = np.nan
        if dead < count:
            measures[0, phase] = _total_variation(radial)
        if dead:
            continue
        # The slope of the best line through the phase is a parabolically weighted mean of the phase's slope.
        for k in range(count):
            trend += angular[k] * ((k + 0.5) * (count - 0.5 - k))
        trend /= count**3 / 6 + count / 12
        fastest = np.float32(0)
        for k in range(count):
            fastest = max(fastest, abs(angular[k]))
            angular[k] -= np.float32(trend)
        measures[1, phase], measures[4, phase] = _total_variation(angular), fastest
        _rectangular_slopes(z, slope, trend, radial, angular)
        measures[2, phase], measures[3, phase] = _total_variation(radial), _total_variation(angular)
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
