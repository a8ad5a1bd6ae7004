"""What attribution has found over some time, and the record fields that this supports."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.flicker.direction import FAINTEST_PST, Phases, direction_of, overall_share, share_through
from pqnet_edge.flicker.impedance import Estimate, short_circuit_power
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.power import FlickerPower
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.share import Shares
from pqnet_edge.flicker.variation import Variation
from pqnet_edge.flicker.wiring import Miswiring
from pqnet_schema.record_arrays import nullable
from pqnet_schema.records import Direction

Fields = dict[str, Any]
COVARIANCES = ("uu", "up", "uq", "pp", "pq", "qq")
_FEWEST_SECONDS = 5.0
_COVERAGE = 2  # standard uncertainties in a 95 % interval
_TOLERATED = 0.1  # the part of the flicker that may go unexplained
_DISAGREEMENT = 0.25  # between two shares: more than the error of an estimated impedance explains
_SEEN = 0.3  # the part of the flicker that must lie on phases with a current


@dataclass
class Findings:
    """Sums over one interval or, merged, over a recording. Faults add nothing to `shares`."""

    variation: Variation
    power: FlickerPower
    shares: Shares
    discriminated: Classifier
    measured: Phases  # had both a voltage and a current
    seconds: float = 0.0  # in `shares`
    has_supply: bool = False  # an impedance was known for some of the time
    unexplained: float = 0.0  # summed W(|V|)² of times with no impedance and no proof of an upstream source
    estimate: Estimate | None = None  # the latest
    miswiring: Miswiring | None = None  # the latest

    @classmethod
    def empty(cls, phases: int) -> "Findings":
        power, measured = FlickerPower(np.zeros(phases)), np.zeros(phases, bool)
        return cls(Variation.empty(phases), power, Shares.empty(phases), Classifier(phases), measured)

    def merge(self, later: "Findings") -> None:
        self.variation += later.variation
        self.power += later.power
        self.shares.merge(later.shares)
        self.discriminated.merge(later.discriminated)
        self.measured = self.measured | later.measured
        self.seconds += later.seconds
        self.has_supply |= later.has_supply
        self.unexplained += later.unexplained
        self.estimate = later.estimate or self.estimate
        self.miswiring = later.miswiring or self.miswiring

    @property
    def flicker(self) -> float:
        """Summed W(|V|)²."""
        return float(self.shares.covariance("uu").sum() * self.shares.samples) if self.shares.samples else 0.0


def variation_fields(variation: Variation) -> Fields:
    deviation = float(np.fmax.reduce(variation.frequency_deviation))
    return {
        "variation_amplitude": _per_phase(variation.amplitude),
        "variation_phase": _per_phase(variation.phase),
        "variation_real": _per_phase(variation.real),
        "variation_imaginary": _per_phase(variation.imaginary),
        "variation_frequency": deviation if math.isfinite(deviation) else None,
    }


def feeder_fields(findings: Findings, options: AttributionOptions, line_voltage: float) -> Fields:
    """The fields that need currents. Those that the findings do not support are left out."""
    fields: Fields = {"flicker_direction": "undetermined"}
    if findings.miswiring is not None:
        marks, correction = findings.miswiring
        fields |= {"marks": list(marks), "suggested_current_wiring": correction and list(correction)}
    if findings.estimate is not None:
        impedance = findings.estimate.supply.impedance
        fields["impedance"] = [impedance.real, impedance.imag]
        fields["impedance_uncertainty"] = _COVERAGE * findings.estimate.uncertainty
        fields["short_circuit_power"] = short_circuit_power(line_voltage, impedance)
    if not findings.measured.any() or findings.power.seconds < _FEWEST_SECONDS - 1:
        return fields
    fields |= _power_fields(findings.power, findings.measured)
    if findings.seconds >= max(_FEWEST_SECONDS, findings.power.seconds / 2):
        shares = findings.shares
        fields |= {
            f"cov_{pair}": _per_phase(shares.covariance(pair), findings.measured) for pair in COVARIANCES
        }
        if findings.unexplained <= _TOLERATED * findings.flicker:
            fields |= _blame_fields(findings, options)
    return fields


def _power_fields(power: FlickerPower, measured: Phases) -> Fields:
    return {
        "flicker_power": _per_phase(power.watts, measured),
        "flicker_power_total": float(power.watts[measured].sum()),
        "flicker_time_downstream": power.seconds_downstream / power.seconds,
        "flicker_time_upstream": power.seconds_upstream / power.seconds,
    }


def _blame_fields(findings: Findings, options: AttributionOptions) -> Fields:
    shares, measured = findings.shares, findings.measured
    pst, background, emission = shares.pst()
    judged = measured & (pst >= FAINTEST_PST)
    fields: Fields = {"flicker_direction": _direction(findings, judged, options.impedance is not None)}
    if not findings.has_supply:
        return fields
    return fields | {
        "flicker_share": _per_phase(shares.share, judged),
        "pst_background": _per_phase(background, measured),
        "pst_emission": _per_phase(emission * options.transfer_coefficient, measured),
        "pst_discriminated": _per_phase(
            findings.discriminated.pst() * options.transfer_coefficient, measured
        ),
        "impedance_source": "declared" if options.impedance else "estimated" if findings.estimate else "held",
        "transfer_coefficient": None if options.transfer_coefficient == 1 else options.transfer_coefficient,
    }


def _direction(findings: Findings, judged: Phases, declared: bool) -> Direction:
    variance = findings.shares.covariance("uu")
    if not judged.any() or variance[judged].sum() < _SEEN * variance.sum():
        return "undetermined"
    share = overall_share(findings.shares, judged)
    if declared and findings.estimate is not None:
        measured = share_through(findings.estimate.supply.impedance, findings.shares, judged)
        if direction_of(share) != direction_of(measured) and abs(share - measured) > _DISAGREEMENT:
            return "undetermined"  # the declared impedance cannot be this supply's
    return direction_of(share)


def _per_phase(values: ArrayLike, known: Phases | bool = True) -> Any:
    shown = np.where(known, values, np.nan)
    return nullable(shown) if np.isfinite(shown).any() else None
