"""What attribution has found over some time, and the record fields that this supports."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pqnet_edge.flicker.direction import (
    DAMPING,
    FAINTEST_PST,
    Phases,
    caused_part,
    direction_of,
    improvement,
    overall_share,
    share_through,
)
from pqnet_edge.flicker.impedance import ImpedanceEvidence, short_circuit_power
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.power import FlickerPower
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.share import Shares
from pqnet_edge.flicker.variation import Variation
from pqnet_edge.flicker.wiring import Miswiring
from pqnet_schema.record_arrays import nullable
from pqnet_schema.records import Direction, FlickerRole, ImpedanceSource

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

    power: FlickerPower
    shares: Shares
    discriminated: Classifier
    measured: Phases  # had both a voltage and a current
    seconds: float = 0.0  # in `shares`
    has_supply: bool = False  # an impedance was known for some of the time
    evidence: ImpedanceEvidence = field(default_factory=ImpedanceEvidence)  # the latest that was accepted
    miswiring: Miswiring | None = None  # the latest
    plant: Shares | None = None  # of the plant's summed currents
    # The parts of `flicker` that fell in times when:
    unexplained: float = 0.0  # the signals did not show the side
    followed: float = 0.0  # the current only answered the voltage
    damped: float = 0.0  # the current drove the voltage, and something else took back a part of its drop
    with_compensator: float = 0.0  # the feeder was the one source of a plant whose compensator was metered
    damped_own: float = 0.0  # the part of `damped` that went with the current

    @classmethod
    def empty(cls, phases: int) -> "Findings":
        power, measured = FlickerPower(np.zeros(phases)), np.zeros(phases, bool)
        return cls(power, Shares.empty(phases), Classifier(phases), measured)

    def merge(self, later: "Findings") -> None:
        self.power += later.power
        self.shares.merge(later.shares)
        self.discriminated.merge(later.discriminated)
        self.measured = self.measured | later.measured
        self.seconds += later.seconds
        self.has_supply |= later.has_supply
        self.unexplained += later.unexplained
        self.followed += later.followed
        self.damped += later.damped
        self.damped_own += later.damped_own
        self.with_compensator += later.with_compensator
        self.evidence = max(later.evidence, self.evidence, key=_standing)
        self.miswiring = later.miswiring or self.miswiring
        if later.plant:
            self.plant = self.plant or Shares.empty(len(self.measured))
            self.plant.merge(later.plant)

    def note_damped(self, explained: float) -> None:
        self.damped, self.damped_own = self.flicker, explained * self.flicker

    def mostly(self, part: float) -> bool:
        return part > self.flicker / 2

    @property
    def flicker(self) -> float:
        """Summed W(|V|)²."""
        return float(self.shares.covariance("uu").sum() * self.shares.samples) if self.shares.samples else 0.0


def _standing(evidence: ImpedanceEvidence) -> tuple[bool, bool]:
    return bool(evidence.accepted), evidence.refusal != "too_few_changes"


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
    fields |= _impedance_fields(findings.evidence, line_voltage)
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
        elif findings.has_supply:
            fields["impedance_source"] = _impedance_source(findings, options)
    return fields


def _impedance_fields(evidence: ImpedanceEvidence, line_voltage: float) -> Fields:
    misfit, estimate = evidence.estimate.misfit if evidence.estimate else None, evidence.accepted
    if estimate is None:
        return {"impedance_refusal": evidence.refusal, "impedance_misfit": misfit}
    impedance = estimate.supply.impedance
    return {
        "impedance": [impedance.real, impedance.imag],
        "impedance_uncertainty": _COVERAGE * estimate.uncertainty,
        "impedance_misfit": misfit,
        "short_circuit_power": short_circuit_power(line_voltage, impedance) if estimate.is_complete else None,
    }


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
    judged, share = measured & (pst >= FAINTEST_PST), shares.share
    plant = findings.plant if findings.plant and findings.plant.samples > shares.samples / 2 else None
    whole = plant if findings.mostly(findings.with_compensator) else None
    direction = _direction(findings, judged, whole, options.impedance)
    role = _role(findings, judged, direction)
    fields: Fields = {"flicker_direction": direction, "flicker_role": role}
    if not findings.has_supply:
        return fields
    # What a late compensator adds to the flicker counts against its source. Without that it would be idle.
    if whole:
        share, background = np.maximum(share, whole.share), whole.pst()[1]
    elif findings.mostly(findings.damped):
        share, background = np.maximum(share, findings.damped_own / findings.damped), background * np.nan
    elif role == "damping":
        share = np.minimum(share, 0)
    referred = options.transfer_coefficient
    return fields | {
        "flicker_share": _per_phase(share, judged),
        "pst_background": _per_phase(background, measured),
        "pst_emission": _per_phase(emission * referred, measured),
        "pst_discriminated": _per_phase(findings.discriminated.pst() * referred, measured),
        "pst_plant_emission": _per_phase(plant.pst()[2] * referred) if plant else None,
        "improvement_factor": improvement(shares, judged) if role == "damping" else None,
        "impedance_source": _impedance_source(findings, options),
        "transfer_coefficient": None if referred == 1 else referred,
    }


def _impedance_source(findings: Findings, options: AttributionOptions) -> ImpedanceSource:
    return "declared" if options.impedance else "estimated" if findings.evidence.accepted else "held"


def _direction(
    findings: Findings, judged: Phases, plant: Shares | None, declared: complex | None
) -> Direction:
    """`plant` is given where the feeder is judged together with its compensator."""
    shares, variance = findings.shares, findings.shares.covariance("uu")
    if not judged.any() or variance[judged].sum() < _SEEN * variance.sum():
        return "undetermined"
    if plant:
        return direction_of(caused_part(plant, judged))
    if declared and _contradicts(findings, judged, declared):
        return "undetermined"
    if findings.mostly(findings.damped):
        side = direction_of(findings.damped_own / findings.damped)
        return side if side != "upstream" or findings.has_supply else "undetermined"
    if findings.mostly(findings.followed) or not findings.has_supply:
        return "upstream"
    return direction_of(caused_part(shares, judged))


def _contradicts(findings: Findings, judged: Phases, declared: complex) -> bool:
    """Whether the measured impedance puts the source on another side than the declared one."""
    if (estimate := findings.evidence.accepted) is None:
        return False
    # As a ratio, since the covariances know nothing of the neutral's drop.
    share, through = overall_share(findings.shares, judged), share_through(declared, findings.shares, judged)
    measured = share_through(estimate.supply.impedance, findings.shares, judged)
    measured *= share / through if share * through > 0 else 1
    return direction_of(share) != direction_of(measured) and abs(share - measured) > _DISAGREEMENT


def _role(findings: Findings, judged: Phases, direction: Direction) -> FlickerRole | None:
    if direction == "undetermined":
        return None
    if not findings.has_supply:
        compensated = direction != "upstream" and findings.evidence.refusal == "misfit"
        return None if direction == "upstream" else "damped_source" if compensated else "source"
    if direction == "upstream" and not findings.mostly(findings.damped):
        if improvement(findings.shares, judged) > DAMPING:
            return "damping"
        minor = direction_of(overall_share(findings.shares, judged)) == "upstream"
        return "bystander" if minor or findings.mostly(findings.followed) else "source"
    damped = findings.mostly(findings.damped) or findings.mostly(findings.with_compensator)
    return "damped_source" if damped else "source"


def _per_phase(values: ArrayLike, known: Phases | bool = True) -> Any:
    shown = np.where(known, values, np.nan)
    return nullable(shown) if np.isfinite(shown).any() else None
