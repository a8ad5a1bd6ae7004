"""Steps 3 and 4 in a network that changes: fit each state alone, and follow each source through them."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, known_mean, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.grid import Grid, Monitors
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.identification.components import find_components
from pqnet_central.analysis.location.identification.matching import Match
from pqnet_central.analysis.location.screening import LEAST_INTERVALS, Screened
from pqnet_central.analysis.location.separation import changes
from pqnet_central.analysis.location.separation.factorisation import factorise
from pqnet_central.analysis.location.separation.local import LocalFlicker, local_flicker
from pqnet_central.analysis.location.separation.sifting import Sifting
from pqnet_central.analysis.location.separation.subspace import Subspace
from pqnet_schema.network import Switching
from pqnet_schema.periods import Span
from pqnet_schema.records import INTERVAL_SECONDS

# Cosines between two patterns of Pst, from which they may be, probably are and surely are one source's.
_RELATED, _SIMILAR, _ALIKE = 0.3, 0.8, 0.98
# The supply's impedance may change by up to this factor to this power. That must explain all but this part
# of the squared change of a pattern, whose ratios have this error.
_WEAKER, _MOST_STEPS, _UNEXPLAINED, _RATIO_ERROR = 1.5, 3, 0.25, 0.01
# How much less likely a pattern may be at a source's bus than at any bus, for it to be that source's.
_LINK_ODDS = np.log(1e-2)
_LOUD = 0.3  # Pst from which a component can prove a change
_SAME_TRANSFER = 0.01  # a state that changes no transfer impedance by this part is not told apart
_MOST_CHANGES = 2


@dataclass(frozen=True)
class State:
    """The fit of the intervals `when`. `baseline` is monitors x channels, and `sigma` is its variation.

    `peaks` (monitors x channels x intervals of the state) is what local flicker adds to that.
    """

    when: Mask
    channels: Channels
    components: list[Component]
    baseline: Floats
    sigma: Floats
    peaks: Floats
    exponent: float
    rank: int
    unannounced: changes.Period | None = None


@dataclass(frozen=True)
class Change:
    """An unannounced change: when, and by what ratio it changed the Pst at each monitor.

    It is `of_supply` if another short-circuit power of all infeeds explains it.
    """

    period: changes.Period
    ratios: Floats
    of_supply: bool


@dataclass(frozen=True)
class Fit:
    """The whole week. Interval t is in `states[state[t]]`; `local` is the Pst local to each monitor.

    `spreads` are the monitors whose flicker looked local, but shows at others too.
    """

    components: list[Component]
    states: list[State]
    state: Indices
    changes: list[Change]
    local: Floats
    spreads: Mask

    @property
    def exponent(self) -> float:
        return self.states[0].exponent

    @cached_property
    def baseline(self) -> Floats:
        """Monitors x intervals."""
        return np.array([known_mean(self.baseline_at(row), axis=1) for row in range(len(self.local))])

    def baseline_at(self, monitor: int) -> Floats:
        """Intervals x channels."""
        baseline = np.zeros((len(self.state), 3))
        for state in self.states:
            baseline[state.when] = state.baseline[monitor] + state.peaks[monitor].T
        return baseline


def fit_week(screened: Screened, monitors: Monitors, span: Span, exponent: float | None = None) -> Fit:
    channels = Channels.of(monitors, screened.phase_pst)
    pst = channels.pst(screened.phase_pst)
    sifting = Sifting(pst, local_flicker(pst, channels.point, channels.own_transformer))
    states: list[State] = []
    found: list[Change] = []
    for when, in_state in _declared_states(monitors, span, screened.columns):
        rows = channels.on(in_state)
        fit, left_out = sifting.fit(when, rows, states[0].exponent if states else exponent)
        search = _Search(pst, screened.columns, left_out)
        states += search.states(when, rows, fit, _MOST_CHANGES)
        found += search.changes
    state = np.argmax([each.when for each in states], axis=0)
    local = np.fmax.reduce(channels.by_phase(sifting.local_pst), axis=1)
    spreads = channels.mean(1.0 * sifting.spreads) > 0
    return Fit(_followed(states, state), states, state, _distinct(found), local, spreads)


def _distinct(found: list[Change]) -> list[Change]:
    """A daily change is found again in every other state, and is reported once."""
    daily = [each for each in found if each.period.daily]
    return [*daily[:1], *(each for each in found if not each.period.daily)]


def _declared_states(monitors: Monitors, span: Span, slots: Indices) -> list[tuple[Mask, Monitors]]:
    """The states of the network file that the monitors can tell apart, the longest first."""
    network = monitors.grid.network
    moments = [span.start + timedelta(seconds=INTERVAL_SECONDS * (slot + 0.5)) for slot in slots.tolist()]
    active = [tuple(each for each in network.switching if each.holds_at(at)) for at in moments]
    found: list[tuple[Mask, Monitors]] = []
    for states in sorted(dict.fromkeys(active), key=active.count, reverse=True):
        when = np.array([each == states for each in active])
        in_state = Monitors(Grid(network, states), monitors.points) if states else monitors
        for earlier, other in found:
            same = np.allclose(in_state.transfer, other.transfer, rtol=_SAME_TRANSFER, atol=1e-12)
            # A state that is too short to fit counts with the longest.
            if same or when.sum() < LEAST_INTERVALS:
                earlier |= when
                break
        else:
            found.append((when, in_state))
    return found


class _Search:
    """Fits the rows' `pst` over some intervals, and looks for an unannounced change within them."""

    def __init__(self, pst: Floats, slots: Indices, local: LocalFlicker) -> None:
        self.pst, self.slots, self.local = pst, slots, local
        self.changes: list[Change] = []

    def states(self, when: Mask, channels: Channels, fit: Subspace, depth: int) -> list[State]:
        """A period is proposed by the readings, by a change found within a part, or by two components."""
        slots, known = self.slots[when], len(self.changes)
        period = changes.propose(fit, slots) if depth else None
        while period:
            period = self._sharpened(when, fit, period, fit.rank - 1)
            if found := self._parted(when, channels, fit, depth, period, fit.rank - 1):
                return found
            within, self.changes[known:] = self.changes[known:], []
            period, depth = within[0].period if within else None, 1
        components, baseline = find_components(factorise(fit), channels)
        by_monitor = [each.by_monitor(channels) for each in components]
        # The peaks of local flicker were left out of the fit, but belong to the background.
        left = np.nan_to_num(self.pst[:, when] ** fit.readings.exponent - fit.fitted)
        peaks = np.maximum(left, 0) * self.local.peaks[:, when]
        baseline, sigma, peaks = map(channels.by_phase, (baseline, fit.background_sigma, peaks))
        whole = State(when, channels, by_monitor, baseline, sigma, peaks, fit.readings.exponent, fit.rank)
        if depth and (period := _turns(whole, slots)):
            # A source that works for just an hour of a state is lost with the ends, so try them as they are.
            for each in dict.fromkeys([self._sharpened(when, fit, period, fit.rank), period]):
                found = self._parted(when, channels, fit, 1, each, fit.rank)
                if found and max(len(_loud(state)) for state in found) <= len(_loud(whole)):
                    return found
                del self.changes[known:]
        return [whole]

    def _parted(
        self,
        when: Mask,
        channels: Channels,
        fit: Subspace,
        depth: int,
        period: changes.Period | None,
        most: int,
    ) -> list[State]:
        """The states, if the network changed in that period; each has at `most` so many patterns."""
        if period is None:
            return []
        period = period.shorter_part()
        inside = period.holds(self.slots)
        sides = sorted([when & inside, when & ~inside], key=lambda x: -x.sum())
        if not self._comparable(sides):
            return []
        fits = [self.local.fit(self.pst, side, fit.readings.exponent) for side in sides]
        if max(each.rank for each in fits) > most:
            return []
        known = len(self.changes)
        longer, shorter = (self.states(x, channels, y, depth - 1) for x, y in zip(sides, fits, strict=True))
        if period.daily and any(each.period.daily for each in self.changes[known:]):
            return []  # this one was a source's working hours
        change = _change(period, longer[0], shorter[0], self.slots)
        if change is None:
            return []
        self.changes.append(change)
        return [*longer, *(replace(each, unannounced=each.unannounced or period) for each in shorter)]

    def _sharpened(
        self, when: Mask, fit: Subspace, period: changes.Period, most: int
    ) -> changes.Period | None:
        # These fits keep clear of the ends, which are known only roughly.
        margin = 3 if period.daily else 7
        narrow, wide = (
            replace(period, start=period.start + x, end=period.end - x) for x in (margin, -margin)
        )
        rough = [when & narrow.holds(self.slots), when & ~wide.holds(self.slots)]
        if not self._comparable(rough):
            return None
        inside, outside = (self.local.fit(self.pst, side, fit.readings.exponent) for side in rough)
        if not 0 < min(inside.rank, outside.rank) <= most:
            return None
        return changes.sharpened(period, inside, outside, fit, self.slots[when])

    def _comparable(self, sides: list[Mask]) -> bool:
        """Both are long enough, and have most of their monitors in common."""
        a, b = (np.isfinite(self.pst[:, side]).sum(axis=1) >= changes.LEAST_INTERVALS / 2 for side in sides)
        return bool((a & b).sum() > 0.8 * (a | b).sum())


