"""Find the cone's edges that lie close together, and refit each such group as a mixture."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.mixture import Mixture, fit_as_one, fit_sources

_ALIKE = 0.7  # the largest difference between two patterns, in Pst as a part of each one's highest
_FAINTEST = 0.01
_LARGEST_GROUP = 3
_LEAST_LOUD = 100  # intervals
_AT_REST = 0.8


@dataclass(frozen=True)
class Cone:
    """Pst ** exponent = basis @ free + floor, and `activity` is `free` without its noise.

    `covariance` (intervals x edges x edges) is that noise's. `two[s, r]` is the log-likelihood that s and r
    gain by being two sources, not one whose pattern varies. `doubt[s, r]` is how much of r may be left in s.
    """

    basis: Floats
    floor: Floats
    free: Floats
    covariance: Floats
    activity: Floats
    two: Floats
    doubt: Floats

    def turned(self, mixing: Floats, offset: Floats) -> "Cone":
        """With new coordinates: the old ones are mixing @ new + offset. `activity` is left as it was."""
        unmixing = np.linalg.inv(mixing)
        return replace(
            self,
            basis=self.basis @ mixing,
            floor=self.floor + self.basis @ offset,
            free=unmixing @ (self.free - offset[:, None]),
            covariance=unmixing @ self.covariance @ unmixing.T,
        )


def difference(a: Floats, b: Floats, exponent: float) -> float:
    """Between two patterns; infinite where one is far fainter than the other, as a background is."""
    if not _FAINTEST < ratio(a.max(), b.max()) < 1 / _FAINTEST:
        return np.inf
    shapes = [ratio(np.maximum(x, 0), x.max()) ** (1 / exponent) for x in (a, b)]
    return float(np.abs(shapes[0] - shapes[1]).max())


def are_alike(a: Floats, b: Floats, exponent: float) -> bool:
    return difference(a, b, exponent) <= _ALIKE


def part_lookalikes(cone: Cone, exponent: float) -> Cone:
    """The cone's coordinates must be scaled to about 1 while a source works."""
    for group in _groups(cone.basis, exponent):
        if np.count_nonzero(cone.activity[group].sum(axis=0) > 0.2) >= _LEAST_LOUD:
            cone = _refitted(cone, group, exponent)
    return cone


def _groups(basis: Floats, exponent: float) -> list[list[int]]:
    """The closest edges are joined first."""
    groups = [[edge] for edge in range(basis.shape[1])]
    for a, b in _closest_first(basis, exponent):
        joined = groups[a] + groups[b]
        if (
            b not in groups[a]
            and len(joined) <= _LARGEST_GROUP
            and are_alike(basis[:, a], basis[:, b], exponent)
        ):
            groups = [joined if edge in joined else group for edge, group in enumerate(groups)]
    return [group for edge, group in enumerate(groups) if len(group) > 1 and edge == group[0]]


def _closest_first(basis: Floats, exponent: float) -> list[tuple[int, int]]:
    pairs = combinations(range(basis.shape[1]), 2)
    return sorted(pairs, key=lambda pair: difference(basis[:, pair[0]], basis[:, pair[1]], exponent))


def _refitted(cone: Cone, group: list[int], exponent: float) -> Cone:
    block, basis = np.ix_(group, group), cone.basis[:, group]
    free, covariance = cone.free[group], cone.covariance[:, group][:, :, group]
    pairs = _closest_first(basis, exponent)
    # Noise leaves the faces too far out, so one start is further in.
    starts = [_drawn_together(basis, pairs[0], part) for part in (0, 0.25)]
    fit = max((fit_sources(free, covariance, start) for start in starts), key=lambda x: x.log_likelihood)
    if np.linalg.cond(fit.mixing) > 1e3:
        return cone
    two, doubt = cone.two.copy(), cone.doubt.copy()
    doubt[block] = fit.doubt
    for a, b in pairs:
        rival = fit_as_one(free, covariance, fit, (a, b), np.abs(basis @ fit.mixing).sum(axis=0))
        two[group[a], group[b]] = two[group[b], group[a]] = fit.log_likelihood - rival.log_likelihood
    return replace(_turned(cone, group, fit), two=two, doubt=doubt)


def _drawn_together(basis: Floats, pair: tuple[int, int], part: float) -> Floats:
    """The mixing that moves each of two edges that part of the way to the other, and keeps its size."""
    sizes, mixing = np.abs(basis).sum(axis=0), np.eye(basis.shape[1])
    for own, other in (pair, pair[::-1]):
        mixing[own, own], mixing[other, own] = 1 - part, part * sizes[own] / sizes[other]
    return mixing


def _turned(cone: Cone, group: list[int], fit: Mixture) -> Cone:
    mixing, offset, activity = np.eye(len(cone.free)), np.zeros(len(cone.free)), cone.activity.copy()
    mixing[np.ix_(group, group)], offset[group] = fit.mixing, fit.offset
    activity[group] = np.where(fit.resting > _AT_REST, 0, fit.activity)
    return replace(cone.turned(mixing, offset), activity=activity)
