"""Tracking the supply's Thévenin impedance from the load's own changes.

After Geiger, "A Method to Discriminate Between Flicker Sources", chapter 2: Z = -ΔV / ΔI in the positive
sequence, where the load changed enough, low-passed.

The changes are taken on axes that turn with the mains, so its frequency does not bias them, and are split
by frequency, so that flicker from upstream counts only against the frequencies it occupies.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.flicker.changes import ChangeAnalyser, Changes
from pqnet_edge.flicker.impedance_fit import LARGEST_UNCERTAINTY, Fit, fit_impedance, why_no_fit
from pqnet_edge.flicker.misfit import LARGEST_MISFIT, Impedances, ImpedanceSpectrum
from pqnet_edge.flicker.steps import StepFit
from pqnet_schema.records import ImpedanceRefusal

_FEWEST_SECONDS = 17  # the frames of a 20-second recording
_COMPENSATED = -0.25  # a resistance slope: 30 % of the drop taken back 2 ms late
_ROTATED = 0.5  # the same: an inductance seen through currents that are a phase out gives sin 120°
# A filter's losses put its angle just beyond 90°. A fit over many frequencies has shown more than its angle,
# and may pass that by the phase error of the transformers.
_STEEPEST, _STEEPEST_IF_BROAD = math.radians(88.5), math.radians(93)


@dataclass(frozen=True)
class SupplyModel:
    """What a feeder's current flows through."""

    impedance: complex  # ohms per phase, positive sequence
    inductance: float = 0.0  # the part of X that also drops L dI/dt: 1 in a real supply
    zero_ratio: complex = 1  # zero-sequence over positive-sequence impedance


@dataclass(frozen=True)
class Estimate:
    supply: SupplyModel  # at the end
    uncertainty: float  # ohms: standard uncertainty of its impedance
    track: Impedances  # ohms
    spacing: float  # seconds for which each value of the track holds
    refusal: ImpedanceRefusal | None = None  # why it is no supply's
    misfit: float | None = None  # None if it comes from single steps
    excludes_machine: bool = True  # it holds at many frequencies, the slowest among them
    resistance_slope: float = 0.0  # see `ImpedanceSpectrum`

    @classmethod
    def of_steps(cls, fit: StepFit) -> "Estimate":
        """Steps may leave R or X open. That one is not allowed to come out negative."""
        z, margin = fit.impedance, 2 * fit.uncertainty
        sign = 1 if z.real + z.imag > 0 or z.real > margin / 4 else -1
        refusal: ImpedanceRefusal | None = None if sign > 0 else "follows_voltage"
        if min(sign * z.real, sign * z.imag) < -margin - 0.05 * abs(z):
            refusal = "follows_voltage"
        else:
            z = sign * complex(max(sign * z.real, 0), max(sign * z.imag, 0))
        return cls(SupplyModel(z, 1.0), fit.uncertainty, np.array([z]), 0.0, refusal)

    @property
    def is_supply(self) -> bool:
        return self.refusal is None

    @property
    def is_turned_supply(self) -> bool:
        """Only its angle is no supply's, as with miswired currents or a machine."""
        return self.refusal == "follows_voltage" and (self.misfit or 0) <= LARGEST_MISFIT / 2

    @property
    def excludes_compensator(self) -> bool:
        """It misfits the other way than a supply with a compensator does."""
        return self.refusal == "misfit" and self.resistance_slope > _ROTATED

    @property
    def is_complete(self) -> bool:
        """R and X are both known, so that it also serves other loads and later intervals."""
        return self.is_supply and self.uncertainty < 2 * LARGEST_UNCERTAINTY * abs(self.supply.impedance)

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


@dataclass(frozen=True)
class ImpedanceEvidence:
    """What the changes of one current show: an estimate, perhaps refused, and what it rests on."""

    estimate: Estimate | None = None
    spectrum: ImpedanceSpectrum | None = None
    refusal: ImpedanceRefusal | None = "too_few_changes"
    steps: StepFit | None = None  # in place of the spectrum

    @property
    def accepted(self) -> Estimate | None:
        return self.estimate if self.estimate and self.estimate.is_supply else None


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
        return self.take_evidence().estimate

    def take_evidence(self) -> ImpedanceEvidence:
        """The same, with what it rests on."""
        positive, zero, self._positive, self._zero = self._positive, self._zero, [], []
        spacing = self._analyser.spacing
        if sum(len(part.cross) for part in positive) * spacing < _FEWEST_SECONDS:
            return ImpedanceEvidence()
        changes = Changes.join(positive)
        fit = self._fit(changes)
        if fit is None:
            alike = np.ones(len(changes.cross))
            spectrum = ImpedanceSpectrum.of(changes, self._analyser.offsets, alike, alike.astype(complex))
            return ImpedanceEvidence(None, spectrum, why_no_fit(changes, spectrum))
        refusal = _refusal(fit)
        neutral = self._fit(Changes.join(zero)) if zero and not refusal else None
        zero_ratio = complex(neutral.track[-1] / fit.track[-1]) if neutral and not neutral.is_turned else 1
        # A jump lies between two frames' centres. The lower impedance serves there, and invents no flicker.
        before, after = np.append(fit.track[0], fit.track), np.append(fit.track, fit.track[-1])
        track = np.where(np.abs(before) < np.abs(after), before, after)
        supply = SupplyModel(complex(track[-1]), fit.inductance, zero_ratio)
        excludes_machine = fit.spectrum.is_broad and fit.holds_when_slow
        estimate = Estimate(
            supply,
            fit.uncertainty,
            track,
            spacing,
            refusal,
            fit.misfit,
            excludes_machine,
            fit.resistance_slope,
        )
        return ImpedanceEvidence(estimate, fit.spectrum, refusal)

    def _fit(self, changes: Changes) -> Fit | None:
        return fit_impedance(changes, self._analyser.offsets, self._time_constant / self._analyser.spacing)


def _refusal(fit: Fit) -> ImpedanceRefusal | None:
    impedance = complex(fit.track[-1])
    doubt = 2 * fit.uncertainty / abs(impedance)
    steepest = _STEEPEST_IF_BROAD + doubt if fit.spectrum.is_broad else _STEEPEST
    if fit.is_turned or cmath.phase(impedance) > steepest:
        return "follows_voltage"
    return "misfit" if fit.misfit > LARGEST_MISFIT or fit.resistance_slope < _COMPENSATED else None


def short_circuit_power(line_voltage: float, impedance: complex) -> float:
    """VA, from the phase-to-phase voltage (or the voltage of a single phase) and the ohms per phase."""
    return line_voltage**2 / abs(impedance)