def _loud(state: State) -> list[Component]:
    return [each for each in state.components if _pst(each, state.exponent).max() > _LOUD]


def _turns(state: State, slots: Indices) -> changes.Period | None:
    """The period in which a component takes the place of one with a like pattern."""
    loud = _loud(state)
    if len(loud) < 2:
        return None
    cosines = _cosines(loud, loud, state.exponent)
    for a, b in sorted(combinations(range(len(loud)), 2), key=lambda pair: -cosines[pair]):
        first, second = (loud[k].activity * loud[k].values.max() for k in (a, b))
        if cosines[a, b] > _SIMILAR and (period := changes.of_turns(first, second, slots)):
            return period
    return None


def _pst(component: Component, exponent: float) -> Floats:
    """Its pattern, over all channels."""
    pst: Floats = np.nan_to_num(component.by_phase[0]).ravel() ** (1 / exponent)
    return pst


def _cosines(first: list[Component], second: list[Component], exponent: float) -> Floats:
    a, b = (np.array([_pst(each, exponent) for each in some]) for some in (first, second))
    return ratio(a @ b.T, np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)))


def _least_cosine(period: changes.Period | None) -> float:
    """Between one source's patterns in two states. What changes every day changes them little."""
    return _SIMILAR if period and period.daily else _RELATED


