"""Gross errors of the network model, each tried as a rival to the model as it is drawn.

Each adds an admittance y between two buses, or from one to earth. With e for that pair of ends, the bus
impedance matrix becomes Z - Z e e' Z / (1 / y + e' Z e), by the Sherman-Morrison formula.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, ratio
from pqnet_central.analysis.location.grid import NO_BUS, Grid, Monitors, incidence
from pqnet_central.analysis.location.identification.hypotheses import Hypotheses

_FACTORS = np.array([0.02, 0.12, 0.4, 2.5, 10])  # of an element's admittance; the first is as good as open
_MISSING_FACTORS = np.array([0.4, 1, 2.5, 6])  # of the usual admittance of a line at that voltage
_SHUNT_FACTORS = np.array([0.3, 1, 2.5])  # of the short-circuit admittance at a monitor
# Assumed priors, for one element, for one bus with a missing branch, and for one monitor's bus.
_WRONG_PRIOR, _MISSING_PRIOR, _SHUNT_PRIOR = 0.01, 0.02, 0.01
# These bound the work.
_MOST_ELEMENTS, _MOST_NEAR, _MOST_FAR, _MOST_KEPT = 150, 16, 60, 150


@dataclass(frozen=True)
class Alterations:
    """`ends` is alterations x buses, and `impedance` is 1 / y + e' Z e. `element` is -1 for a new one."""

    ends: sparse.csr_array
    impedance: Complexes
    log_prior: Floats
    element: Indices

    def joined(self, index: int) -> set[int]:
        """The ends of that alteration if it is a missing branch, else none."""
        buses = self.ends[[index]].indices.tolist() if index >= 0 and self.element[index] < 0 else []
        return set(buses) if len(buses) == 2 else set()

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


def alterations(monitors: Monitors, points: Indices, buses: Indices) -> Alterations:
    """Those that these points would notice, for a source at one of these buses (the likeliest first)."""
    grid = monitors.grid
    felt = np.abs(grid.elements @ monitors.transfer[points].T).max(axis=1)
    carried = np.abs(grid.elements @ grid.impedances(buses).T).max(axis=1) * np.abs(grid.admittance)
    elements = np.repeat(np.argsort(-felt * carried)[:_MOST_ELEMENTS], len(_FACTORS))
    change = grid.admittance[elements] * np.resize(_FACTORS - 1, len(elements))
    wrong = 1 / change + grid.element_impedance[elements]

    watched = np.repeat(np.unique(monitors.buses[points]), len(_SHUNT_FACTORS))
    shunts = grid.own_impedance[watched] * (1 + 1 / np.resize(_SHUNT_FACTORS, len(watched)))
    pairs, missing, priors = _missing_branches(monitors, points, buses)
    new = incidence([*((int(bus), NO_BUS) for bus in watched), *pairs], len(grid.names))
    fixed = [_WRONG_PRIOR / len(_FACTORS)] * len(wrong) + [_SHUNT_PRIOR / len(_SHUNT_FACTORS)] * len(shunts)
    return Alterations(
        sparse.vstack([grid.elements[elements], new], format="csr"),
        np.concatenate([wrong, shunts, missing]),
        np.log([*fixed, *priors]),
        np.append(elements, np.full(new.shape[0], -1)),
    )


def altered(
    some: Hypotheses,
    buses: Indices,
    changes: Alterations,
    monitors: Monitors,
    points: Indices,
    seen: tuple[Floats, Floats],
) -> Hypotheses:
    """The alterations of these hypotheses, at `buses`, that come nearest to the Pst and noise `seen`."""
    pst, noise = seen
    transfer = monitors.transfer[points]
    at_points = changes.ends @ transfer.T / changes.impedance[:, None]
    at_sources = (changes.ends @ monitors.grid.impedances(buses).T).T
    weights = (pst / np.hypot(noise, 0.05 * pst)) ** 2 + 1
    shapes, misfits = [], []
    for shape, bus, across in zip(some.shape, buses, at_sources, strict=True):
        changed = shape * ratio(
            np.abs(transfer[:, bus] - at_points * across[:, None]), np.abs(transfer[:, bus])
        )
        size = np.exp(np.log((pst + noise / 10) / (changed + 1e-30)) @ weights**2 / (weights**2).sum())
        misfits.append(np.log(np.hypot(changed * size[:, None], noise) / np.hypot(pst, noise)) ** 2 @ weights)
        shapes.append(changed)
    score = np.array(misfits) / 2 - changes.log_prior
    # A source's best few alterations come first, so that one bus cannot fill the list.
    best = np.argsort(score, axis=1)[:, : _MOST_KEPT // len(buses)]
    source, change = np.repeat(np.arange(len(buses)), best.shape[1]), best.ravel()
    return replace(
        some[source],
        shape=np.array([shapes[k][c] for k, c in zip(source, change, strict=True)]),
        log_prior=some.log_prior[source] + changes.log_prior[change],
        alteration=change,
    )


def _missing_branches(
    monitors: Monitors, points: Indices, buses: Indices
) -> tuple[list[tuple[int, int]], list[complex], list[float]]:
    """From the buses around a source to those of the same voltage that the points feel most."""
    grid = monitors.grid
    around = [near for bus in buses for near in (int(bus), *(far for _, far in grid.links[bus]))]
    nearby = np.array(list(dict.fromkeys(around))[:_MOST_NEAR])
    felt = ratio(np.abs(monitors.transfer[points]).max(axis=0), np.abs(grid.own_impedance))
    levels = np.array([grid.kv[list(grid.ends[branch])] for branch in grid.branch_admittance]).reshape(-1, 2)
    pairs, impedances, priors = [], [], []
    for near, transfer in zip(nearby, grid.impedances(nearby), strict=True):
        lines = grid.admittance[np.flatnonzero((levels == grid.kv[near]).all(axis=1))]
        others = np.flatnonzero((grid.kv == grid.kv[near]) & grid.modelled & (np.arange(len(felt)) != near))
        if len(lines) == 0:
            continue
        usual = complex(np.median((1 / lines).real), np.median((1 / lines).imag))
        for far in others[np.argsort(-felt[others].round(6), kind="stable")[:_MOST_FAR]]:
            across = grid.own_impedance[near] + grid.own_impedance[far] - 2 * transfer[far]
            pairs += [(int(near), int(far))] * len(_MISSING_FACTORS)
            impedances += list(across + usual / _MISSING_FACTORS)
            priors += [_MISSING_PRIOR / len(others) / len(_MISSING_FACTORS)] * len(_MISSING_FACTORS)
    return pairs, impedances, priors
