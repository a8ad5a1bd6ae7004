"""Short-time spectra of the changes in voltage and current: the evidence for the supply impedance."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, Values, as_envelope

OVERLAP = 1.5  # neighbouring frames and frequencies share their errors
_LOWEST_BIN = 2  # 1 Hz. An error in the mains frequency reaches only the Hann window's bins 0 and 1.
_BINS_PER_BAND = 3
_HIGHEST, _LOWEST_RATE = 0.8, 1.8  # of the mains frequency; nothing aliases into the bands at this rate
_RESOLUTION = 5e-5  # of the voltage
_NEUTRAL = 2e-3  # below this part of the positive sequence's |ΔI|², the zero sequence does not matter
_IDLE = 0.02  # a phase with less than this part of the largest current is left out


@dataclass(frozen=True)
class Changes:
    """Frames of about 2 s that overlap by half (rows), in bands of 1.5 Hz (columns).

    Where the load alone changes, ΔV = -Z ΔI.
    """

    voltage: Signals  # |ΔV|²
    current: Signals  # |ΔI|²
    cross: Envelope  # -ΔV conj(ΔI)
    noise: Signals  # the least |ΔV|² that an instrument is trusted to resolve
    load_admittance: Signals  # |I / V| of each frame; 0 where the frame is not to be used

    @classmethod
    def join(cls, parts: list["Changes"]) -> "Changes":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class ChangeAnalyser:
    """Turns envelopes into `Changes`, leaving out frames whose power never steps by `step_threshold` VA."""

    def __init__(self, rate: float, nominal_frequency: float, step_threshold: float | None) -> None:
        self._stride = max(int(rate / (_LOWEST_RATE * nominal_frequency)), 1)
        self._skip, self._step_threshold = 0, step_threshold
        hop = fft.prev_fast_len(round(rate / self._stride))
        self.spacing = hop * self._stride / rate  # seconds between frames
        self._cycle = round(rate / self._stride / nominal_frequency)
        self._framers = Framer(2 * hop + 1, hop), Framer(2 * hop + 1, hop)
        self._window = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
        bands = int((2 * self.spacing * _HIGHEST * nominal_frequency - _LOWEST_BIN) / _BINS_PER_BAND)
        upper = _LOWEST_BIN + np.arange(bands * _BINS_PER_BAND)
        self._bins = np.concatenate([-upper[::-1], upper]).reshape(-1, _BINS_PER_BAND).T
        self.offsets: Values = self._bins.mean(axis=0) / (
            2 * self.spacing * nominal_frequency
        )  # of the mains
        differencing = np.sum((2 * np.sin(np.pi * self._bins / (2 * hop))) ** 2, axis=0)
        self._noise = (_RESOLUTION**2 * np.sum(self._window**2) * differencing).astype(np.float32)

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> tuple[Changes | None, Changes | None]:
        """The completed frames' positive-sequence changes, and their zero-sequence ones if any."""
        blocks = as_envelope(voltage), as_envelope(current)
        voltages, currents = (
            framer.frames(block[:, self._skip :: self._stride])
            for framer, block in zip(self._framers, blocks, strict=True)
        )
        self._skip = (self._skip - blocks[0].shape[1]) % self._stride
        if not voltages.size:
            return None, None
        sizes = _mean_square(currents)
        live = sizes > _IDLE**2 * np.fmax.reduce(sizes, axis=0)
        u, i = _positive_sequence(voltages, currents, live)
        level = _mean_square(u)
        admittance = np.sqrt(_mean_square(i) / np.where(level > 0, level, np.nan))
        usable = np.isfinite(admittance) & self._has_step(u, i, live)
        u[~usable] = i[~usable] = level[~usable] = admittance[~usable] = 0
        turn = _unwinding(u)
        positive = self._spectra(u * turn, i * turn, level, admittance)

        neutral = usable & (live.sum(axis=0) == 3)
        probes = currents[..., ::7].sum(axis=0), i[..., ::7]
        neutral &= _mean_square(np.diff(probes[0])) > _NEUTRAL * _mean_square(np.diff(probes[1]))
        if not neutral.any():
            return positive, None
        u, i = (x[:, neutral].sum(axis=0) * turn[neutral] for x in (voltages, currents))
        return positive, self._spectra(u, i, level[neutral], admittance[neutral])

    def _has_step(self, u: Envelope, i: Envelope, live: ArrayLike) -> ArrayLike:
        if self._step_threshold is None:
            return True
        power = u * i.conj()
        step = np.abs(power[:, self._cycle :] - power[:, : -self._cycle]).max(axis=1)
        return np.asarray(step > self._step_threshold * np.sum(live, axis=0))

    def _spectra(self, u: Envelope, i: Envelope, level: Signals, admittance: Signals) -> Changes:
        du, di = (
            fft.fft(np.diff(x) * self._window, overwrite_x=True).take(self._bins, axis=1) for x in (u, i)
        )
        voltage, current = (np.square(np.abs(x)).sum(axis=1) for x in (du, di))
        return Changes(
            voltage, current, -(du * di.conj()).sum(axis=1), np.outer(level, self._noise), admittance
        )


def _mean_square(frames: Envelope) -> Signals:
    return np.asarray(np.vecdot(frames, frames).real / frames.shape[-1])


def _positive_sequence(voltages: Envelope, currents: Envelope, live: ArrayLike) -> tuple[Envelope, Envelope]:
    """Sums over the live phases, each turned back by its voltage's angle to the nearest 60°.

    That serves either phase order, two phases or one.
    """
    middle = np.where(live, np.nan_to_num(voltages[..., voltages.shape[-1] // 2]), 0)
    first = np.take_along_axis(middle, np.argmax(live, axis=0)[None], axis=0)
    sixths = np.rint(np.angle(first * middle.conj()) * (3 / np.pi))
    align = (np.exp(1j * np.pi / 3 * sixths) * live).astype(np.complex64)
    present = align.any(axis=1)
    if not present.all():  # an absent phase is NaN, which a weight of 0 would not remove
        align, voltages, currents = align[present], voltages[present], currents[present]
    weights = np.ascontiguousarray(align.T[:, None])
    return (weights @ voltages.swapaxes(0, 1))[:, 0], (weights @ currents.swapaxes(0, 1))[:, 0]


def _unwinding(voltage: Envelope) -> Envelope:
    """Factors that take out each frame's own offset from the carrier's frequency."""
    advance = np.angle(np.vecdot(voltage[:, 1:], voltage[:, :-1]))
    angle = np.outer(advance, np.arange(voltage.shape[1], dtype=np.float32))
    turn = np.empty(angle.shape, np.complex64)
    turn.real, turn.imag = np.cos(angle), np.sin(angle)
    return turn
