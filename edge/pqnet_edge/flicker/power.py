"""Flicker power: the mean product of the voltage's and the current's amplitude modulation.

Axelberg, "Measurement Methods for Calculating of the Direction to a Flicker Source", chapter 4. All three
methods weight the modulations by W, whose gain is 1 at 8.8 Hz, and use their peak values.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from pqnet_edge.flicker.envelopes import Envelope, Framer, Values, as_envelope
from pqnet_edge.flicker.weighting import PINST_SCALE, SETTLING_SECONDS, weighting_response
from pqnet_edge.flicker.weighting_bank import WeightingBank

# A second points neither way if its Pinst or the correlation of its modulations is below these.
_FAINTEST_PINST, _WEAKEST_CORRELATION = 0.01, 0.2


@dataclass(frozen=True)
class FlickerPower:
    """Flicker power summed over some seconds. Add two to join their times."""

    sums: Values
    seconds: int = 0
    seconds_downstream: int = 0
    seconds_upstream: int = 0

    def __add__(self, other: "FlickerPower") -> "FlickerPower":
        return FlickerPower(
            self.sums + other.sums,
            self.seconds + other.seconds,
            self.seconds_downstream + other.seconds_downstream,
            self.seconds_upstream + other.seconds_upstream,
        )

    @property
    def watts(self) -> Values:
        """Per phase. Negative where the source lies on the side that the fundamental power flows to."""
        return self.sums / (self.seconds or np.nan)


class FlickerPowerMeter:
    """Flicker power [W]. `feed` it complex RMS envelopes [V, A], then `take` the result.

    The first 20 s are left out.

    Parameters
    ----------
    rate : float
        Envelope values a second [1/s].
    phases : int
        The number of phases: the rows of each block.
    lamp : {230, 120}
        The lamp that is modelled [V].
    nominal_frequency : {50, 60}
        Of the mains [Hz].
    method : {1, 2, 3}, default 3
        1 works from the sidebands, 2 from the spectra of the squared signals, 3 in the time domain.

    References
    ----------
    Axelberg, "Measurement Methods for Calculating of the Direction to a Flicker Source", chapter 4.

    Examples
    --------
    The voltage falls when the current rises, so the source is downstream and the sign is negative:

    >>> current = 100 + 10 * np.sin(2 * np.pi * 8.8 * np.arange(30 * 400)[None] / 400)
    >>> meter = FlickerPowerMeter(rate=400, phases=1)
    >>> each_second = meter.feed(240 - 0.1 * current, current)
    >>> bool(meter.take().watts[0] < 0)
    True
    """

    def __init__(
        self, rate: float, phases: int, lamp: int = 230, nominal_frequency: float = 50, method: int = 3
    ) -> None:
        self._phases, self._method, self.second = phases, method, round(rate)
        length = self.second + 1 if method == 3 else 2 * self.second
        self._framers = Framer(length, self.second), Framer(length, self.second)
        self._bank = WeightingBank(rate, 2 * phases, lamp, nominal_frequency)
        self._window = np.hanning(2 * self.second + 1)[:-1]
        gains = np.abs(weighting_response(fft.rfftfreq(length, 1 / rate), lamp, nominal_frequency))
        self._gains = gains * np.sqrt(2 / (length * np.sum(self._window**2)))
        self._unsettled = round(SETTLING_SECONDS) - 1
        self._total = FlickerPower(np.zeros(phases))

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> Values:
        """Watts in each second that the block completes, phases x seconds."""
        demodulate = self._in_time if self._method == 3 else self._in_frequency
        voltages, currents, (u, i) = demodulate(as_envelope(voltage), as_envelope(current))
        if not u.shape[1]:
            return np.empty((self._phases, 0))
        ui, uu, ii = (np.vecdot(a, b).astype(float) for a, b in ((u, i), (u, u), (i, i)))
        scale = 1 / self.second if self._method == 3 else 1
        ui, uu, ii = ui * scale, uu * scale, ii * scale
        side = _sides(
            voltages[..., ::29], currents[..., ::29], ui.sum(axis=0), uu.sum(axis=0), ii.sum(axis=0)
        )
        self._total += FlickerPower(2 * ui.sum(axis=1), side.size, int(sum(side < 0)), int(sum(side > 0)))
        return np.asarray(2 * ui)

    def take(self) -> FlickerPower:
        """The flicker power since the last call."""
        total, self._total = self._total, FlickerPower(np.zeros(self._phases))
        return total

    def _in_time(
        self, voltage: Envelope, current: Envelope
    ) -> tuple[Envelope, Envelope, NDArray[np.floating]]:
        """The settled seconds' envelopes and their weighted modulations, ... x phases x seconds x samples."""
        spans = self._framers[0].span(voltage), self._framers[1].span(current)
        amplitudes = np.empty((2, *spans[0].shape), np.float32)
        for span, amplitude in zip(spans, amplitudes, strict=True):
            np.abs(span, out=amplitude)
        rows = amplitudes.reshape(2 * self._phases, spans[0].shape[1])
        weighted = self._bank.feed(rows) if rows.size else rows
        shape = self._phases, weighted.shape[1] // self.second, self.second
        voltages, currents = (span[:, span.shape[1] - weighted.shape[1] :].reshape(shape) for span in spans)
        return voltages, currents, weighted.reshape(2, *shape)

    def _in_frequency(
        self, voltage: Envelope, current: Envelope
    ) -> tuple[Envelope, Envelope, NDArray[np.floating]]:
        """The same for 2-second frames, with real and imaginary parts of spectra in place of samples."""
        frames = np.stack([self._framers[0].frames(voltage), self._framers[1].frames(current)])
        skipped = min(self._unsettled, frames.shape[2])
        self._unsettled -= skipped
        frames = frames[:, :, skipped:]
        spectra = (_sidebands if self._method == 1 else _squared)(frames.astype(complex), self._window)
        return frames[0], frames[1], np.ascontiguousarray(spectra * self._gains).view(float)


