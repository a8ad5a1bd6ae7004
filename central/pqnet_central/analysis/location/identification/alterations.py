"""Gross errors of the network model, each tried as a rival to the model as it is drawn.

Each adds an admittance y between two buses, or from one to earth. With e for that pair of ends, the bus
impedance matrix becomes Z - Z e e' Z / (1 / y + e' Z e), by the Sherman-Morrison formula.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.grid import NO_BUS, Grid, Monitors, incidence
from pqnet_central.analysis.location.identification.hypotheses import (
    Hypotheses,
    Places,
    any_turning,
    at_any_angle,
)

_FACTORS = np.array([0.02, 0.12, 0.4, 2.5, 10])  # of an element's admittance; the first is as good as open
# Of the usual admittance of a line at that voltage, and the prior of each.
_MISSING_FACTORS, _MISSING_FACTOR_PRIOR = np.array([0.4, 1, 2.5, 8]), np.array([0.25, 0.35, 0.3, 0.1])
_SHUNT_FACTORS = np.array([0.3, 1, 2.5])  # of the short-circuit admittance at a monitor
_BETWEEN_FACTORS = 0.3  # the relative error of an admittance, for which the nearest factor stands
# Assumed priors: for one element, for one monitor's bus, and for a missing branch at a bus of a radial
# network and of one with as many loops as buses.
_WRONG_PRIOR, _SHUNT_PRIOR, _MISSING_IF_RADIAL, _MISSING_IF_MESHED = 0.01, 0.01, 0.01, 0.15
# A missing branch joins buses that are 2 to this many branches apart, each step less likely by this factor.
_MOST_STEPS, _PER_STEP = 10, 0.7
_NOTICED = 4  # chi-squared; an alteration that changes a pattern less counts as the model as it is drawn
_SAME_SHAPE, _SAME_DEPTH = 0.005, 0.15  # of the highest Pst, and of the short-circuit impedance
# These bound the work.
_MOST_SOURCES = 24
_MOST_ELEMENTS, _MOST_NEAR, _MOST_FAR, _MOST_TRIED, _MOST_KEPT = 150, 40, 50, 1000, 4


@dataclass(frozen=True)
class Alterations:
    """`ends` is alterations x buses, `added` is 1 / y and `across` is e' Z e. A new `element` is -1."""

    ends: sparse.csr_array
    added: Complexes
    across: Complexes
    log_prior: Floats
    element: Indices

    def joined(self, index: int) -> Indices:
        """The ends of that alteration if it is a new element, else none."""
        new = index >= 0 and self.element[index] < 0
        return np.asarray(self.ends[[index]].indices if new else [], dtype=np.intp)

    def describe(self, index: int, grid: Grid) -> str:
        element, branches = self.element[index], list(grid.branch_admittance)
        buses = [grid.names[bus] for bus in self.ends[[index]].indices]
        if 0 <= element < len(branches):
            return f"branch {branches[element]} is open or has another impedance"
        if element >= 0:
            return f"the infeed at {buses[0]} is off or has another impedance"
        if len(buses) == 2:
            return f"a branch is missing between {buses[0]} and {buses[1]}, or near them"
        return f"a generator, motor or compensator at {buses[0]} is missing"


