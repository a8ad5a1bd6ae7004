"""Whether a feeder's current answers the voltage or drives it, told without the supply impedance.

A source's voltage falls when its current rises: at once, or even ahead of it where a compensator takes back
a part of the drop a little later. A compensator's or an inverter's current comes after the voltage, a
machine's rises with it, and a filter's is too small.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pqnet_edge.flicker.envelopes import Envelope, Values
from pqnet_edge.flicker.weighting import weighting_response

_U, _ANGLE, _P, _Q = range(4)  # then the means of p and q over the phases
_HIGHEST = 0.8  # of the mains frequency
_MOST_FRAMES = 120  # spread over the interval
_REACTIVE = 0.08  # the most |Δp|² / |Δq|² of a device that controls its reactive current alone
_CLEAR = 0.2  # a correlation that chance does not give
_PASSIVE = 0.3  # |ΔV / ΔI| over |V / I|: too large for a supply
STIFF = 0.1  # the same: too small for a filter or a drive
# Of the voltage's drop, ahead of a source's reactive current: as a rule, and with the fullest compensation.
_LEAD, _WIDEST_LEAD = np.radians([-10, 60]), np.radians([-20, 100])
_ALL = 0.85  # of the flicker
_MACHINE_CORRELATION = 0.7


@dataclass(frozen=True)
class Response:
    follows: bool  # the current answers the voltage
    drives: bool  # the voltage answers a mainly reactive current, as a supply's does
    may_drive: bool  # that cannot be excluded
    is_reactive: bool  # only the reactive current changes
    explained: float  # the part of the flicker that goes with the current


def measure_response(voltage: Envelope, current: Envelope, rate: float, mains: float, lamp: int) -> Response:
    """From envelopes of at least two seconds, with no fault or gap."""
    hertz, spectra, load_impedance = _cross_spectra(voltage, current, rate, mains)
    spectra *= (np.abs(weighting_response(hertz, lamp, mains)) / hertz)[:, None, None] ** 2
    total = spectra.sum(axis=0)
    uu, aa, pp, qq = total.diagonal().real[:4] + 1e-100
    size = np.sqrt(uu / (pp + qq)) / load_impedance
    # A controller's lag shows best at low frequencies: at high ones it comes round to a whole turn.
    slow = np.tensordot(1 / hertz, spectra, 1)
    drop = -slow[_U, _Q] / np.sqrt(slow[_U, _U].real * slow[_Q, _Q].real + 1e-100)
    reactive = pp < _REACTIVE * qq
    controls = reactive and np.hypot(min(drop.real, 0), min(drop.imag, 0)) > _CLEAR
    # The voltage rises with the lagging current, and -ΔV / ΔI has a negative reactance.
    machine = total[_U, _Q].real > max(_MACHINE_CORRELATION * np.sqrt(uu * qq), -total[_ANGLE, _P].real)
    explained = _explained(spectra)
    follows = controls or machine or (size > _PASSIVE and explained > _ALL)
    may_drive = _WIDEST_LEAD[0] < np.angle(drop) < _WIDEST_LEAD[1] and abs(drop) > _CLEAR
    may_drive = may_drive and pp < qq and size < STIFF
    # No compensator of reactive power hides that active current turns the voltage back.
    turns = -total[_ANGLE, _P].real > _CLEAR * np.sqrt(aa * pp)
    drives = may_drive and _LEAD[0] < np.angle(drop) < _LEAD[1] and turns and not reactive
    return Response(bool(follows), bool(drives), bool(may_drive), bool(reactive), explained)


def _cross_spectra(
    voltage: Envelope, current: Envelope, rate: float, mains: float
) -> tuple[Values, NDArray[np.complex128], float]:
    """The frequencies, the cross-spectra of the signals' changes summed over the phases, and |V / I|."""
    stride = max(int(rate / (2 * mains)), 1)
    length = fft.prev_fast_len(round(rate / stride))
    windows = (
        np.lib.stride_tricks.sliding_window_view(x[:, ::stride], length + 1, 1) for x in (voltage, current)
    )
    hop = max(length // 2, voltage.shape[1] // stride // _MOST_FRAMES)
    u, i = (frames[:, ::hop] for frames in windows)
    size = np.abs(u) + np.float32(1e-12)
    against = i * u.conj() / size
    advance = np.angle(u[..., 1:] * u[..., :-1].conj())
    active, reactive = np.diff(against.real), -np.diff(against.imag)
    turn = (advance - advance.mean(axis=-1, keepdims=True)) * size[..., 1:]
    changes = np.stack([np.diff(size), turn, active, reactive]) * np.hanning(length).astype(np.float32)
    hertz = fft.rfftfreq(length, stride / rate)
    band = slice(2, int(np.searchsorted(hertz, _HIGHEST * mains)))
    lines = fft.rfft(changes)[..., band]
    means = np.broadcast_to(lines[_P:].mean(axis=1, keepdims=True), lines[_P:].shape)
    rows = np.concatenate([lines, means]).reshape(6, -1, lines.shape[-1]).transpose(2, 0, 1).astype(complex)
    load_impedance = np.sqrt(np.mean(size**2) / (np.mean(np.abs(i) ** 2) + 1e-30))
    return hertz[band], rows @ rows.conj().swapaxes(1, 2), float(load_impedance)


def _explained(spectra: NDArray[np.complex128]) -> float:
    """The multiple coherence of |V| with its phase's current and with the mean of all phases' currents."""
    inputs, cross = spectra[:, _P:, _P:], spectra[:, _P:, _U]
    ridge = (1e-4 * np.trace(inputs, axis1=1, axis2=2).real + 1e-100)[:, None, None] * np.eye(inputs.shape[1])
    fitted = np.linalg.solve(inputs + ridge, cross[..., None])[..., 0]
    return float(np.vecdot(cross, fitted).real.sum() / (spectra[:, _U, _U].real.sum() + 1e-100))
