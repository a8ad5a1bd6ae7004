"""The fundamental's frequency and phase, ten times a second.

The frequency is the peak of a chirp-Z transform (Aiello et al.). It is taken on the envelope, where it is cheap,
and over one second centred on the moment, so that an interharmonic a few hertz away does not pull it.
"""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.tape import Tape

SYNCHRONISM = 0.0003
"""IEC 61000-4-7: a rectangular window must match its cycles this closely."""

_RANGE = 0.22
_STEP_SECONDS = 0.1
_SPAN_STEPS = 5
_ARC_POINTS = 16
_ARC_HERTZ = 0.08
_FREQUENCY, _CYCLES, _LOCKED, _ANGLES = range(4)
_RISING = 0.75  # Where a cosine crosses zero upwards, in turns.


def edge_frequency(voltages: Floats, rate: float, mains: float, floor: float) -> float:
    """The frequency of the first 20 cycles, or as few as two, from the phase advance between their halves."""
    frequency = mains
    for wanted in (1, 1, 2, 2, 4, 10, 10):
        cycle = rate / frequency
        cycles = min(wanted, int(voltages.shape[1] / cycle / 2 + 0.05))
        length = min(round(cycles * cycle), voltages.shape[1] // 2)
        if not cycles:
            break
        n = np.arange(length)
        taper = np.sin(np.pi * (n + 0.5) / (cycles * cycle)) ** 2 if cycles > 1 else np.ones(length)
        probe = math.sqrt(2) * taper / taper.sum() * np.exp(-2j * np.pi * n / cycle)
        early, late = ((voltages[:, at : at + length] * probe).sum(axis=1) for at in (0, length))
        advance = np.vdot(early, late) * np.exp(-2j * np.pi * length / cycle)
        if abs(advance) <= floor**2:
            break
        frequency += float(np.angle(advance)) * rate / (2 * np.pi * length)
        frequency = min(max(frequency, (1 - _RANGE) * mains), (1 + _RANGE) * mains)
    return frequency


class Tracker:
    """Follows the voltages' envelopes; below `floor` volts it runs free at the last frequency."""

    def __init__(
        self, envelopes: Tape, phases: int, rate: float, stride: int, mains: float, floor: float
    ) -> None:
        """`stride` is the number of samples, at `rate`, from one envelope value to the next."""
        self._envelopes, self._phases, self._rate, self._stride = envelopes, phases, rate, stride
        self._mains, self._floor = float(mains), float(floor)
        self._step = round(_STEP_SECONDS * rate / stride)
        self._span = _SPAN_STEPS * self._step
        self._wide = np.hanning(self._span + 1)
        self._narrow = np.hanning(2 * self._step + 1)
        # Rows: frequency, cycles counted, locked; then each phase's angle in turns, and whether it is live.
        self._steps = Tape(_ANGLES + 2 * phases, np.float64, start=-2)
        self._steps.extend(1)
        self._steps.data[_FREQUENCY, 0] = mains
        self._positions: Floats = np.empty(0)
        self._rows = self._steps.data

    @property
    def frequency(self) -> float:
        """The latest estimate."""
        return float(self._steps.data[_FREQUENCY, self._steps.end - self._steps.start - 1])

    @property
    def oldest_input(self) -> int:
        return self._steps.end * self._step - 2 * self._span - self._step

    def start_at(self, frequency: float) -> None:
        self._steps.data[_FREQUENCY, 0] = frequency

    def advance(self, length: int | None) -> None:
        """Use the new envelope values. `length`, once known, is where the real signal ends."""
        first = self._steps.end
        count = max(0, (self._envelopes.end - 1 - self._span) // self._step + 1 - first)
        centres = np.arange(first, first + count) * self._step
        # Near the signal's ends the transform slides inwards, if there is room, to see real samples only.
        last = self._envelopes.end if length is None else length // self._stride - self._span
        wide = np.minimum(np.maximum(centres, self._span), last) if last >= self._span else centres
        offset, origin = self._steps.extend(count), self._envelopes.start
        rate, voltages, steps = (
            self._rate / self._stride,
            self._envelopes.data[: self._phases],
            self._steps.data,
        )
        _track_frequency(voltages, wide - origin, self._wide, rate, self._mains, self._floor, steps, offset)
        _track_angles(voltages, centres, origin, self._narrow, rate, self._mains, self._floor, steps, offset)
        self._positions = np.arange(self._steps.start, self._steps.end) * float(self._step * self._stride)
        self._rows = steps[:, : self._positions.size]

    def drop_before(self, position: float) -> None:
        """Forget what lies before a sample position. Valid only directly before `advance`."""
        self._steps.drop_before(min(int(position // (self._step * self._stride)), self._steps.end - 1))

    def period_at(self, positions: Floats | float) -> Floats:
        return np.asarray(self._rate / np.interp(positions, self._positions, self._rows[_FREQUENCY]))

    def cycles_at(self, position: float) -> float:
        """The cycles counted up to a position. The count is smooth: it ignores phase jumps."""
        return float(np.interp(position, self._positions, self._rows[_CYCLES]))

    def position_of(self, cycles: Floats) -> Floats:
        return np.interp(cycles, self._rows[_CYCLES], self._positions)

    def locked_at(self, positions: Floats) -> Flags:
        return np.asarray(np.interp(positions, self._positions, self._rows[_LOCKED]) == 1)

    def angle_at(self, phase: int, positions: Floats | float) -> Floats:
        """The angle of a phase's fundamental, as a cosine, in turns that keep counting."""
        return np.asarray(np.interp(positions, self._positions, self._rows[_ANGLES + phase]))

    def position_at_angle(self, phase: int, angles: Floats) -> Floats:
        return np.interp(angles, self._rows[_ANGLES + phase], self._positions)

    def mean_frequency(self, first: float, end: float) -> float | None:
        """Whole cycles between two positions over their duration, on the first phase that is live throughout."""
        inside = slice(*np.searchsorted(self._positions, [first, end]))
        for phase in range(self._phases):
            if self._rows[_ANGLES + self._phases + phase, inside].all():
                early, late = self.angle_at(phase, np.array([first, end])) - _RISING
                turns = np.array([math.ceil(early), math.floor(late)]) + _RISING
                start, stop = self.position_at_angle(phase, turns)
                return float((turns[1] - turns[0]) * self._rate / (stop - start))
        return None


@kernel
def _weakest(envelope: Complexes, centre: int, reach: int) -> float:
    """The lowest squared magnitude around `centre`; 0 if any value is missing."""
    lowest = np.inf
    for n in range(centre - reach, centre + reach + 1, 2):
        square = envelope[n].real ** 2 + envelope[n].imag ** 2
        if not square >= lowest:
            lowest = square if square == square else 0.0
    return lowest


@kernel
def _chirp_z_peak(
    envelope: Complexes, first: int, taper: Floats, turn: float, spacing: float, arc: Floats
) -> float:
    """The frequency, in radians a step, at which every second value of the tapered envelope peaks near `turn`."""
    cosine, sine, real, imaginary = arc[0], arc[1], arc[2], arc[3]
    for _ in range(6):
        lowest = turn - spacing * (_ARC_POINTS // 2)
        for k in range(_ARC_POINTS):
            cosine[k], sine[k] = math.cos(lowest + k * spacing), math.sin(lowest + k * spacing)
            real[k] = imaginary[k] = 0
        for n in range(taper.size):
            value = envelope[first + 2 * n] * taper[n]
            for k in range(real.size):
                real[k], imaginary[k] = (
                    real[k] * cosine[k] - imaginary[k] * sine[k] + value.real,
                    real[k] * sine[k] + imaginary[k] * cosine[k] + value.imag,
                )
        best = 0
        for k in range(_ARC_POINTS):
            real[k] = real[k] ** 2 + imaginary[k] ** 2 + 1e-300
            best = k if real[k] > real[best] else best
        turn = lowest + best * spacing
        if 0 < best < _ARC_POINTS - 1:
            below, above = math.log(real[best - 1] / real[best]), math.log(real[best + 1] / real[best])
            return turn + spacing * (below - above) / (2 * (below + above) - 1e-300)
    return np.nan


@kernel
def _track_frequency(
    voltages: Complexes,
    centres: Floats,
    taper: Floats,
    rate: float,
    mains: float,
    floor: float,
    steps: Floats,
    at: int,
) -> None:
    span, to_hertz = taper.size - 1, rate / (4 * math.pi)
    arc = np.empty((4, _ARC_POINTS))
    for k in range(centres.size):
        centre, reference, level = int(centres[k]), 0, 0.0
        for phase in range(len(voltages)):  # The first phase, unless another is twice as strong.
            weakest = _weakest(voltages[phase], centre, span)
            if weakest > 4 * level:
                reference, level = phase, weakest
        frequency, locked = steps[_FREQUENCY, at + k - 1], 0.0
        if level > floor**2:
            envelope, advance = voltages[reference], 0j
            for n in range(span):
                index = centre - span + 2 * n
                advance += envelope[index + 2] * envelope[index].conjugate() * taper[n]
            rough = math.atan2(advance.imag, advance.real)
            offset = to_hertz * _chirp_z_peak(
                envelope, centre - span, taper, rough, _ARC_HERTZ / to_hertz, arc
            )
            if abs(offset) <= _RANGE * mains:
                frequency, locked = mains + offset, 1.0
            else:
                locked = -1.0  # There is a voltage, but at no frequency that can be followed.
        steps[_FREQUENCY, at + k], steps[_LOCKED, at + k] = frequency, locked


@kernel
def _track_angles(
    voltages: Complexes,
    centres: Floats,
    origin: int,
    taper: Floats,
    rate: float,
    mains: float,
    floor: float,
    steps: Floats,
    at: int,
) -> None:
    reach, phases = taper.size // 2, len(voltages)
    for k in range(centres.size):
        now, centre = at + k, int(centres[k]) - origin
        advance = (steps[_FREQUENCY, now - 1] + steps[_FREQUENCY, now]) / 2 * reach / rate
        steps[_CYCLES, now] = steps[_CYCLES, now - 1] + advance
        turn = 2 * math.pi * (steps[_FREQUENCY, now] - mains) / rate
        rotation = complex(math.cos(turn), math.sin(turn))
        for phase in range(phases):
            phasor = 0j
            for n in range(taper.size):
                phasor = phasor * rotation + voltages[phase, centre - reach + n] * taper[n]
            angle = steps[_ANGLES + phase, now - 1] + advance
            if phasor.real**2 + phasor.imag**2 > (floor * reach) ** 2:
                seen = (math.atan2(phasor.imag, phasor.real) - turn * reach) / (2 * math.pi)
                error = seen + centres[k] * mains / rate - angle
                angle += error - math.floor(error + 0.5)
            steps[_ANGLES + phase, now] = angle
            live = steps[_LOCKED, now] >= 0 and _weakest(voltages[phase], centre, reach) > floor**2
            steps[_ANGLES + phases + phase, now] = 1.0 if live else 0.0
