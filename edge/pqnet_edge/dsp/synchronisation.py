"""The fundamental's frequency and phase, ten times a second.

The frequency is the peak of a chirp-Z transform (Aiello et al.). It is taken on the envelope, where it is
cheap, and over one second centred on the moment, so that an interharmonic a few hertz away does not pull it.
Where that second holds two frequencies, as at a line trip, the zero crossings of the moment decide.
"""

import math
from typing import NamedTuple

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel, variable
from pqnet_edge.dsp.simd import load_column, repeat, store_column
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.zero_crossings import ZeroCrossings

SYNCHRONISM = 0.0003
"""IEC 61000-4-7: a rectangular window must match its cycles this closely."""

_RANGE = 0.22
_STEP_SECONDS = 0.1
_SPAN_STEPS = 5
_ARC_HERTZ, _ARC_MOVES = 0.12, 16  # The arc has three points this far apart, and moves by one at a time.
_FREQUENCY, _CYCLES, _LOCKED, _ANGLES = range(4)
# How far the zero crossings must be from the transform to overrule it. Without a dip or a trip nearby it
# takes more, since an interharmonic of 10 % moves them by 1 % or 2 %.
_OVERRULING, _OVERRULING_IF_STEADY = 0.002, 0.04
_STEADY = 0.7  # The envelope's lowest over its highest.
_ALIKE = 0.9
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
        if cycles > 2 and abs(advance) < _ALIKE * max(np.vdot(early, early).real, np.vdot(late, late).real):
            break  # A fault lies within these cycles, and what follows it may have another frequency.
        frequency += float(np.angle(advance)) * rate / (2 * np.pi * length)
        frequency = min(max(frequency, (1 - _RANGE) * mains), (1 + _RANGE) * mains)
    return frequency


class TrackedSeries(NamedTuple):
    """The tracker's steps, for compiled loops. Step k stands at sample `first` + k x `spacing`."""

    first: float
    spacing: float
    rate: float
    frequency: Floats
    angles: Floats  # phases x at least as many steps, as in `Tracker.angle_at`


