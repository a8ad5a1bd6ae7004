"""Runs the methods that need a feeder's currents over one segment of envelopes after another."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pqnet_edge.flicker.direction import caused_part, only_follows, overall_share
from pqnet_edge.flicker.discriminator import Discriminator
from pqnet_edge.flicker.envelopes import Envelope, Values
from pqnet_edge.flicker.estimation import IDLE, estimate_supply
from pqnet_edge.flicker.findings import Findings
from pqnet_edge.flicker.impedance import Estimate, ImpedanceEvidence, SupplyModel
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.power import FlickerPowerMeter
from pqnet_edge.flicker.response import STIFF, Response, measure_response
from pqnet_edge.flicker.screening import Loading, bridge_gaps, mean_loading
from pqnet_edge.flicker.segment import Connection, Segment
from pqnet_edge.flicker.share import ShareMeter, Shares
from pqnet_edge.flicker.wiring_check import WiringVerdict, judge_wiring

_HOLD_SECONDS = 24 * 3600  # how long an estimate serves a load that has gone quiet
_SAME_SUPPLY = 0.15  # of |Z|: a feeder whose own estimate is this close has no compensator beside it
_SLIGHT, _LARGE = 0.2, 0.7  # the feeder's own drop over the voltage's fluctuation, both weighted
_UNEXPLAINED = 0.2  # a part of the flicker: more than the errors of Z and of a coherence make
_RESISTIVE = 0.5  # an `inductance` below which a source is taken to be an ideal one, as in a test signal

Supplies = list[tuple[float, SupplyModel]]  # each from that second of the segment on
_UNKNOWN: Supplies = [(0, SupplyModel(0j))]


@dataclass
class FeederSegment:
    """One feeder in one segment, while the busbar's feeders are solved together."""

    current: Envelope
    loading: Loading
    findings: Findings
    watts: Values  # flicker power, phases x seconds
    is_sound: bool  # the currents are there, and their wiring is not in doubt
    supplies: Supplies
    response: Response | None = None


class ShareRun:
    """The shares of one current, segment after segment."""

    def __init__(self, site: Connection, *, discriminates: bool) -> None:
        self._site, self._discriminates = site, discriminates
        self.restart()

    def restart(self) -> None:
        site = self._site
        arguments = site.rate, site.phases, site.nominal_voltage, site.lamp, site.mains
        self._share, self._discriminator = ShareMeter(*arguments), Discriminator(*arguments)

    def measure(self, segment: Segment, current: Envelope, supplies: Supplies, findings: Findings) -> None:
        """Adds to the `shares` and the `discriminated` flicker of `findings`."""
        site, voltage, supplies = self._site, segment.voltage, supplies or _UNKNOWN
        for span in segment.spans:
            if span.follows_fault:
                self.restart()  # the meters then leave out 20 s, while the fault still rings in W
            edges = np.clip([*(round(second * site.rate) for second, _ in supplies), span.stop], *span[:2])
            for (_, supply), (start, stop) in zip(supplies, pairwise(edges), strict=True):
                for piece in site.pieces(start, stop):
                    self._share.feed(voltage[:, piece], current[:, piece], supply)
                    if self._discriminates:
                        self._discriminator.feed(voltage[:, piece], current[:, piece], supply.impedance)
            findings.shares.merge(self._share.take())
            findings.discriminated.merge(self._discriminator.take())


