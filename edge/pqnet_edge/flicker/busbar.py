"""Solves the feeders of one busbar together: one supply impedance, and each source with its compensator."""

from collections.abc import Mapping

import numpy as np

from pqnet_edge.flicker.direction import DAMPING, improvement
from pqnet_edge.flicker.envelopes import Envelope, Signals
from pqnet_edge.flicker.estimation import estimate_supply
from pqnet_edge.flicker.feeder import FeederAnalysis, FeederSegment, ShareRun
from pqnet_edge.flicker.findings import Findings
from pqnet_edge.flicker.impedance import ImpedanceEvidence
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.screening import FaultScreen
from pqnet_edge.flicker.segment import Connection, Segment

# No neighbour raises a feeder's own estimate by this factor. An incomer that is metered beside its feeders
# halves the sum's estimate, and a current on another scale moves it too.
_FOREIGN = 1.4
_OPPOSED = -0.3  # the correlation of a compensator's reactive current with its source's
_COMPARABLE = 0.25  # a source's reactive variance over its compensator's, at least

_Feeders = dict[str, FeederSegment]
_Plant = frozenset[str]


class BusbarAnalysis:
    def __init__(self, site: Connection, feeders: Mapping[str, AttributionOptions]) -> None:
        self._site = site
        self._feeders = {name: FeederAnalysis(site, options) for name, options in feeders.items()}
        self.restart()

    def restart(self) -> None:
        self._screen = FaultScreen(self._site.nominal_voltage, self._site.rate)
        self._plants: dict[_Plant, ShareRun] = {}
        for feeder in self._feeders.values():
            feeder.restart()

    def analyse(self, voltage: Envelope, lines: Mapping[str, Envelope]) -> _Feeders:
        """The next segment. Gaps in the envelopes are bridged in place."""
        segment = Segment.screened(voltage, self._screen, self._site.rate)
        feeders = {name: analysis.survey(segment, lines[name]) for name, analysis in self._feeders.items()}
        sound = {name: feeder for name, feeder in feeders.items() if feeder.is_sound}
        evidence = self._common_impedance(segment, sound) if len(sound) > 1 else None
        for name, analysis in self._feeders.items():
            own = feeders[name].findings.evidence
            analysis.attribute(segment, feeders[name], own if _exceeds(own, evidence) else evidence)
        self._sum_plants(segment, {name: feeder for name, feeder in sound.items() if feeder.supplies})
        return feeders

    def _common_impedance(self, segment: Segment, feeders: _Feeders) -> ImpedanceEvidence | None:
        """The summed current flows through the supply alone, whatever its feeders do to each other."""
        estimating = [self._feeders[name].options for name in feeders]
        if all(options.impedance for options in estimating):
            return None
        total = np.sum([feeder.current for feeder in feeders.values()], axis=0)
        summed = estimate_supply(self._site, estimating[0], segment.clean, total)
        single = min((feeder.findings.evidence for feeder in feeders.values()), key=_relative_error)
        best = summed if summed.accepted and not _exceeds(single, summed) else single
        return best if best.accepted else None

    def _sum_plants(self, segment: Segment, feeders: _Feeders) -> None:
        compensators = {name for name, feeder in feeders.items() if _compensates(feeder)}
        plants = self._find_plants(segment, feeders, compensators)
        self._plants = {
            plant: self._plants.get(plant) or ShareRun(self._site, discriminates=False) for plant in plants
        }
        for plant, run in self._plants.items():
            summed, sources = Findings.empty(self._site.phases), sorted(plant - compensators)
            total = np.sum([feeders[name].current for name in sorted(plant)], axis=0)
            run.measure(segment, total, feeders[min(sources or plant)].supplies, summed)
            for name in plant:
                findings = feeders[name].findings
                findings.plant = summed.shares
                if sources == [name] and plant & compensators:
                    findings.with_compensator, findings.unexplained = findings.flicker, 0.0

    def _find_plants(self, segment: Segment, feeders: _Feeders, compensators: set[str]) -> list[_Plant]:
        """Feeders that are given one `plant`, and each compensator with the sources that it works against."""
        labels = {name: self._feeders[name].options.plant for name in feeders}
        groups = [
            {name for name in feeders if labels[name] == label} for label in set(labels.values()) - {None}
        ]
        changes = {name: _reactive_changes(segment, feeders[name]) for name in feeders if compensators}
        for name in compensators:
            opposed = {
                other for other in feeders.keys() - compensators if _opposes(changes[name], changes[other])
            }
            # Given names overrule: a compensator joins no plant of another name, nor does it leave its own.
            groups.append({name} | {other for other in opposed if labels[other] == labels[name]})
        plants: list[_Plant] = []
        for group in groups:
            joined = frozenset(group).union(*(plant for plant in plants if plant & group))
            plants = [*(plant for plant in plants if not plant & group), joined]
        return [plant for plant in plants if len(plant) > 1]


def _exceeds(own: ImpedanceEvidence, common: ImpedanceEvidence | None) -> bool:
    if not (own.accepted and common and common.accepted):
        return False
    least = abs(own.accepted.supply.impedance) - 2 * own.accepted.uncertainty
    return least > _FOREIGN * abs(common.accepted.supply.impedance)


def _relative_error(evidence: ImpedanceEvidence) -> float:
    estimate = evidence.accepted
    if estimate is None:
        return np.inf
    return estimate.uncertainty / abs(estimate.supply.impedance) + (estimate.misfit or 0)


def _compensates(feeder: FeederSegment) -> bool:
    """A motor damps flicker too, but is no part of its neighbour's plant."""
    response, findings = feeder.response, feeder.findings
    if not (response and response.follows and response.is_reactive):
        return False
    return improvement(findings.shares, findings.measured) > DAMPING


def _reactive_changes(segment: Segment, feeder: FeederSegment) -> Signals:
    """Over about two cycles, which brings out the frequencies of flicker."""
    voltage, current = (x[:, segment.longest][:, ::8] for x in (segment.voltage, feeder.current))
    return np.asarray(np.diff((voltage * current.conj()).imag.sum(axis=0)))


def _opposes(compensator: Signals, source: Signals) -> bool:
    own, other = float(compensator @ compensator), float(source @ source)
    return other > _COMPARABLE * own and float(compensator @ source) < _OPPOSED * (own * other) ** 0.5
