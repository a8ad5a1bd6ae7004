"""Wiring advice, given only where no sound generator, compensator or filter would show the same."""

from typing import NamedTuple

import numpy as np

from pqnet_edge.flicker.envelopes import Envelope
from pqnet_edge.flicker.estimation import estimate_supply
from pqnet_edge.flicker.impedance import Estimate, ImpedanceEvidence
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.response import measure_response
from pqnet_edge.flicker.screening import bridge_gaps, mean_loading
from pqnet_edge.flicker.segment import Connection, Segment
from pqnet_edge.flicker.wiring import Miswiring, check_wiring, rewire

_STEADY = 0.8  # mean over RMS current; below it, as in a compensator, the mean's angle says little
_COMPENSATOR = 0.3  # the highest power factor of one


class WiringVerdict(NamedTuple):
    miswiring: Miswiring | None = None
    is_doubtful: bool = False  # a miswired load and a sound machine fit alike
    corrected: ImpedanceEvidence | None = None  # what the currents show when wired as advised


def judge_wiring(
    site: Connection,
    options: AttributionOptions,
    segment: Segment,
    lines: Envelope,
    estimate: Estimate | None,
) -> WiringVerdict:
    """`lines` are the line currents, and `estimate` is what they show as wired."""
    bridge_gaps(lines)
    voltage, declared = segment.voltage[:, segment.longest], options.impedance
    loading = mean_loading(voltage, lines[:, segment.longest])
    star = (loading.voltage - np.roll(loading.voltage, 1)) / 3 if site.line_to_line else loading.voltage
    first = unlike = check_wiring(star, loading.current)
    if first is None and estimate and estimate.is_turned_supply:
        first = check_wiring(star, loading.current, estimate.supply.impedance, declared)
        if first is None:
            return WiringVerdict()
        current = site.paired(lines[:, segment.longest])
        reactive = measure_response(voltage, current, site.rate, site.mains, site.lamp).is_reactive
        idle = abs(np.vdot(loading.current, star).real) < _COMPENSATOR * np.abs(star) @ loading.current_rms
        if reactive and (idle or declared is None):
            return WiringVerdict()
        if declared is None and not estimate.excludes_machine:
            return WiringVerdict(is_doubtful=True)
    if first is None or first.correction is None:
        return WiringVerdict(first)
    # Making the phases alike leaves a choice, such as import or export. The impedance can settle it.
    corrected = estimate_supply(site, options, segment.clean, site.paired(rewire(lines, first.correction)))
    turned = corrected.estimate if corrected.estimate and corrected.estimate.is_turned_supply else None
    steady = (np.abs(loading.current) > _STEADY * loading.current_rms).all()
    if unlike and not (steady or corrected.accepted or turned):
        return WiringVerdict()
    apparent = turned.supply.impedance if turned and (declared or turned.excludes_machine) else None
    second = check_wiring(star, rewire(loading.current, first.correction), apparent, declared)
    if second and second.correction:
        return WiringVerdict(first.then(second.correction))
    return WiringVerdict(first, corrected=corrected)
