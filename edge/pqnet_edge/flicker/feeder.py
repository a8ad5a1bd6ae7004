"""Runs the methods that need currents over one segment of envelopes after another."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pqnet_edge.flicker.direction import drives_a_machine, only_follows
from pqnet_edge.flicker.discriminator import Discriminator
from pqnet_edge.flicker.envelopes import Envelope, Values
from pqnet_edge.flicker.findings import Findings
from pqnet_edge.flicker.impedance import Estimate, ImpedanceTracker, SupplyModel
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.power import FlickerPowerMeter
from pqnet_edge.flicker.screening import (
    CleanSpan,
    FaultScreen,
    Loading,
    bridge_gaps,
    mean_loading,
    outside_faults,
)
from pqnet_edge.flicker.share import ShareMeter
from pqnet_edge.flicker.wiring import Miswiring, check_wiring, rewire

_PIECE_SECONDS = 80  # worked on at a time, to stay in the cache
_HOLD_SECONDS = 24 * 3600  # how long an estimate serves a load that has gone quiet
_FEWEST_SECONDS = 19  # free of faults, to estimate from
_IDLE = 0.02  # of the largest current

_Supplies = list[tuple[float, SupplyModel]]  # each from that second of the segment on
_UNKNOWN: _Supplies = [(0, SupplyModel(0j))]


@dataclass(frozen=True)
class Connection:
    """What the envelopes are of, and their rate."""

    rate: float
    phases: int
    nominal_voltage: float
    mains: float
    lamp: int
    line_to_line: bool

    def pieces(self, start: int, stop: int) -> list[slice]:
        edges = [*range(start, stop, _PIECE_SECONDS * round(self.rate)), stop]
        return [slice(*pair) for pair in pairwise(edges)]

    def paired(self, lines: Envelope) -> Envelope:
        """The current whose drop each voltage shows: U12 drops Z (I1 - I2)."""
        return lines - np.roll(lines, -1, axis=0) if self.line_to_line else lines

    @property
    def power_scale(self) -> float:
        """From a voltage times its paired current to the power of one phase."""
        return 1 / 3 if self.line_to_line else 1


class FeederAnalysis:
    def __init__(self, connection: Connection, options: AttributionOptions) -> None:
        self._connection, self._options = connection, options
        self._held: SupplyModel | None = None
        self._held_for = 0.0
        self.restart()

    def restart(self) -> None:
        site, method = self._connection, self._options.flicker_power_method
        self._power = FlickerPowerMeter(site.rate, site.phases, site.lamp, site.mains, method)
        self._screen = FaultScreen(site.nominal_voltage, site.rate)
        self._restart_shares()

    def analyse(self, voltage: Envelope, lines: Envelope, findings: Findings) -> Values:
        """Fill in `findings`, and return the flicker power of each second. Gaps are bridged in place."""
        current = self._connection.paired(lines)
        alive, spans = self._screen.screen(voltage)
        long_enough = sum(stop - start for start, stop, _ in spans) >= _FEWEST_SECONDS * self._connection.rate
        estimate = self._estimate(outside_faults(voltage, spans), current) if long_enough else None
        whole = bridge_gaps(voltage) & bridge_gaps(current)
        longest = (
            slice(*max(spans, key=lambda span: span.stop - span.start)[:2]) if long_enough else slice(None)
        )
        loading = mean_loading(voltage[:, longest], current[:, longest])
        fluctuating = (loading.current_rms > _IDLE * loading.current_rms.max()) & (estimate is not None)
        findings.measured = whole & alive & (loading.flowing | fluctuating)
        watts = self._measure_power(voltage, current, findings)
        faultless = bool(spans) and spans[0][:2] == (0, voltage.shape[1])
        if self._options.current_wiring is None and findings.measured.all() and (long_enough or faultless):
            findings.miswiring = self._miswiring(voltage[:, longest], lines[:, longest], estimate)
        self._attribute(voltage, current, spans, estimate, findings)
        findings.unexplained = (
            0.0 if _is_explained(findings, loading, _apparent(estimate)) else findings.flicker
        )
        self._held_for += voltage.shape[1] / self._connection.rate
        return watts

    def _restart_shares(self) -> None:
        site = self._connection
        arguments = site.rate, site.phases, site.nominal_voltage, site.lamp, site.mains
        self._share, self._discriminator = ShareMeter(*arguments), Discriminator(*arguments)

    def _estimate(self, voltage: Envelope, current: Envelope) -> Estimate | None:
        site, options = self._connection, self._options
        threshold = options.step_threshold and options.step_threshold / site.power_scale
        tracker = ImpedanceTracker(site.rate, site.mains, threshold, options.time_constant)
        for piece in site.pieces(0, voltage.shape[1]):
            tracker.feed(voltage[:, piece], current[:, piece])
        return tracker.take()

    def _measure_power(self, voltage: Envelope, current: Envelope, findings: Findings) -> Values:
        site = self._connection
        watts = [self._power.feed(voltage[:, p], current[:, p]) for p in site.pieces(0, voltage.shape[1])]
        power = self._power.take()
        findings.power = replace(power, sums=power.sums * site.power_scale)
        return np.where(findings.measured[:, None], np.concatenate(watts, axis=1) * site.power_scale, np.nan)

    def _miswiring(self, voltage: Envelope, lines: Envelope, estimate: Estimate | None) -> Miswiring | None:
        site, declared = self._connection, self._options.impedance
        bridge_gaps(lines)
        loading = mean_loading(voltage, lines)
        star = (loading.voltage - np.roll(loading.voltage, 1)) / 3 if site.line_to_line else loading.voltage
        first = check_wiring(star, loading.current, _apparent(estimate), declared)
        if first is None or first.correction is None:
            return first
        # Making the phases alike leaves a choice, such as import or export. The impedance can settle it.
        estimate = self._estimate(voltage, site.paired(rewire(lines, first.correction)))
        second = check_wiring(star, rewire(loading.current, first.correction), _apparent(estimate), declared)
        return first.then(second.correction) if second and second.correction else first

    def _attribute(
        self,
        voltage: Envelope,
        current: Envelope,
        spans: list[CleanSpan],
        estimate: Estimate | None,
        findings: Findings,
    ) -> None:
        if estimate is not None and estimate.is_supply and not findings.miswiring:
            findings.estimate = estimate
            self._held, self._held_for = estimate.supply, 0.0
        supplies = [] if findings.miswiring else self._supplies(findings.estimate)
        for span in spans:
            if span.follows_fault:
                self._restart_shares()  # they then leave out 20 s, while the fault still rings in W
            self._feed_shares(voltage, current, span, supplies or _UNKNOWN)
            findings.shares.merge(self._share.take())
            findings.discriminated.merge(self._discriminator.take())
        findings.seconds = findings.shares.samples / self._connection.rate
        findings.has_supply = bool(supplies)

    def _supplies(self, estimate: Estimate | None) -> _Supplies:
        """As declared, else as estimated now, else as estimated lately. Empty if unknown."""
        held = self._held if self._held_for < _HOLD_SECONDS else None
        if (declared := self._options.impedance) is not None:
            return [(0, replace(held, impedance=declared) if held else SupplyModel(declared))]
        if estimate is not None:
            return estimate.steps()
        return [(0, held)] if held else []

    def _feed_shares(
        self, voltage: Envelope, current: Envelope, span: CleanSpan, supplies: _Supplies
    ) -> None:
        site = self._connection
        edges = np.clip([*(round(second * site.rate) for second, _ in supplies), span.stop], *span[:2])
        for (_, supply), (start, stop) in zip(supplies, pairwise(edges), strict=True):
            for piece in site.pieces(start, stop):
                self._share.feed(voltage[:, piece], current[:, piece], supply)
                self._discriminator.feed(voltage[:, piece], current[:, piece], supply.impedance)


def _apparent(estimate: Estimate | None) -> complex | None:
    """-ΔV / ΔI, where it is consistent but no supply's."""
    return estimate.supply.impedance if estimate and not estimate.is_supply else None


def _is_explained(findings: Findings, loading: Loading, apparent: complex | None) -> bool:
    """Either the supply impedance is known, or the source can be shown to lie upstream without it."""
    shares, phases = findings.shares, findings.measured
    if findings.miswiring or not phases.any() or not findings.flicker:
        return False
    if findings.has_supply or (apparent is not None and drives_a_machine(apparent, shares, phases)):
        return True
    return only_follows(shares, np.abs(loading.voltage) / np.maximum(loading.current_rms, 1e-30), phases)