class Tracker:
    """Follows the voltages' envelopes; below `floor` volts it runs free at the last frequency."""

    def __init__(
        self,
        envelopes: SlidingBuffer,
        phases: int,
        rate: float,
        stride: int,
        mains: float,
        floor: float,
        crossings: ZeroCrossings | None = None,
    ) -> None:
        """`stride` is the number of samples, at `rate`, from one envelope value to the next."""
        self._envelopes, self._phases, self._rate, self._stride = envelopes, phases, rate, stride
        self._mains, self._floor = float(mains), float(floor)
        self._crossings = crossings
        self._step = round(_STEP_SECONDS * rate / stride)
        self._span = _SPAN_STEPS * self._step
        self._wide = np.hanning(self._span + 1)
        self._narrow = np.hanning(2 * self._step + 1)
        # Rows: frequency, cycles counted, locked; then each phase's angle in turns, and whether it is live.
        self._steps = SlidingBuffer(_ANGLES + 2 * phases, np.float64, start=-2)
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
        centres = np.arange(first * self._step, (first + count) * self._step, self._step)
        # Near the signal's ends the transform slides inwards, if there is room, to see real samples only.
        last = self._envelopes.end if length is None else length // self._stride - self._span
        wide = np.minimum(np.maximum(centres, self._span), last) if last >= self._span else centres
        offset, origin = self._steps.extend(count), self._envelopes.start
        rate, voltages, steps = (
            self._rate / self._stride,
            self._envelopes.data[: self._phases],
            self._steps.data,
        )
        strengths = _strengths(voltages, self._envelopes.end - origin)
        limits = rate, self._mains, self._floor
        _track_frequency(voltages, strengths, wide - origin, self._wide, *limits, steps, offset)
        self._follow_crossings(centres, wide, steps[:, offset : offset + count])
        _track_angles(
            voltages.view(np.float32), strengths, centres, origin, self._narrow, *limits, steps, offset
        )
        self._positions = np.arange(self._steps.start, self._steps.end) * float(self._step * self._stride)
        self._rows = steps[:, : self._positions.size]

    def _follow_crossings(self, centres: Integers, wide: Integers, steps: Floats) -> None:
        if self._crossings is None:
            return
        local = self._rate / self._crossings.period_at(centres * float(self._stride))
        apart = np.abs(local / steps[_FREQUENCY] - 1)
        for k in (apart > _OVERRULING).nonzero()[0]:
            if abs(local[k] / self._mains - 1) > _RANGE:
                continue
            around = np.abs(self._envelopes.view(wide[k] - self._span, wide[k] + self._span)[: self._phases])
            is_steady = (around.min(axis=1) >= _STEADY * around.max(axis=1)).all()
            if apart[k] > _OVERRULING_IF_STEADY or not is_steady:
                steps[_FREQUENCY, k], steps[_LOCKED, k] = local[k], 0.0

    def drop_before(self, position: float) -> None:
        """Forget what lies before a sample position. Valid only directly before `advance`."""
        self._steps.drop_before(min(int(position // (self._step * self._stride)), self._steps.end - 1))

    def period_at(self, positions: Floats | float) -> Floats:
        return np.asarray(self._rate / np.interp(positions, self._positions, self._rows[_FREQUENCY]))

    @property
    def series(self) -> TrackedSeries:
        """Valid until the next `advance`."""
        spacing, angles = float(self._step * self._stride), self._steps.data[_ANGLES : _ANGLES + self._phases]
        return TrackedSeries(self._steps.start * spacing, spacing, self._rate, self._rows[_FREQUENCY], angles)

    def correct_periods(self, positions: Floats, periods: Floats) -> bool:
        """Take the periods cycle by cycle where the frequency jumps between two steps or is not locked.

        Returns whether there is such a place.
        """
        doubtful = np.empty(self._positions.size - 1, bool)
        if self._crossings is None or not _find_doubtful(self._steps.data, self._mains, doubtful):
            return False
        step = np.clip(np.searchsorted(self._positions, positions) - 1, 0, doubtful.size - 1)
        near = np.flatnonzero(doubtful[step])
        local = self._crossings.period_at(positions[near])
        differs = np.abs(local / periods[near] - 1) > _OVERRULING / 2
        periods[near[differs]] = local[differs]
        return True

    def cycles_at(self, position: float) -> float:
        """The cycles counted up to a position. The count is smooth: it ignores phase jumps."""
        return self._value_at(_CYCLES, position)

    def position_of(self, cycles: Floats) -> Floats:
        return np.interp(cycles, self._rows[_CYCLES], self._positions)

    def locked_at(self, positions: Floats) -> Flags:
        return np.asarray(np.interp(positions, self._positions, self._rows[_LOCKED]) == 1)

    def angle_at(self, phase: int, position: float) -> float:
        """The angle of a phase's fundamental, as a cosine, in turns that keep counting."""
        return self._value_at(_ANGLES + phase, position)

    def mean_frequency(self, first: float, end: float) -> float | None:
        """Whole cycles between two positions over their duration, on the first phase live throughout."""
        inside = slice(*(max(math.ceil(self._step_at(position)), 0) for position in (first, end)))
        for phase in range(self._phases):
            if all(self._rows[_ANGLES + self._phases + phase, inside].tolist()):
                early = math.ceil(self.angle_at(phase, first) - _RISING) + _RISING
                late = math.floor(self.angle_at(phase, end) - _RISING) + _RISING
                start, stop = np.interp((early, late), self._rows[_ANGLES + phase], self._positions)
                return float((late - early) * self._rate / (stop - start))
        return None

    def _step_at(self, position: float) -> float:
        return position / (self._step * self._stride) - self._steps.start

    def _value_at(self, row: int, position: float) -> float:
        """`np.interp` for one position, at a fraction of its cost."""
        last = self._positions.size - 1
        step = min(max(self._step_at(position), 0), last)
        before = min(int(step), last - 1)
        early, late = self._rows[row, before : before + 2].tolist()
        return float(early + (step - before) * (late - early))


@kernel
def _find_doubtful(steps: Floats, mains: float, doubtful: Flags) -> bool:
    """Marks where the frequency jumps to the next step or is not locked there. Returns whether any is."""
    found = False
    for k in range(doubtful.size):
        jump = abs(steps[_FREQUENCY, k + 1] - steps[_FREQUENCY, k])
        doubtful[k] = jump > _OVERRULING * mains or steps[_LOCKED, k + 1] != 1
        found |= doubtful[k]
    return found


@kernel
def _strengths(voltages: Complexes, length: int) -> Integers:
    """Squared magnitudes, phases x (even, odd) x values; 0 where one is missing.

    They are given as their bits, which sort as the numbers do, and whose minimum vectorises.
    """
    squares = np.empty((len(voltages), 2, (length + 1) // 2), np.float32)
    for phase in range(len(voltages)):
        for n in range(length):
            value = voltages[phase, n]
            square = value.real * value.real + value.imag * value.imag
            squares[phase, n & 1, n >> 1] = square if square == square else 0
    return squares.view(np.int32)


@kernel
def _weakest(strengths: Integers, phase: int, centre: int, reach: int) -> float:
    """The lowest squared magnitude of every second value around `centre`."""
    first = centre - reach
    around = strengths[phase, first & 1, first >> 1 :]
    lowest = around[0]
    for n in range(reach + 1):
        lowest = min(lowest, around[n])
    return float(np.int32(lowest).view(np.float32))


@kernel
def _z_transforms(parts: Floats, first: int, taper: Floats, turn: float, phasors: Floats) -> None:
    """Each phase's tapered spectrum at `turn` radians a step, with the phase it has at the last step.

    This is Goertzel's recursion. In `parts` and `phasors`, real and imaginary parts alternate.
    """
    cosine, sine = repeat(math.cos(turn)), repeat(math.sin(turn))
    twice = cosine + cosine
    x = y = x_before = y_before = repeat(0.0)
    for n in range(taper.size):
        at, weight = 2 * (first + n), repeat(taper[n])
        x, x_before = load_column(parts, 0, at) * weight - x_before + twice * x, x
        y, y_before = load_column(parts, 0, at + 1) * weight - y_before + twice * y, y
    store_column(phasors, 0, 0, x - cosine * x_before - sine * y_before)
    store_column(phasors, 0, 1, y - cosine * y_before + sine * x_before)


@kernel
def _chirp_z_peak(
    voltages: Complexes, phase: int, first: int, taper: Floats, spacing: float, arc: Floats
) -> float:
    """Where the spectrum of every second value peaks, in radians a step; NaN if no peak is near.

    The transform is taken on a short arc of the unit circle around the mean advance of the phase.
    """
    values, advance = voltages[phase, first:], 0j
    for n in range(taper.size - 1):
        advance += values[2 * n + 2] * values[2 * n].conjugate() * taper[n]
    turn = math.atan2(advance.imag, advance.real)
    for _ in range(_ARC_MOVES):
        for k in range(3):
            arc[k, 0], arc[k, 1] = math.cos(turn + (k - 1) * spacing), math.sin(turn + (k - 1) * spacing)
        cosine, sine = load_column(arc, 0, 0), load_column(arc, 0, 1)
        twice = cosine + cosine
        x = y = x_before = y_before = repeat(0.0)
        for n in range(taper.size):  # Goertzel's recursion, for all points of the arc at once.
            x, x_before = repeat(values[2 * n].real * taper[n]) - x_before + twice * x, x
            y, y_before = repeat(values[2 * n].imag * taper[n]) - y_before + twice * y, y
        x, y = x - cosine * x_before - sine * y_before, y - cosine * y_before + sine * x_before
        store_column(arc, 0, 0, x * x + y * y)
        below, above = math.log(arc[0, 0] / arc[1, 0]), math.log(arc[2, 0] / arc[1, 0])
        if below < 0 and above <= 0:
            return float(turn + spacing * (below - above) / (2 * (below + above)))
        turn += spacing if above > below else -spacing
    return np.nan


@kernel
def _track_frequency(
    voltages: Complexes,
    strengths: Integers,
    centres: Integers,
    taper: Floats,
    rate: float,
    mains: float,
    floor: float,
    steps: Floats,
    at: int,
) -> None:
    span, to_hertz, arc = taper.size - 1, rate / (4 * math.pi), np.empty((3, 2))
    for k in range(centres.size):
        centre, reference, level = centres[k], variable(0), 0.0
        for phase in range(len(voltages)):  # The first phase, unless another is twice as strong.
            weakest = _weakest(strengths, phase, centre, span)
            if weakest > 4 * level:
                reference, level = phase, weakest
        frequency, locked = steps[_FREQUENCY, at + k - 1], 0.0
        if level > floor * floor:
            offset = to_hertz * _chirp_z_peak(
                voltages, reference, centre - span, taper, _ARC_HERTZ / to_hertz, arc
            )
            if abs(offset) <= _RANGE * mains:
                frequency, locked = mains + offset, 1.0
            else:
                locked = -1.0  # There is a voltage, but at no frequency that can be followed.
        steps[_FREQUENCY, at + k], steps[_LOCKED, at + k] = frequency, locked


@kernel
def _track_angles(
    parts: Floats,
    strengths: Integers,
    centres: Integers,
    origin: int,
    taper: Floats,
    rate: float,
    mains: float,
    floor: float,
    steps: Floats,
    at: int,
) -> None:
    reach, phases, phasors = taper.size // 2, len(parts), np.empty((len(parts), 2))
    for k in range(centres.size):
        now, centre = at + k, centres[k] - origin
        advance = (steps[_FREQUENCY, now - 1] + steps[_FREQUENCY, now]) / 2 * reach / rate
        steps[_CYCLES, now] = steps[_CYCLES, now - 1] + advance
        turn = 2 * math.pi * (steps[_FREQUENCY, now] - mains) / rate
        _z_transforms(parts, centre - reach, taper, turn, phasors)
        for phase in range(phases):
            real, imaginary = phasors[phase, 0], phasors[phase, 1]
            angle = steps[_ANGLES + phase, now - 1] + advance
            if real * real + imaginary * imaginary > (floor * reach) ** 2:
                seen = (math.atan2(imaginary, real) - turn * reach) / (2 * math.pi)
                error = seen + centres[k] * mains / rate - angle
                angle += error - math.floor(error + 0.5)
            steps[_ANGLES + phase, now] = angle
            live = steps[_LOCKED, now] >= 0 and _weakest(strengths, phase, centre, reach) > floor * floor
            steps[_ANGLES + phases + phase, now] = 1.0 if live else 0.0
