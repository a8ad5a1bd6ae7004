"""The supply impedance that one current shows in a segment: from spectra, or else from single steps."""

from dataclasses import replace

import numpy as np

from pqnet_edge.flicker.envelopes import Envelope
from pqnet_edge.flicker.impedance import Estimate, ImpedanceEvidence, ImpedanceTracker
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.segment import Connection
from pqnet_edge.flicker.steps import fit_steps

IDLE = 0.02  # of the largest current
_NEUTRAL_PART = 0.03, 0.8  # of a loop's impedance; anything else means that currents went unmeasured


def estimate_supply(
    site: Connection, options: AttributionOptions, voltage: Envelope | None, current: Envelope
) -> ImpedanceEvidence:
    """`voltage` is NaN where it is not to be used."""
    if voltage is None:
        return ImpedanceEvidence()
    evidence = _from_spectra(site, options, voltage, current)
    if evidence.accepted:
        return replace(
            evidence, estimate=_without_neutral(site, options, voltage, current, evidence.accepted)
        )
    if evidence.estimate:
        return evidence
    smallest = (options.step_threshold or 0) / site.power_scale / site.phases
    steps = fit_steps(voltage, current, site.rate, smallest)
    if steps is None:
        return evidence
    estimate = Estimate.of_steps(steps)
    return ImpedanceEvidence(estimate, None, estimate.refusal, steps)


def _from_spectra(
    site: Connection, options: AttributionOptions, voltage: Envelope, current: Envelope
) -> ImpedanceEvidence:
    threshold = options.step_threshold and options.step_threshold / site.power_scale
    tracker = ImpedanceTracker(site.rate, site.mains, threshold, options.time_constant)
    for piece in site.pieces(0, voltage.shape[1]):
        tracker.feed(voltage[:, piece], current[:, piece])
    return tracker.take_evidence()


def _without_neutral(
    site: Connection, options: AttributionOptions, voltage: Envelope, current: Envelope, loop: Estimate
) -> Estimate:
    """A current on one phase of three shows Z + Zn. The voltages' sum shows Z + 3 Zn, which parts them."""
    sizes = np.fmax.reduce(np.abs(current[:, ::13]), axis=1)
    live = np.flatnonzero(sizes > IDLE * np.fmax.reduce(sizes))
    if site.phases != 3 or site.line_to_line or live.size != 1:
        return loop
    # The sum alone has no fundamental to refer its changes to.
    both = _from_spectra(site, options, voltage[live] + voltage.sum(axis=0), current[live]).accepted
    neutral = both.supply.impedance / (2 * loop.supply.impedance) - 1 if both else 0j
    if not _NEUTRAL_PART[0] < neutral.real < _NEUTRAL_PART[1]:
        return loop
    impedance, zero_ratio = loop.supply.impedance * (1 - neutral), (1 + 2 * neutral) / (1 - neutral)
    supply = replace(loop.supply, impedance=impedance, zero_ratio=zero_ratio)
    return replace(loop, supply=supply, track=loop.track * (1 - neutral))
