"""From the sample rate down to a few hundred values a second: u² for flicker, and the complex envelopes."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import WIDTH, aligned, load, pair, store, totals, zeros
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer

_ATTENUATION = 90
_TOGETHER = WIDTH // 2  # Outputs that share each load of the taps, where an output has two sums.


def lowpass(passband: float, stopband: float, attenuation: float) -> Floats:
    """An odd number of Kaiser-window taps. Edges are fractions of the rate; `attenuation` is over 50 dB.

    scipy.signal has the same, but importing it would take longer than measuring a short file.
    """
    reach = math.ceil((attenuation - 7.95) / (2.285 * 2 * math.pi * (stopband - passband)) / 2)
    taps = np.sinc((passband + stopband) * np.arange(-reach, reach + 1))
    taps *= np.kaiser(taps.size, 0.1102 * (attenuation - 8.7))
    return np.asarray(taps / taps.sum())


def _padded(taps: Floats) -> Floats:
    padded = aligned(taps.size + -taps.size % WIDTH)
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
        if count >= WIDTH:
            offset = first * self.factor - self._reach - self._raw.start
            places = self.signals.extend(count), self.squares.extend(count)
            outputs = self.signals.data, self.squares.data
            _decimate(self._raw.data, offset, self.factor, self._taps, count, *outputs, *places)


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
        if count >= _TOGETHER:
            offset, phase = self.oldest_input - self._signals.start, first * self._turn % 1
            place, taps = self.envelopes.extend(count), (self._real, self._imaginary)
            parts = self.envelopes.data.view(np.float32)
            _band_pass(self._signals.data, offset, self.factor, *taps, count, parts, place)
            _shift_down(self.envelopes.data, place, count, phase, self._turn)


# In these filters the last group of outputs overlaps the one before, so that none reads beyond the input.


@kernel
def _decimate(
    raw: Floats,
    offset: int,
    factor: int,
    taps: Floats,
    count: int,
    signals: Floats,
    squares: Floats,
    signals_place: int,
    squares_place: int,
) -> None:
    sums = np.empty(WIDTH, np.float32)
    for row in range(len(squares)):
        for group in range(0, count, _TOGETHER):
            m = min(group, count - _TOGETHER)
            first = row * raw.shape[1] + offset + m * factor
            a = b = c = d = aa = bb = cc = dd = zeros()
            for k in range(taps.size // WIDTH):
                tap, at = load(taps, k * WIDTH), first + k * WIDTH
                w, x = load(raw, at), load(raw, at + factor)
                y, z = load(raw, at + 2 * factor), load(raw, at + 3 * factor)
                p, q, r, s = w * tap, x * tap, y * tap, z * tap
                a, b, c, d = a + p, b + q, c + r, d + s
                aa, bb, cc, dd = aa + p * w, bb + q * x, cc + r * y, dd + s * z
            store(sums, 0, totals(pair(a, b), pair(c, d), pair(aa, bb), pair(cc, dd)))
            for k in range(_TOGETHER):
                signals[row, signals_place + m + k] = sums[k]
                squares[row, squares_place + m + k] = sums[_TOGETHER + k]
    for row in range(len(squares), len(signals)):
        for group in range(0, count, WIDTH):
            m = min(group, count - WIDTH)
            first = row * raw.shape[1] + offset + m * factor
            a = b = c = d = e = f = g = h = zeros()
            for k in range(taps.size // WIDTH):
                tap, at = load(taps, k * WIDTH), first + k * WIDTH
                a, b = a + load(raw, at) * tap, b + load(raw, at + factor) * tap
                c, d = c + load(raw, at + 2 * factor) * tap, d + load(raw, at + 3 * factor) * tap
                e, f = e + load(raw, at + 4 * factor) * tap, f + load(raw, at + 5 * factor) * tap
                g, h = g + load(raw, at + 6 * factor) * tap, h + load(raw, at + 7 * factor) * tap
            store(
                signals,
                row * signals.shape[1] + signals_place + m,
                totals(pair(a, b), pair(c, d), pair(e, f), pair(g, h)),
            )


@kernel
def _band_pass(
    signals: Floats,
    offset: int,
    factor: int,
    real: Floats,
    imaginary: Floats,
    count: int,
    parts: Floats,
    place: int,
) -> None:
    """In `parts`, real and imaginary parts alternate."""
    for row in range(len(parts)):
        for group in range(0, count, _TOGETHER):
            m = min(group, count - _TOGETHER)
            first = row * signals.shape[1] + offset + m * factor
            ar = ai = br = bi = cr = ci = dr = di = zeros()
            for k in range(real.size // WIDTH):
                cosine, sine, at = load(real, k * WIDTH), load(imaginary, k * WIDTH), first + k * WIDTH
                a, b = load(signals, at), load(signals, at + factor)
                c, d = load(signals, at + 2 * factor), load(signals, at + 3 * factor)
                ar, br, cr, dr = ar + a * cosine, br + b * cosine, cr + c * cosine, dr + d * cosine
                ai, bi, ci, di = ai + a * sine, bi + b * sine, ci + c * sine, di + d * sine
            store(
                parts,
                row * parts.shape[1] + 2 * (place + m),
                totals(pair(ar, ai), pair(br, bi), pair(cr, ci), pair(dr, di)),
            )


@kernel
def _shift_down(values: Complexes, place: int, count: int, phase: float, turn: float) -> None:
    """Takes the carrier out, in place. `phase` and `turn` are in cycles."""
    carrier = complex(math.cos(2 * math.pi * phase), -math.sin(2 * math.pi * phase))
    rotation = complex(math.cos(2 * math.pi * turn), -math.sin(2 * math.pi * turn))
    for m in range(np.uintp(place), np.uintp(place + count)):
        for row in range(len(values)):
            values[row, m] *= carrier
        carrier *= rotation
