"""From the sample rate down to a few hundred values a second: u² for flicker, and the complex envelopes."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import WIDTH, aligned, load, total, zeros
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer

_ATTENUATION = 90
_UNROLLED = 2 * WIDTH


def lowpass(passband: float, stopband: float, attenuation: float) -> Floats:
    """An odd number of Kaiser-window taps. Edges are fractions of the rate; `attenuation` is over 50 dB.

    scipy.signal has the same, but importing it would take longer than measuring a short file.
    """
    reach = math.ceil((attenuation - 7.95) / (2.285 * 2 * math.pi * (stopband - passband)) / 2)
    taps = np.sinc((passband + stopband) * np.arange(-reach, reach + 1))
    taps *= np.kaiser(taps.size, 0.1102 * (attenuation - 8.7))
    return np.asarray(taps / taps.sum())


def _padded(taps: Floats) -> Floats:
    padded = aligned(taps.size + -taps.size % _UNROLLED)
    padded[: taps.size] = taps
    return padded


class Decimator:
    """Low-passes every channel, and the square of every voltage, to 8 to 16 values a cycle, without delay.

    Value m stands at sample m x `factor`. Squaring comes first, so flicker keeps the full bandwidth.
    """

    def __init__(self, raw: SlidingBuffer, phases: int, rate: float, mains: float) -> None:
        self.factor = max(1, int(rate / (8 * mains)))
        self.rate = rate / self.factor
        taps = (
            lowpass(0.22 / self.factor, 0.76 / self.factor, _ATTENUATION) if self.factor > 1 else np.ones(1)
        )
        self._raw, self._reach, self._taps = raw, taps.size // 2, _padded(taps)
        first = math.ceil((raw.start + self._reach) / self.factor)
        self.signals, self.squares = (
            SlidingBuffer(len(raw.data), np.float32, first),
            SlidingBuffer(phases, np.float32, first),
        )

    def advance(self, end: int) -> None:
        """Use the samples before number `end`."""
        first = self.signals.end
        count = max(0, (end + self._reach - self._taps.size) // self.factor + 1 - first)
        signals = np.empty((len(self.signals.data), count), np.float32)
        squares = np.empty((len(self.squares.data), count), np.float32)
        offset = first * self.factor - self._reach - self._raw.start
        _decimate(self._raw.data, offset, self.factor, self._taps, signals, squares)
        self.signals.append(signals)
        self.squares.append(squares)


class Demodulator:
    """The fundamental's complex RMS envelope against a cosine of nominal frequency, without delay.

    It is flat to 0.7 of the mains frequency and rejects DC and all harmonics.
    Value m stands at input m x `factor`.
    """

    def __init__(self, signals: SlidingBuffer, rate: float, mains: float) -> None:
        self.factor = max(2, int(rate / (4 * mains)))
        self.rate = rate / self.factor
        taps = lowpass(0.7 * mains / rate, 0.96 * mains / rate, _ATTENUATION)
        self._signals, self._reach, self._turn = signals, taps.size // 2, mains / self.rate
        lags = np.arange(taps.size) - self._reach
        band = math.sqrt(2) * taps * np.exp(-2j * np.pi * mains / rate * lags)
        self._real, self._imaginary = _padded(band.real), _padded(band.imag)
        self.envelopes = SlidingBuffer(
            len(signals.data), np.complex64, math.ceil((signals.start + self._reach) / self.factor)
        )

    @property
    def oldest_input(self) -> int:
        return self.envelopes.end * self.factor - self._reach

    def advance(self) -> None:
        first = self.envelopes.end
        count = max(0, (self._signals.end + self._reach - self._real.size) // self.factor + 1 - first)
        envelopes = np.empty((len(self.envelopes.data), count), np.complex64)
        offset, phase = self.oldest_input - self._signals.start, first * self._turn % 1
        _demodulate(
            self._signals.data, offset, self.factor, self._real, self._imaginary, phase, self._turn, envelopes
        )
        self.envelopes.append(envelopes)


@kernel
def _decimate(raw: Floats, offset: int, factor: int, taps: Floats, signals: Floats, squares: Floats) -> None:
    for row in range(len(signals)):
        for m in range(signals.shape[1]):
            at = row * raw.shape[1] + offset + m * factor
            a, b, aa, bb = zeros(), zeros(), zeros(), zeros()
            if row < len(squares):
                for k in range(0, taps.size, 2 * WIDTH):
                    x, y = load(raw, at + k), load(raw, at + k + WIDTH)
                    p, q = x * load(taps, k), y * load(taps, k + WIDTH)
                    a, b, aa, bb = a + p, b + q, aa + p * x, bb + q * y
                squares[row, m] = total(aa + bb)
            else:
                for k in range(0, taps.size, 2 * WIDTH):
                    a = a + load(raw, at + k) * load(taps, k)
                    b = b + load(raw, at + k + WIDTH) * load(taps, k + WIDTH)
            signals[row, m] = total(a + b)


@kernel
def _demodulate(
    signals: Floats,
    offset: int,
    factor: int,
    real: Floats,
    imaginary: Floats,
    phase: float,
    turn: float,
    out: Complexes,
) -> None:
    carrier = complex(math.cos(2 * math.pi * phase), -math.sin(2 * math.pi * phase))
    rotation = complex(math.cos(2 * math.pi * turn), -math.sin(2 * math.pi * turn))
    for m in range(out.shape[1]):
        for row in range(len(out)):
            at = row * signals.shape[1] + offset + m * factor
            a, b, c, d = zeros(), zeros(), zeros(), zeros()
            for k in range(0, real.size, 2 * WIDTH):
                x, y = load(signals, at + k), load(signals, at + k + WIDTH)
                a, b = a + x * load(real, k), b + y * load(real, k + WIDTH)
                c, d = c + x * load(imaginary, k), d + y * load(imaginary, k + WIDTH)
            out[row, m] = complex(total(a + b), total(c + d)) * carrier
        carrier *= rotation
