"""Geiger's discriminated flicker: the Pst of the voltage that this load alone would cause (his chapter 4)."""

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, as_envelope
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting_bank import SeverityBank, WeightingBank


def two_bus_voltage(voltage: ArrayLike, current: ArrayLike, impedance: complex, source: float) -> Signals:
    """The voltage at a load that draws S = V conj(I) through an impedance from a steady source.

    Parameters
    ----------
    voltage, current : array_like
        Complex RMS envelopes [V, A], phases x values.
    impedance : complex
        Of the supply [Ω].
    source : float
        RMS voltage of the source [V].

    Returns
    -------
    ndarray
        RMS voltage [V]. A load beyond what the supply can deliver gets the voltage at which it collapses.

    Examples
    --------
    >>> two_bus_voltage([[220]], [[10]], impedance=1, source=230).round().tolist()
    [[220.0]]
    """
    voltages, currents = (
        np.ascontiguousarray(as_envelope(voltage)),
        np.ascontiguousarray(as_envelope(current)),
    )
    result = np.empty(voltages.shape, np.float32)
    _solve(voltages, currents, np.complex64(impedance / source**2), np.float32(source), result)
    return result


class Discriminator:
    """Discriminated flicker. `feed` it complex RMS envelopes [V, A] and the impedance [Ω], then `take`.

    The first 20 s are left out. The impedance may differ from block to block: that makes no flicker.

    Parameters
    ----------
    rate : float
        Envelope values a second [1/s].
    phases : int
        The number of phases: the rows of each block.
    nominal_voltage : float
        Of the steady source behind the impedance [V].
    lamp : {230, 120}
        The lamp that is modelled [V].
    nominal_frequency : {50, 60}
        Of the mains [Hz].

    References
    ----------
    Geiger, "A Method to Discriminate Between Flicker Sources", chapter 4.

    Examples
    --------
    A load of constant power causes no flicker, however much the voltage fluctuates:

    >>> voltage = 230 + 2 * np.sin(2 * np.pi * 8.8 * np.arange(30 * 400)[None] / 400)
    >>> discriminator = Discriminator(rate=400, phases=1, nominal_voltage=230)
    >>> discriminator.feed(voltage, 10_000 / voltage, impedance=0.4 + 0.25j)
    >>> discriminator.take().pst().round(1).tolist()
    [0.0]
    """

    def __init__(
        self, rate: float, phases: int, nominal_voltage: float, lamp: int = 230, nominal_frequency: float = 50
    ) -> None:
        self._source = nominal_voltage
        self._framers = Framer(2, 1), Framer(2, 1)
        self._weighting = WeightingBank(rate, phases, lamp, nominal_frequency)
        self._severity = SeverityBank(rate, phases)

    def feed(self, voltage: ArrayLike, current: ArrayLike, impedance: complex) -> None:
        spans = self._framers[0].span(as_envelope(voltage)), self._framers[1].span(as_envelope(current))
        if spans[0].size:
            alone = two_bus_voltage(*spans, impedance, self._source)
            self._severity.feed(alone, self._weighting.feed(alone))

    def take(self) -> Classifier:
        """The Pinst values since the last call; their `.pst()` is per phase."""
        return self._severity.take()


@kernel
def _solve(
    voltage: Envelope, current: Envelope, z: np.complex64, source: np.float32, result: Signals
) -> None:
    """Per unit, u⁴ - (1 - 2 Re d) u² + |d|² = 0 with d = Z conj(S): no iteration is needed."""
    half = np.float32(0.5)
    for phase in range(voltage.shape[0]):
        u, i, out = voltage[phase], current[phase], result[phase]
        for n in range(u.size):
            drop = z * u[n].conjugate() * i[n]
            middle = half - drop.real
            root = np.sqrt(
                max(middle * middle - drop.real * drop.real - drop.imag * drop.imag, np.float32(0))
            )
            out[n] = source * np.sqrt(max(middle + root, np.float32(1e-4)))