def to_alter(
    ranked: Hypotheses, every: Hypotheses, places: Places, rows: Channels, pst: Floats, ends: Indices
) -> tuple[Hypotheses, Indices]:
    """Sources at the best `ranked` buses, and at those close to a loud monitor or to these `ends`.

    A gross error can make the true bus fit badly, but the flicker is still highest beside it. Of places that
    the monitors cannot tell apart one is tried; the second result gives it for each place.
    """
    grid, ranked = rows.monitors.grid, ranked + every
    first = np.unique(ranked.place, return_index=True)[1]
    inside = np.flatnonzero(places.bus != NO_BUS)
    buses = places.bus[inside]
    reach = np.abs(rows.monitors.transfer[np.ix_(rows.point, buses)])
    # The second highest, since a monitor behind a transformer feels its own bus far more than the rest.
    usual = np.sort(reach, axis=1)[:, -2:][:, :1]
    closeness = (np.minimum(ratio(reach, usual), 1) * pst[:, None]).max(axis=0)
    closeness[np.isin(buses, [*ends, *(far for end in ends for _, far in grid.links[end])])] = np.inf
    orders = np.argsort(first[inside]), np.argsort(-closeness.round(9), kind="stable")

    shapes, phases = ratio(reach, reach.max(axis=0)).T, rows.phases.present[buses]
    # A branch may be missing anywhere along a spur, but not behind a customer's transformer.
    along = [grid.links[bus][0][1] if rows.phases.behind_transformer[bus] else bus for bus in buses]
    depth = np.log(np.abs(grid.own_impedance[along]))
    twins, chosen, seen = np.arange(len(places.bus)), list[int](), np.zeros(len(inside), bool)
    for order, most in zip(orders, (_MOST_SOURCES // 3, _MOST_SOURCES), strict=True):
        while len(chosen) < most and not seen.all():
            lead = order[~seen[order]][0]
            alike = (np.abs(shapes - shapes[lead]).max(axis=1) < _SAME_SHAPE) & ~seen
            alike &= (np.abs(depth - depth[lead]) < _SAME_DEPTH) & (phases == phases[lead]).all(axis=1)
            alike[lead] = True
            chosen.append(inside[lead])
            twins[inside[alike]], seen[alike] = inside[lead], True
    best = ranked[first[chosen]]
    unbalanced = best[np.flatnonzero(best.unbalanced & ranked.unbalanced[0])]
    return at_any_angle(every, np.array(chosen), places, rows) + unbalanced, twins


def alterations(monitors: Monitors, points: Indices, buses: Indices) -> Alterations:
    """Those that these points would notice, for a source at one of these buses (the likeliest first)."""
    grid = monitors.grid
    felt = np.abs(grid.elements @ monitors.transfer[points].T).max(axis=1)
    carried = np.abs(grid.elements @ grid.impedances(buses).T).max(axis=1) * np.abs(grid.admittance)
    elements = np.repeat(np.argsort(-felt * carried)[:_MOST_ELEMENTS], len(_FACTORS))
    wrong = 1 / (grid.admittance[elements] * np.resize(_FACTORS - 1, len(elements)))

    watched = np.repeat(np.unique(monitors.buses[points]), len(_SHUNT_FACTORS))
    shunts = grid.own_impedance[watched] / np.resize(_SHUNT_FACTORS, len(watched))
    pairs, usual, across, priors = _missing_branches(grid, buses)
    pairs, across = pairs.repeat(len(_MISSING_FACTORS), axis=0), across.repeat(len(_MISSING_FACTORS))
    new = incidence([*((bus, NO_BUS) for bus in watched.tolist()), *pairs.tolist()], len(grid.names))
    fixed = [_WRONG_PRIOR / len(_FACTORS)] * len(wrong) + [_SHUNT_PRIOR / len(_SHUNT_FACTORS)] * len(shunts)
    return Alterations(
        sparse.vstack([grid.elements[elements], new], format="csr"),
        np.concatenate([wrong, shunts, np.outer(usual, 1 / _MISSING_FACTORS).ravel()]),
        np.concatenate([grid.element_impedance[elements], grid.own_impedance[watched], across]),
        np.log(np.append(fixed, np.outer(priors, _MISSING_FACTOR_PRIOR))),
        np.append(elements, np.full(new.shape[0], -1)),
    )


def altered(
    some: Hypotheses,
    buses: Indices,
    changes: Alterations,
    monitors: Monitors,
    points: Indices,
    whitened: Callable[[int, Floats], Floats],
) -> Hypotheses:
    """The likeliest alterations of each of these hypotheses, at `buses`. They carry the weight of the rest.

    `whitened(k, shapes)` gives the residuals of shapes in units of the errors that hypothesis k expects.
    """
    transfer, impedance = monitors.transfer[points], changes.added + changes.across
    at_points = changes.ends @ transfer.T
    diverted = (changes.ends @ monitors.grid.impedances(buses).T).T / impedance
    found = [some[:0]]
    for index, (bus, current) in enumerate(zip(buses, diverted, strict=True)):
        weight = np.abs(current) ** 2 * np.exp(changes.log_prior)
        tried = np.argsort(-weight.round(12), kind="stable")[:_MOST_TRIED]
        drop = at_points[tried] * current[tried, None]
        changed = transfer[:, bus] - drop
        shapes = np.abs(changed) * ratio(some.shape[index], np.abs(transfer[:, bus]))
        residuals = whitened(index, np.vstack([some.shape[index], shapes]))
        noticed = np.flatnonzero(((residuals[1:] - residuals[0]) ** 2).sum(axis=1) > _NOTICED)
        score = changes.log_prior[tried[noticed]] - (residuals[1:][noticed] ** 2).sum(axis=1) / 2
        best = np.argsort(-score.round(6), kind="stable")[:_MOST_KEPT]
        if len(best) == 0:
            continue
        rest = np.log(np.exp(score - score.max()).sum() / np.exp(score[best] - score.max()).sum())
        kept, change = noticed[best], tried[noticed[best]]
        own, step = some[np.full(len(best), index)], drop[kept] * (changes.added / impedance)[change, None]
        slope = ratio((step * changed[kept].conj()).real, np.abs(changed[kept]) ** 2)
        found.append(
            replace(
                own,
                shape=shapes[kept],
                turning=own.turning if some.unbalanced[index] else any_turning(changed[kept]),
                resizing=np.clip(slope, -1, 1) * _BETWEEN_FACTORS,
                log_prior=own.log_prior + changes.log_prior[change] + rest,
                alteration=change,
            )
        )
    return Hypotheses.joined(found)


def _missing_branches(grid: Grid, buses: Indices) -> tuple[Indices, Complexes, Complexes, Floats]:
    """From these buses and their neighbours: the pairs of ends, a usual impedance, e' Z e and the prior.

    Only a branch in a loop can be left out unnoticed, so the prior grows with the loops at that voltage.
    """
    beside = [far for bus in buses for _, far in grid.links[bus]]
    nearby = np.array(list(dict.fromkeys([*buses.tolist(), *beside]))[:_MOST_NEAR])
    steps = dijkstra(abs(grid.elements.T @ grid.elements), indices=nearby, unweighted=True, limit=_MOST_STEPS)
    levels = grid.kv[np.array([grid.ends[branch] for branch in grid.branch_admittance], int).reshape(-1, 2)]
    usual, prior = np.zeros(len(nearby), complex), np.zeros(steps.shape)
    for kv in np.unique(grid.kv[nearby]):
        lines = 1 / grid.admittance[np.flatnonzero((levels == kv).all(axis=1))]
        if len(lines) == 0:
            continue
        loops = np.clip(len(lines) / np.count_nonzero(grid.modelled & (grid.kv == kv)) - 1, 0, 1)
        for row in np.flatnonzero(grid.kv[nearby] == kv):
            far = np.flatnonzero((grid.kv == kv) & (steps[row] > 1) & (steps[row] <= _MOST_STEPS))
            far = far[np.argsort(steps[row, far], kind="stable")[:_MOST_FAR]]
            apart = steps[row, far].astype(int)
            weight = _PER_STEP**apart / np.bincount(apart)[apart]
            prior[row, far] = (_MISSING_IF_RADIAL + _MISSING_IF_MESHED * loops) * ratio(weight, weight.sum())
            usual[row] = complex(np.median(lines.real), np.median(lines.imag))
    # A branch between two of these buses is tried once.
    among = prior[:, nearby]
    prior[:, nearby] = np.triu(np.maximum(among, among.T))
    rows, far = np.nonzero(prior)
    across = (
        grid.own_impedance[nearby[rows]] + grid.own_impedance[far] - 2 * grid.impedances(nearby)[rows, far]
    )
    return np.column_stack([nearby[rows], far]), usual[rows], across, prior[rows, far]