class FeederAnalysis:
    """For each segment, call `survey` and then `attribute`. In between, the busbar's impedance is chosen."""

    def __init__(self, site: Connection, options: AttributionOptions) -> None:
        self._site, self.options = site, options
        self._held: SupplyModel | None = None
        self._held_for = 0.0
        self.restart()

    def restart(self) -> None:
        site, method = self._site, self.options.flicker_power_method
        self._power = FlickerPowerMeter(site.rate, site.phases, site.lamp, site.mains, method)
        self._shares = ShareRun(site, discriminates=True)

    def survey(self, segment: Segment, lines: Envelope) -> FeederSegment:
        """All that needs no impedance. Gaps in `lines` are bridged in place."""
        site, findings, current = self._site, Findings.empty(self._site.phases), self._site.paired(lines)
        evidence = estimate_supply(site, self.options, segment.clean, current)
        whole = bridge_gaps(current)
        loading = mean_loading(segment.voltage[:, segment.longest], current[:, segment.longest])
        fluctuating = (loading.current_rms > IDLE * loading.current_rms.max()) & bool(evidence.estimate)
        findings.measured = whole & segment.alive & (loading.flowing | fluctuating)
        watts, wiring = self._measure_power(segment.voltage, current, findings), WiringVerdict()
        checkable = findings.measured.all() and (segment.clean is not None or segment.is_faultless)
        if self.options.current_wiring is None and checkable:
            wiring = judge_wiring(site, self.options, segment, lines, evidence.estimate)
        findings.miswiring, findings.evidence = wiring.miswiring, evidence
        if wiring.miswiring or wiring.is_doubtful:
            # Reversing a lone current changes only the sign of Z. With three, the advice is a guess.
            known = wiring.corrected if site.phases == 1 else None
            findings.evidence = known if known and known.accepted else ImpedanceEvidence(refusal="wiring")
        is_sound = bool(findings.measured.any()) and not (wiring.miswiring or wiring.is_doubtful)
        return FeederSegment(current, loading, findings, watts, is_sound, [])

    def attribute(self, segment: Segment, feeder: FeederSegment, busbar: ImpedanceEvidence | None) -> None:
        """Completes `feeder.findings`. `busbar` is the best estimate that all feeders together give."""
        findings, own = feeder.findings, feeder.findings.evidence.accepted
        if feeder.is_sound:
            if busbar and self.options.impedance is None:
                findings.evidence = busbar
            estimate = findings.evidence.accepted
            if estimate and estimate.is_complete:
                self._held, self._held_for = estimate.supply, 0.0
            feeder.supplies = self._supplies(estimate)
        self._shares.measure(segment, feeder.current, feeder.supplies, findings)
        findings.seconds = findings.shares.samples / self._site.rate
        findings.has_supply = bool(feeder.supplies)
        self._held_for += segment.voltage.shape[1] / self._site.rate
        if not feeder.is_sound or not findings.flicker:
            findings.unexplained = findings.flicker
        elif feeder.supplies:
            self._check_for_compensation(segment, feeder, own)
        else:
            self._judge_without_impedance(segment, feeder)

    def _measure_power(self, voltage: Envelope, current: Envelope, findings: Findings) -> Values:
        site = self._site
        watts = [self._power.feed(voltage[:, p], current[:, p]) for p in site.pieces(0, voltage.shape[1])]
        power = self._power.take()
        findings.power = replace(power, sums=power.sums * site.power_scale)
        return np.where(findings.measured[:, None], np.concatenate(watts, axis=1) * site.power_scale, np.nan)

    def _supplies(self, estimate: Estimate | None) -> Supplies:
        """As declared, else as estimated now, else as estimated lately. Empty if unknown."""
        held = self._held if self._held_for < _HOLD_SECONDS else None
        if (declared := self.options.impedance) is not None:
            inductance = held.inductance if held and held.inductance < _RESISTIVE else 1.0
            return [(0, SupplyModel(declared, inductance, held.zero_ratio if held else 1))]
        if estimate is not None and (estimate.is_complete or not held):
            return estimate.steps()
        return [(0, held)] if held else []

    def _response(self, segment: Segment, feeder: FeederSegment) -> Response | None:
        site, phases, span = self._site, feeder.findings.measured, segment.longest
        if segment.clean is not None:
            voltage, current = segment.voltage[phases, span], feeder.current[phases, span]
            feeder.response = measure_response(voltage, current, site.rate, site.mains, site.lamp)
        return feeder.response

    def _judge_without_impedance(self, segment: Segment, feeder: FeederSegment) -> None:
        findings, loading = feeder.findings, feeder.loading
        shares, phases = findings.shares, findings.measured
        load_impedance = np.abs(loading.voltage) / np.maximum(loading.current_rms, 1e-30)
        too_small = only_follows(shares, load_impedance, phases)
        if too_small and _drop_ratio(shares, STIFF * load_impedance, findings) < 1:
            return
        response, refused = self._response(segment, feeder), findings.evidence.estimate
        if response and response.drives and not (refused and refused.excludes_compensator):
            findings.note_damped(response.explained)
        elif not (response and (response.follows or (too_small and not response.may_drive))):
            findings.unexplained = findings.flicker

    def _check_for_compensation(self, segment: Segment, feeder: FeederSegment, own: Estimate | None) -> None:
        """|V + Z I| is the voltage without the feeder only if nothing else answers the feeder's current."""
        findings, impedance = feeder.findings, feeder.supplies[-1][1].impedance
        shares, phases = findings.shares, findings.measured
        size = _drop_ratio(shares, abs(impedance), findings)
        if size < _SLIGHT or (own and abs(own.supply.impedance / impedance - 1) < _SAME_SUPPLY):
            return
        response, part = self._response(segment, feeder), caused_part(shares, phases)
        if response and response.follows:
            findings.followed = findings.flicker * (not own and response.explained > 1 - _UNEXPLAINED)
        elif response and response.drives:
            excess = max(overall_share(shares, phases) - response.explained, response.explained - part)
            if excess > _UNEXPLAINED and size < _LARGE * response.explained**0.5 and not own:
                findings.unexplained = findings.flicker  # its drop is too small for what goes with it
            elif excess > _UNEXPLAINED:
                findings.note_damped(response.explained)
        elif size > _LARGE and part < 0 and not own:
            findings.unexplained = findings.flicker  # it damps a source or is a damped one


def _drop_ratio(shares: Shares, impedance: Values | float, findings: Findings) -> float:
    """The most that the current's fluctuation can drop across `impedance`, over the voltage's fluctuation."""
    drop = impedance**2 * (shares.covariance("pp") + shares.covariance("qq"))
    return float(
        np.sqrt(drop[findings.measured].sum() / (shares.covariance("uu")[findings.measured].sum() + 1e-100))
    )
