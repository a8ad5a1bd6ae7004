"""A feeder's share of the flicker, the flicker without it, and its emission.

Without the feeder the busbar would stand at |V + Z I|. The share is the part of W(|V|) that the difference
explains; the emission is the Pst of the feeder's current through Z behind a steady source.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Envelope, Framer, Signals, Values, as_envelope
from pqnet_edge.flicker.impedance import SupplyModel
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting_bank import SeverityBank, WeightingBank

_REACH = 2  # samples either side, for dI/dt
_NEAR, _FAR = 0.735, 0.12  # their weights: within 2 % up to a fifth of the rate
# The signals: active current, lagging reactive current, |V|, |V + Z I| and |E - Z I|.
_P, _Q, _U, _BACKGROUND, _EMISSION = range(5)
_PAIRS = {
    "uu": (_U, _U),
    "up": (_U, _P),
    "uq": (_U, _Q),
    "pp": (_P, _P),
    "pq": (_P, _Q),
    "qq": (_Q, _Q),
    "ub": (_U, _BACKGROUND),
}


@dataclass
class Shares:
    """What `ShareMeter` gathered. Values are per phase, NaN if unknown."""

    samples: int
    products: Values  # summed: a row for each of _PAIRS, a column for each phase
    severities: Classifier  # channels: |V|, background and emission, each by phase
    _pst: Values | None = field(default=None, repr=False, compare=False)  # kept, since it is asked for often

    @classmethod
    def empty(cls, phases: int) -> "Shares":
        return cls(0, np.zeros((len(_PAIRS), phases)), Classifier(3 * phases))

    def merge(self, other: "Shares") -> None:
        self.samples += other.samples
        self.products += other.products
        self.severities.merge(other.severities)
        self._pst = None

    def covariance(self, pair: str) -> Values:
        """Of the weighted voltage u and the weighted active and reactive currents p and q: "uu", "up"..."""
        return np.asarray(self.products[list(_PAIRS).index(pair)] / (self.samples or np.nan))

    @property
    def share(self) -> Values:
        """1 where the feeder causes all the flicker, 0 where none, negative where it damps it."""
        variance = self.covariance("uu")
        return 1 - self.covariance("ub") / np.where(variance > 0, variance, np.nan)

    def pst(self) -> tuple[Values, Values, Values]:
        """Pst of the voltage's envelope, of the background and of the emission."""
        if self._pst is None:
            self._pst = self.severities.pst().astype(np.float64)
        total, background, emission = self._pst.copy().reshape(3, -1)
        return total, background, emission


class ShareMeter:
    """Feed it envelopes (complex RMS volts and amperes at `rate` per second), then `take` the shares.

    The first 20 s are left out. The supply may differ from block to block: that makes no flicker.
    """

    def __init__(
        self, rate: float, phases: int, nominal_voltage: float, lamp: int = 230, nominal_frequency: float = 50
    ) -> None:
        self._phases, self._source = phases, np.float32(nominal_voltage)
        self._samples_per_radian = rate / (2 * math.pi * nominal_frequency)
        self._framers = Framer(2 * _REACH + 2, 1), Framer(2 * _REACH + 2, 1)
        self._weighting = WeightingBank(rate, 5 * phases, lamp, nominal_frequency)
        self._severity = SeverityBank(rate, 3 * phases)
        self._samples, self._products = 0, np.zeros((len(_PAIRS), phases))

    def feed(self, voltage: ArrayLike, current: ArrayLike, supply: SupplyModel) -> None:
        voltages, currents = (
            self._framers[0].span(as_envelope(voltage)),
            self._framers[1].span(as_envelope(current)),
        )
        if not voltages.size:
            return
        phases, impedance = self._phases, supply.impedance
        signals = np.empty((5 * phases, voltages.shape[1] - 2 * _REACH), np.float32)
        through = currents
        if supply.zero_ratio != 1:
            through = currents + currents.mean(axis=0) * np.complex64(supply.zero_ratio - 1)
        inductance = np.float32(supply.inductance * impedance.imag * self._samples_per_radian)
        _signals(voltages, currents, through, np.complex64(impedance), inductance, self._source, signals)
        weighted = self._weighting.feed(signals)
        self._severity.feed(signals[_U * phases :], weighted[_U * phases :])
        rows = weighted.reshape(5, phases, weighted.shape[1])
        self._products += [np.vecdot(rows[a], rows[b]) for a, b in _PAIRS.values()]
        self._samples += weighted.shape[1]

    def take(self) -> Shares:
        """The shares since the last call."""
        shares = Shares(self._samples, self._products, self._severity.take())
        self._samples, self._products = 0, np.zeros_like(self._products)
        return shares


@kernel
def _signals(
    voltage: Envelope,
    current: Envelope,
    through: Envelope,
    impedance: np.complex64,
    inductance: np.float32,
    source: np.float32,
    signals: Signals,
) -> None:
    """`through` is the current that makes the drop: it differs where the neutral has an impedance."""
    phases, tiny = voltage.shape[0], np.float32(1e-12)
    near, far = inductance * np.float32(_NEAR), inductance * np.float32(_FAR)
    drops = np.empty(signals.shape[1], np.complex64)
    for phase in range(phases):
        u, i, j = voltage[phase, _REACH:], current[phase, _REACH:], through[phase]
        active, reactive = signals[_P * phases + phase], signals[_Q * phases + phase]
        size, background = signals[_U * phases + phase], signals[_BACKGROUND * phases + phase]
        emission = signals[_EMISSION * phases + phase]
        for n in range(drops.size):
            drops[n] = impedance * j[n + 2] + near * (j[n + 3] - j[n + 1]) - far * (j[n + 4] - j[n])
        for n in range(drops.size):
            size[n] = np.sqrt(u[n].real * u[n].real + u[n].imag * u[n].imag + tiny)
        for n in range(drops.size):
            power, inverse = u[n] * i[n].conjugate(), np.float32(1) / size[n]
            active[n], reactive[n] = power.real * inverse, power.imag * inverse
        for n in range(drops.size):
            x, y = u[n].real + drops[n].real, u[n].imag + drops[n].imag
            background[n] = length = np.sqrt(x * x + y * y + tiny)
            # The steady source keeps the phase of the open-circuit voltage.
            x, y = x * (source / length) - drops[n].real, y * (source / length) - drops[n].imag
            emission[n] = np.sqrt(x * x + y * y)
