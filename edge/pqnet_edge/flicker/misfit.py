"""Whether a measured -ΔV / ΔI behaves like a supply's.

A supply is a resistance and an inductance. At f hertz from the mains frequency f0, on either side, it gives
R + jX (1 + f / f0). A control loop, a filter or a machine does not, nor does a supply with a compensator.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.changes import OVERLAP, Changes
from pqnet_edge.flicker.envelopes import Values

Impedances = NDArray[np.complex128]
Mask = NDArray[np.bool_]

LARGEST_MISFIT = 0.25  # of |Z|; passive neighbours, such as a filter near its resonance, make up to 0.2
_COVERED = 0.75  # the misfit holds for this part of the weight, so one foreign line does not decide
_NEIGHBOURS = 2  # bands either side of those in the fit, which must agree with it too
_MODEL_ERROR = 0.02  # of |Z|: no band counts as more exact than this
_BROAD = 5  # effective bands; a sinusoidal fluctuation fills up to four


@dataclass(frozen=True)
class ImpedanceSpectrum:
    """-ΔV / ΔI [Ω] in bands that lie `offsets` from the mains frequency, as parts of it."""

    offsets: Values
    ratios: Impedances
    errors: Values  # standard errors of `ratios`
    coherence: Values  # 1 where the current explains all of the voltage's change
    current: Values  # |ΔI|²

    @classmethod
    def of(cls, changes: Changes, offsets: Values, frames: Values, scales: Impedances) -> "ImpedanceSpectrum":
        """`frames` weight the frames. `scales` refer each to the last one, where the impedance has moved."""
        weights = frames.astype(np.float32)[:, None]
        crosses, currents = (
            changes.cross * (weights * scales.astype(np.complex64)[:, None]),
            changes.current * weights,
        )
        voltage = (frames * np.abs(scales) ** 2) @ (changes.voltage + changes.noise)
        current = currents.sum(axis=0, dtype=float) + 1e-100
        ratios = crosses.sum(axis=0) / current
        scatter = np.square(np.abs(crosses - ratios.astype(np.complex64) * currents), dtype=float).sum(axis=0)
        coherence = np.abs(ratios) ** 2 * current / (voltage + 1e-100)
        return cls(offsets, ratios, np.sqrt(OVERLAP * scatter) / current, coherence, current)

    @property
    def weights(self) -> Values:
        """High in the bands where the current changes much, and explains the voltage."""
        return self.coherence**2 * self.current

    @property
    def is_broad(self) -> bool:
        """Whether enough frequencies take part to tell a supply from a device that imitates one at a few."""
        weights = self.coherence**2 * np.sqrt(self.current)
        return bool(weights.sum() ** 2 > _BROAD * np.sum(weights**2))

    def misfit(self, model: Impedances, fitted: Mask) -> float:
        """The distance from the `model` beyond the noise, over |Z|, in and beside the `fitted` bands."""
        near = np.convolve(fitted | fitted[::-1], np.ones(2 * _NEIGHBOURS + 1), "same") > 0
        if self.weights[near].sum() < (1 - _COVERED) * self.weights.sum():
            near[:] = True  # a fit to a fringe of the spectrum must answer for all of it
        excess = np.abs(self.ratios - model) ** 2 - (2 * self.errors) ** 2
        distances, weights = (np.sqrt(np.maximum(excess, 0)) / np.abs(model))[near], self.weights[near]
        order = np.argsort(distances)
        reached = np.cumsum(weights[order])
        return float(distances[order][np.searchsorted(reached, _COVERED * reached[-1])])

    def holds_when_slow(self, model: Impedances) -> bool:
        """Whether the slowest changes surely fit too. A machine's rotor and field follow those."""
        slowest = np.argsort(np.abs(self.offsets))[:2]
        distances = (np.abs(self.ratios - model) + 2 * self.errors) / np.abs(model)
        return bool(distances[slowest].max() < 2 * LARGEST_MISFIT)

    def resistance_slope(self, impedance: complex, fitted: Mask) -> float:
        """How R surely changes with the offset, over |Z|; 0 where noise could explain it.

        A compensator that takes back the part g of the drop, τ late, makes this about -g 2π f0 τ / (1 - g).
        So it shows long before the misfit does. Passive neighbours make it zero or positive.
        """
        weights = fitted / (self.errors**2 + (_MODEL_ERROR * abs(impedance)) ** 2)
        offsets = self.offsets - np.average(self.offsets, weights=weights)
        certainty = weights @ offsets**2 + 1e-100
        slope = weights @ (offsets * self.ratios.real) / certainty
        return float(np.sign(slope) * max(abs(slope) - 3 / np.sqrt(certainty), 0) / abs(impedance))


def supply_response(impedance: complex, inductance: float, offsets: Values) -> Impedances:
    """A supply's -ΔV / ΔI at `offsets`; `inductance` is the part of X that grows with frequency."""
    return np.asarray(impedance + 1j * impedance.imag * inductance * offsets)
