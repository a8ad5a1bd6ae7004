"""Tracking the supply's Thévenin impedance from the load's own changes.

After Geiger, "A Method to Discriminate Between Flicker Sources", chapter 2: Z = -ΔV / ΔI in the positive
sequence, where the load changed enough, low-passed.

The changes are taken on axes that turn with the mains, so its frequency does not bias them, and are split
by frequency, so that flicker from upstream counts only against the frequencies it occupies.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.flicker.changes import ChangeAnalyser, Changes
from pqnet_edge.flicker.impedance_fit import Fit, Impedances, fit_impedance

_FEWEST_SECONDS = 17  # the frames of a 20-second recording


@dataclass(frozen=True)
class SupplyModel:
    """What a feeder's current flows through."""

    impedance: complex  # ohms per phase, positive sequence
    inductance: float = 0.0  # the part of X that also drops L dI/dt
    zero_ratio: complex = 1  # zero-sequence over positive-sequence impedance


@dataclass(frozen=True)
class Estimate:
    supply: SupplyModel  # at the end
    uncertainty: float  # ohms: standard uncertainty of its impedance
    track: Impedances  # ohms
    spacing: float  # seconds for which each value of the track holds
    is_supply: bool  # False if the angle is no supply's: a machine downstream, or miswired currents

    def steps(self) -> list[tuple[float, SupplyModel]]:
        """The track as supplies that hold from the given second on, each within about 1 % of it."""
        starts = [0]
        while (moved := np.abs(self.track[starts[-1] :] / self.track[starts[-1]] - 1) > 0.02).any():
            starts.append(starts[-1] + int(np.argmax(moved)))
        means = (complex(part.mean()) for part in np.split(self.track, starts[1:]))
        return [
            (start * self.spacing, replace(self.supply, impedance=z))
            for start, z in zip(starts, means, strict=True)
        ]


class ImpedanceTracker:
    """Feed it envelopes (complex RMS volts and amperes at `rate` per second), then `take` the estimate.

    `step_threshold` is the smallest change of power within a cycle to use, in VA over all phases; by default
    the load's own changes set it. `time_constant` is in seconds. A jump is followed at once regardless.
    """

    def __init__(
        self,
        rate: float,
        nominal_frequency: float = 50,
        step_threshold: float | None = None,
        time_constant: float = 300,
    ) -> None:
        self._analyser = ChangeAnalyser(rate, nominal_frequency, step_threshold)
        self._time_constant = time_constant
        self._positive: list[Changes] = []
        self._zero: list[Changes] = []

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> None:
        positive, zero = self._analyser.feed(voltage, current)
        self._positive += [positive] if positive else []
        self._zero += [zero] if zero else []

    def take(self) -> Estimate | None:
        """The estimate from what was fed since the last call, 20 s to an hour; None if too little changed."""
        positive, zero, self._positive, self._zero = self._positive, self._zero, [], []
        spacing = self._analyser.spacing
        enough = sum(len(part.cross) for part in positive) * spacing >= _FEWEST_SECONDS
        fit = self._fit(positive) if enough else None
        if fit is None:
            return None
        neutral = self._fit(zero) if fit.is_supply and zero else None
        zero_ratio = complex(neutral.track[-1] / fit.track[-1]) if neutral and neutral.is_supply else 1
        # A jump lies between two frames' centres. The lower impedance serves there, and invents no flicker.
        before, after = np.append(fit.track[0], fit.track), np.append(fit.track, fit.track[-1])
        track = np.where(np.abs(before) < np.abs(after), before, after)
        return Estimate(
            SupplyModel(complex(track[-1]), fit.inductance, zero_ratio),
            fit.uncertainty,
            track,
            spacing,
            fit.is_supply,
        )

    def _fit(self, parts: list[Changes]) -> Fit | None:
        frames = self._time_constant / self._analyser.spacing
        return fit_impedance(Changes.join(parts), self._analyser.offsets, frames)


def short_circuit_power(line_voltage: float, impedance: complex) -> float:
    """VA, from the phase-to-phase voltage (or the voltage of a single phase) and the ohms per phase."""
    return line_voltage**2 / abs(impedance)