def _same_bus(first: Match | None, second: Match | None) -> bool:
    """Whether the second pattern is about as likely at the first one's bus as it is anywhere."""
    if not (first and second):
        return False
    there = logsumexp(first.log_likelihood - first.evidence + second.log_likelihood)
    return bool(there - second.log_likelihood.max() > _LINK_ODDS + np.log(1 / 3))


def _change(period: changes.Period, longer: State, shorter: State, slots: Indices) -> Change | None:
    """The change, if it explains a pair of patterns better than two sources that take turns do."""
    exponent = longer.exponent
    first, second = _loud(longer), _loud(shorter)
    if not (first and second):
        return None
    cosines = _cosines(first, second, exponent)
    pairs = sorted(zip(*linear_sum_assignment(-cosines), strict=True), key=lambda pair: cosines[pair])
    for a, b in ((first[i], second[j]) for i, j in pairs if cosines[i, j] > _least_cosine(period)):
        inside = period.holds(slots[shorter.when]).all()
        outer = slots[longer.when][a.activity > 0] if inside else slots[shorter.when][b.activity > 0]
        # That one source stops just while another works, and then goes on, would be a rare coincidence.
        resumes = not period.daily and min((outer < period.start).sum(), (outer >= period.end).sum()) >= 6
        weaker = _supply_changed(a, b, shorter)
        unplaced = not (a.match and b.match) and _cosines([a], [b], exponent)[0, 0] > _ALIKE
        misfit = any(x.match and not (x.match.fits and x.match.as_drawn) for x in (a, b))
        if resumes or weaker or unplaced or misfit or (not period.daily and _same_bus(a.match, b.match)):
            clear = (a.values > 3 * a.errors) | (b.values > 3 * b.errors)
            before, after = (np.maximum(x.values, x.errors) ** (1 / exponent) for x in (a, b))
            ratios = np.where(clear, after / after[a.loudest] * before[a.loudest] / before, 1)
            return Change(period, ratios, weaker)
    return None