def _sidebands(frames: NDArray[np.complex128], window: Values) -> NDArray[np.complex128]:
    """Method 1: each upper sideband joined with its lower one, both taken against their carrier."""
    advance = np.angle(np.sum(frames[0, ..., 1:] * frames[0, ..., :-1].conj(), axis=-1, keepdims=True))
    steady = frames * np.exp(-1j * advance * np.arange(window.size))
    carrier = np.average(steady, axis=-1, weights=window, keepdims=True)
    spectrum = fft.fft((steady - carrier) * window) * np.exp(-1j * np.angle(carrier))
    upper = np.arange(window.size // 2 + 1)
    return np.asarray((spectrum[..., upper] + spectrum[..., -upper].conj()) / 2)


def _squared(frames: NDArray[np.complex128], window: Values) -> NDArray[np.complex128]:
    """Method 2: the baseband of the squared signal, which holds the modulation times twice the carrier."""
    squares = np.abs(frames) ** 2
    carrier = np.average(np.abs(frames), axis=-1, weights=window, keepdims=True)
    squares -= np.average(squares, axis=-1, weights=window, keepdims=True)
    return np.asarray(fft.rfft(squares * window) / (2 * carrier + 1e-30))


def _sides(voltage: Envelope, current: Envelope, ui: Values, uu: Values, ii: Values) -> Values:
    """-1 for each second that points downstream, 1 upstream, 0 neither way. Export turns the sign round."""
    flow = (voltage * current.conj()).real.sum(axis=(0, 2))
    level = (np.abs(voltage) ** 2).mean(axis=2).sum(axis=0)
    clear = (4 * PINST_SCALE * uu > _FAINTEST_PINST * level) & (ui**2 > _WEAKEST_CORRELATION**2 * uu * ii)
    return np.asarray(np.sign(ui) * np.sign(flow) * clear)
