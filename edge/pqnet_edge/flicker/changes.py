"""Short-time spectra of the changes in voltage and current: the evidence for the supply impedance."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, Values, as_envelope

_LOWEST_BIN = 2  # 1 Hz. An error in the mains frequency reaches only the Hann window's bins 0 and 1.
_HIGHEST = 0.68  # of the mains frequency
_RESOLUTION = 5e-5  # of the voltage
_NEUTRAL = 2e-3  # below this part of the positive sequence's |ΔI|², the zero sequence does not matter
_IDLE = 0.02  # a phase with less than this part of the largest current is left out


@dataclass(frozen=True)
class Changes:
    """Frames of 2 s, 1 s apart (rows), by frequency (columns). Where the load alone changes, ΔV = -Z ΔI."""

    voltage: Signals  # |ΔV|²
    current: Signals  # |ΔI|²
    cross: NDArray[np.complex64]  # -ΔV conj(ΔI)
    noise: Signals  # the least |ΔV|² that an instrument is trusted to resolve
    load_admittance: Values  # |I / V| of each frame
    power_step: Values  # VA: each frame's largest change of power within one cycle

    @classmethod
    def join(cls, parts: list["Changes"]) -> "Changes":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class ChangeAnalyser:
    """Turns envelopes into `Changes` of the positive and of the zero sequence."""

    def __init__(self, rate: float, nominal_frequency: float) -> None:
        self.hop = round(rate)
        self._cycle = max(round(rate / nominal_frequency), 1)
        self._framers = Framer(2 * self.hop + 1, self.hop), Framer(2 * self.hop + 1, self.hop)
        self._window = np.hanning(2 * self.hop + 1)[:-1].astype(np.float32)
        upper = np.arange(_LOWEST_BIN, int(_HIGHEST * nominal_frequency * 2) + 1)
        self._bins = np.concatenate([-upper[::-1], upper])
        differencing = 2 * np.sin(np.pi * self._bins / self._window.size)
        self._noise = (_RESOLUTION**2 * np.sum(self._window**2) * differencing**2).astype(np.float32)
        self.offsets: Values = self._bins * (rate / self._window.size / nominal_frequency)  # of the mains

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> tuple[Changes, Changes]:
        """The changes of both sequences; the zero sequence only in frames where the neutral carries some."""
        voltages = np.ascontiguousarray(self._framers[0].span(as_envelope(voltage)))
        currents = np.ascontiguousarray(self._framers[1].span(as_envelope(current)))
        frames = max((voltages.shape[1] - 1) // self.hop - 1, 0)
        changes = np.empty((2, 2, frames, self._window.size), np.complex64)
        facts = np.zeros((4, frames))
        _sequence_changes(voltages, currents, self._window, self._cycle, changes, facts)
        neutral = facts[3] > 0
        return self._spectra(changes[0], facts), self._spectra(changes[1][:, neutral], facts[:, neutral])

    def _spectra(self, changes: Envelope, facts: Values) -> Changes:
        voltage, current = fft.fft(changes, overwrite_x=True).take(self._bins, axis=-1)
        noise = np.outer(facts[0].astype(np.float32), self._noise)
        return Changes(
            np.abs(voltage) ** 2, np.abs(current) ** 2, -voltage * current.conj(), noise, *facts[1:3]
        )


@kernel
def _sequence_changes(
    voltage: Envelope, current: Envelope, window: Signals, cycle: int, changes: Envelope, facts: Values
) -> None:
    """Fill in `changes`, (positive, zero sequence) x (voltage, current) x frames x samples, and `facts`.

    Those are each frame's |V|², |I / V| and power step, and whether its zero sequence was filled in.
    """
    length = window.size + 1
    sums = np.empty((4, length), np.complex64)
    for frame in range(facts.shape[1]):
        live = _combine(voltage, current, frame * (length // 2), sums)
        square = _energy(sums[0])
        admittance = np.sqrt(_energy(sums[1]) / square)
        if not 0 < admittance < np.inf:
            for k in range(window.size):
                changes[0, 0, frame, k] = changes[0, 1, frame, k] = 0
            continue
        neutral = live == 3 and _change(sums[3], cycle) > _NEUTRAL * _change(sums[1], cycle)
        facts[0, frame], facts[1, frame], facts[3, frame] = square / length, admittance, neutral
        facts[2, frame] = _power_step(sums[0], sums[1], cycle) / live
        _differences(sums, window, 2 if neutral else 1, changes, frame)


@kernel
def _combine(voltage: Envelope, current: Envelope, start: int, sums: Envelope) -> int:
    """Sum the phases that carry current into V1, I1, V0 and I0, and return how many they are."""
    length = sums.shape[1]
    energies, largest = np.empty(voltage.shape[0]), 0.0
    for phase in range(energies.size):
        energies[phase] = _energy(current[phase, start : start + length])
        largest = energies[phase] if energies[phase] > largest else largest
    u1, i1, u0, i0 = sums[0], sums[1], sums[2], sums[3]
    for k in range(length):
        u1[k] = i1[k] = u0[k] = i0[k] = 0
    live, first = 0, 0.0
    for phase in range(energies.size):
        if not energies[phase] > _IDLE**2 * largest:
            continue
        u, i = voltage[phase, start : start + length], current[phase, start : start + length]
        # Each voltage's own angle, to the nearest 60°, picks the positive sequence for either phase order.
        angle = np.arctan2(u[length // 2].imag, u[length // 2].real)
        first = first if live else angle
        angle = np.rint((first - angle) * (3 / np.pi)) * (np.pi / 3)
        align = np.complex64(complex(np.cos(angle), np.sin(angle)))
        live += 1
        for k in range(length):
            u1[k] += u[k] * align
            u0[k] += u[k]
        for k in range(length):
            i1[k] += i[k] * align
            i0[k] += i[k]
    return live


@kernel
def _power_step(voltage: Envelope, current: Envelope, cycle: int) -> float:
    largest = np.float32(0)
    for k in range(0, voltage.size - cycle, 2):
        step = voltage[k + cycle] * current[k + cycle].conjugate() - voltage[k] * current[k].conjugate()
        largest = max(largest, step.real * step.real + step.imag * step.imag)
    return float(np.sqrt(largest))


@kernel
def _change(samples: Envelope, lag: int) -> float:
    total, later = np.float32(0), samples[lag:]
    for k in range(later.size):
        step = later[k] - samples[k]
        total += step.real * step.real + step.imag * step.imag
    return float(total)


@kernel
def _energy(samples: Envelope) -> float:
    total = np.float32(0)
    for k in range(samples.size):
        total += samples[k].real * samples[k].real + samples[k].imag * samples[k].imag
    return float(total)


@kernel
def _differences(sums: Envelope, window: Signals, sequences: int, changes: Envelope, frame: int) -> None:
    """Windowed sample-to-sample changes, on axes that turn at the frame's own mains frequency."""
    advance = 0j
    for k in range(window.size):
        advance += sums[0, k] * sums[0, k + 1].conjugate()
    advance *= 1 / (abs(advance) + 1e-30)
    taper, turn = np.empty(window.size, np.complex64), 1 + 0j
    for k in range(window.size):
        taper[k] = turn * window[k]
        turn *= advance
    slip = np.complex64(advance - 1)
    for row in range(2 * sequences):
        x, out = sums[row], changes[row // 2, row % 2, frame]
        for k in range(window.size):
            out[k] = (x[k + 1] - x[k] + x[k + 1] * slip) * taper[k]