def _supply_changed(a: Component, b: Component, state: State) -> bool:
    """Whether `b` differs from `a` as a source's pattern does when all infeeds change alike.

    Only the ratio of the two is compared with the model, since errors of the impedances cancel in it.
    """
    monitors, grid = state.channels.monitors, state.channels.monitors.grid
    clear = monitors.modelled & (a.values > 3 * a.errors) & (b.values > 3 * b.errors)
    if not (a.match and b.match) or clear.sum() < 3:
        return False
    weak = Grid(grid.network, [*grid.states, Switching(id="supply", infeed_factor=_WEAKER)])
    likelihood = np.logaddexp(*(x.log_likelihood - x.evidence for x in (a.match, b.match)))
    buses = np.flatnonzero(likelihood > likelihood.max() + _LINK_ODDS)
    before, after = (
        np.abs(x.transfer[np.ix_(clear, buses)]) for x in (monitors, Monitors(weak, monitors.points))
    )
    noise = np.hypot(a.errors[clear] / a.values[clear], b.errors[clear] / b.values[clear]) / state.exponent
    weights = 1 / np.hypot(noise, _RATIO_ERROR)
    changes = np.column_stack(
        [
            np.log(b.values[clear] / a.values[clear]) / state.exponent,
            np.log((after + 1e-30) / (before + 1e-30)),
        ]
    )
    weighed = (changes - np.average(changes, axis=0, weights=weights**2)) * weights[:, None]
    seen, expected = weighed[:, :1], weighed[:, 1:]
    steps = np.clip(
        ratio((seen * expected).sum(axis=0), (expected**2).sum(axis=0)), -_MOST_STEPS, _MOST_STEPS
    )
    left = ((seen - steps * expected) ** 2).sum(axis=0).min()
    return bool(left < _UNEXPLAINED * (seen**2).sum())


def _followed(states: list[State], state: Indices) -> list[Component]:
    """One component for each source, with its pattern in every state."""
    sources: list[dict[int, Component]] = []
    for index, each in enumerate(states):
        left = dict(enumerate(each.components))
        if sources and left:
            known = [next(iter(source.values())) for source in sources]
            cosines = _cosines(known, each.components, each.exponent)
            same = np.array([[_same_bus(a.match, b.match) for b in each.components] for a in known])
            fits = np.array([bool(b.match and b.match.fits and b.match.as_drawn) for b in each.components])
            # A declared state has its own impedances, so there a pattern that fits must fit the same bus.
            needed = np.where(fits & (not each.unannounced), _ALIKE, _least_cosine(each.unannounced))
            score = cosines + same * (not each.unannounced)
            for a, b in zip(*linear_sum_assignment(-score), strict=True):
                if score[a, b] > needed[b]:
                    sources[a][index] = left.pop(b)
        sources += [{index: component} for component in left.values()]
    return [_joined(source, states, state) for source in sources]


def _joined(parts: dict[int, Component], states: list[State], state: Indices) -> Component:
    """Its bus comes from the states that the file describes; of the others, from the one that fits best."""

    def trust(index: int) -> float:
        found = parts[index].match
        seen = int(np.count_nonzero(parts[index].activity)) >= LEAST_INTERVALS
        drawn = bool(found and found.fits and found.as_drawn)
        return 4 * seen + 2 * drawn + (not states[index].unannounced)

    main = parts[max(parts, key=trust)]
    activity, by_phase = np.zeros(len(state)), np.repeat(main.by_phase, len(states), axis=0)
    for index, part in parts.items():
        scale = max(part.values.max(), 1e-30) / max(main.values.max(), 1e-30)
        activity[states[index].when], by_phase[index] = part.activity * scale, part.by_phase[0] / scale
    found = main.match
    declared = [x.match for k, x in parts.items() if x.match and x.match.fits and not states[k].unannounced]
    if found and len(declared) > 1 and all(_same_bus(found, each) for each in declared):
        # The states share most of their errors, so the evidence is averaged and not added.
        mean = np.mean([x.log_likelihood - x.evidence for x in declared], axis=0)
        found = replace(found, log_likelihood=mean - logsumexp(mean) + logsumexp(found.log_likelihood))
    changed = any(states[index].unannounced for index in parts)
    return replace(main, activity=activity, by_phase=by_phase, state=state, match=found, changed=changed)
