"""Flicker signatures from envelopes, by the rule in `pqnet_schema.signatures`."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Signals, Values
from pqnet_edge.flicker.weighting import weighting_response
from pqnet_schema.records import Mark
from pqnet_schema.signatures import BAND_EDGES, FRAME_SECONDS, FRAMES, Signatures, as_text, encode, signs

_RATE = 100  # values a second, on the clock's own grid whatever the sample rate
_LENGTH = _RATE * FRAME_SECONDS
_LINES = slice(BAND_EDGES[0], BAND_EDGES[-1])
_FEWEST_FRAMES = FRAMES - 1  # each missing frame lowers a measured share by up to 1.7 % in that interval
_DEAD = 0.05  # of the nominal voltage
_CURRENT_ROWS = 4
_MISWIRED = {Mark.CURRENT_REVERSED, Mark.CURRENT_WRONG_PHASE}


class SignatureMeter:
    """Feed it each 10-second frame of the clock, and close an interval at every 10-minute tick.

    Envelopes are complex RMS values at `rate` a second: the voltages, then each metered feeder's currents.
    """

    def __init__(
        self, *, rate: float, phases: int, channels: int, nominal_voltage: float, line_to_line: bool = False
    ) -> None:
        self._rate, self._phases, self._dead = rate, phases, _DEAD * nominal_voltage
        self._line_to_line = line_to_line and phases == 3
        feeders = channels // phases - 1
        self._changes = np.zeros((FRAMES, phases + _CURRENT_ROWS * feeders, _LENGTH), np.float32)
        self._levels = np.full((FRAMES, phases + feeders), np.nan)  # mean volts; mean squares of amperes

    def feed(self, envelopes: Envelope, seconds: float) -> None:
        """`seconds` is the time of the first value within its interval. A part of a frame is left out."""
        count = envelopes.shape[1]
        frame = int((seconds + count / self._rate / 2) // FRAME_SECONDS)
        first = (frame * FRAME_SECONDS + 0.5 / _RATE - seconds) * self._rate
        step = self._rate / _RATE
        if first < -step or first + (_LENGTH - 2) * step > count or not 0 <= frame < FRAMES:
            return
        values = _resampled(np.ascontiguousarray(envelopes, np.complex64).view(np.float32), first, step)
        _changes(values, self._phases, self._line_to_line, self._changes[frame], self._levels[frame])

    def close_interval(self, start: int) -> "IntervalSignature":
        """`start` is in seconds after 1970."""
        phases, levels = self._phases, self._levels.copy()
        self._levels[:] = np.nan
        whole = (levels[:, :phases] > self._dead).all(axis=1)
        if whole.sum() < _FEWEST_FRAMES:
            return IntervalSignature(None, np.zeros(0))
        volts = levels[whole, :phases].mean(axis=0)
        self._changes[~whole] = 0
        spectra = fft.rfft(self._changes)[..., _LINES].swapaxes(0, 1)
        bases = np.concatenate([volts, np.full(len(spectra) - phases, volts.mean())])
        gain = _gain() / np.sqrt(whole.sum())
        starts = BAND_EDGES[:-1] - BAND_EDGES[0]
        sums = np.add.reduceat((spectra * signs(start)).sum(axis=1) * gain, starts, axis=1)
        parts = spectra.view(np.float32)
        variance = np.einsum("rfl,rfl->rl", parts, parts) @ np.repeat(np.abs(gain) ** 2, 2)
        nothing = np.zeros(1)
        rows = Signatures(
            phases,
            (sums / bases[:, None])[None],
            (variance / bases**2)[None],
            nothing,
            np.zeros(1, np.complex128),
        )
        return IntervalSignature(rows, np.sqrt(levels[whole, phases:].mean(axis=0)) / volts.mean())


class IntervalSignature:
    """The rows of all feeders in one interval, from which each record takes its own."""

    def __init__(self, rows: Signatures | None, loads: Values) -> None:
        self._rows, self._loads = rows, loads

    def text(self, currents: slice | None, fields: Mapping[str, Any], declared: complex | None) -> str | None:
        """For the feeder with these channels, whose record has these `fields`.

        Currents that are missing or miswired are left out: the voltage still tells what the point suffers.
        """
        if self._rows is None:
            return None
        phases, sums, variance, _, _ = self._rows
        chosen, load, impedance = list(range(phases)), 0.0, 0j
        feeder = currents.start // phases - 1 if currents else None
        if feeder is not None and self._loads[feeder] > 0 and not _MISWIRED & set(fields.get("marks", ())):
            first = phases + _CURRENT_ROWS * feeder
            chosen += range(first, first + (2 if phases == 1 else _CURRENT_ROWS))
            load, impedance = self._loads[feeder], declared or complex(*fields.get("impedance") or ())
        own = Signatures(
            phases, sums[:, chosen], variance[:, chosen], np.array([load]), np.array([impedance])
        )
        return as_text(encode(own)[0])


@cache
def _gain() -> Envelope:
    """From the DFT of a frame's changes to RMS values of the weighted signal.

    Every meter uses the 230 V lamp on 50 Hz, so that all sites weight alike. Taking changes first keeps a
    slow drift, which jumps at the frame's ends, out of the bands.
    """
    hertz = np.arange(_LINES.start, _LINES.stop) / FRAME_SECONDS
    weighting = weighting_response(hertz, 230, 50) / abs(weighting_response(8.8, 230, 50))
    return np.asarray(
        weighting / (1 - np.exp(-2j * np.pi * hertz / _RATE)) * np.sqrt(2) / _LENGTH, np.complex64
    )


@kernel
def _resampled(envelopes: Signals, first: float, step: float) -> Signals:
    """Cubic interpolation. Real and imaginary parts alternate on the way in, and are rows on the way out."""
    values = np.empty((2 * len(envelopes), _LENGTH), np.float32)
    last, places, weights = (
        envelopes.shape[1] // 2 - 3,
        np.empty(_LENGTH, np.uintp),
        np.empty((3, _LENGTH), np.float32),
    )
    for n in range(_LENGTH):
        position = first + n * step
        at = min(max(int(position), 1), last)
        x = np.float32(min(max(position - at, -1.0), 2.0))
        one, two, six = np.float32(1), np.float32(2), np.float32(6)
        weights[0, n], weights[1, n] = -x * (x - one) * (x - two) / six, -(x + one) * x * (x - two) / two
        weights[2, n], places[n] = (x + one) * x * (x - one) / six, 2 * at - 2
    for row in range(len(values)):
        source = envelopes[row >> 1, row & 1 :]
        before, here, after, beyond = source, source[2:], source[4:], source[6:]
        for n in range(_LENGTH):
            k = places[n]
            y = here[k]
            values[row, n] = (
                y
                + weights[0, n] * (before[k] - y)
                + weights[1, n] * (after[k] - y)
                + weights[2, n] * (beyond[k] - y)
            )
    return values


@kernel
def _changes(values: Signals, phases: int, line_to_line: bool, changes: Signals, levels: Values) -> None:
    """The rows of a signature, as changes from value to value. Currents are referred to their voltages."""
    changes[:] = 0
    levels[:] = 0
    for phase in range(phases):
        x, y, size = values[2 * phase], values[2 * phase + 1], changes[phase]
        for n in range(_LENGTH):
            size[n] = np.sqrt(x[n] * x[n] + y[n] * y[n])
            levels[phase] += size[n] / _LENGTH
        # The negative sequence turns against the voltages, in whichever order they come.
        lead = x[0] * values[1, 0] - y[0] * values[0, 0]
        angle = phase * np.pi if phases < 3 else np.sign(lead) * min(phase, 1) * 2 * np.pi / 3
        cosine, sine = np.float32(np.cos(angle)), np.float32(np.sin(angle))
        for feeder in range(len(levels) - phases):
            own = 2 * (phases * (feeder + 1) + phase)
            other = 2 * (phases * (feeder + 1) + (phase + 1) % phases)
            # U12 drops Z (I1 - I2).
            paired, row, squares = np.float32(line_to_line), phases + _CURRENT_ROWS * feeder, np.float32(0)
            for n in range(_LENGTH):
                real = values[own, n] - paired * values[other, n]
                imaginary = values[own + 1, n] - paired * values[other + 1, n]
                scale = np.float32(1 / phases) / size[n]
                p, q = (real * x[n] + imaginary * y[n]) * scale, (real * y[n] - imaginary * x[n]) * scale
                changes[row, n] += p
                changes[row + 1, n] += q
                changes[row + 2, n] += p * cosine + q * sine
                changes[row + 3, n] += q * cosine - p * sine
                squares += p * p + q * q
            levels[phases + feeder] += squares * phases / _LENGTH
    for row in range(len(changes)):
        for n in range(_LENGTH - 1):
            changes[row, n] = changes[row, n + 1] - changes[row, n]
        changes[row, _LENGTH - 1] = changes[row, _LENGTH - 2]
