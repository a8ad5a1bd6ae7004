"""Which directions in the space of the common patterns are single sources.

Any rotation of the patterns gives the same cross-spectral matrix. Three things tell them apart. Sources are
uncorrelated in every interval and band, which settles it if they differ in activity or in spectrum. Each
lowers the voltage everywhere, so its pattern has one sign. And each fits the transfer impedances of one bus.
Pairs of patterns are turned in turn (Jacobi's method); what the evidence leaves open becomes a range.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Sums

# A quarter turn only exchanges two patterns.
_ANGLES = np.radians(np.arange(-45, 45, 1.0))
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)
_UNTURNED = len(_ANGLES) // 2
_SWEEPS, _STARTS, _MOST_FOR_STARTS = 6, 5, 6
_ALLOWED = 6.0  # chi-square over the least, of the angles that are not ruled out
_DECISIVE, _MOST_CONTRAST = 300.0, 3000.0  # chi-square between the best angle and the worst
_IMPEDANCE_ERROR = 0.08  # of a transfer impedance in the model
_PATTERN_ERROR = 0.01  # of a pattern's peak, at every point
_POWER_ANGLES = np.radians([20, 45, 65, 85])  # of a source's fluctuating power
_MOST_POINTS, _BUSES_PER_PATTERN = 200, 120


@dataclass(frozen=True)
class Evidence:
    """`loadings` (points x patterns) with the standard `errors` of each point's.

    `scores` (patterns x bands x intervals) are the patterns' signals, with noise of the covariance `noise`.
    `transfer` (points x buses) holds the model's transfer impedances; 0 for a point outside it.
    """

    loadings: Floats
    errors: Floats
    scores: Sums
    noise: Floats
    transfer: Sums | None


def rotate(evidence: Evidence) -> tuple[Floats, Floats, Floats]:
    """The rotation, and by how much each squared loading could then be less and more."""
    costs, rank = _Costs(evidence), evidence.loadings.shape[1]
    best, open_pairs = _descend(costs, np.eye(rank))
    if open_pairs and 2 < rank <= _MOST_FOR_STARTS:
        random = np.random.default_rng(0)
        starts = (np.linalg.qr(random.standard_normal((rank, rank)))[0] for _ in range(_STARTS - 1))
        best = min([best, *(_descend(costs, start)[0] for start in starts)], key=costs.total)
    less, more = np.zeros(evidence.loadings.shape), np.zeros(evidence.loadings.shape)
    for pair in map(list, combinations(range(rank), 2)):
        cost = costs.of_pair(best[:, pair])[0]
        allowed = np.convolve(cost <= cost[_UNTURNED] + _ALLOWED, np.ones(3), "same") > 0
        squares = np.einsum("pr,kra->kpa", evidence.loadings, _turned(best[:, pair])[..., allowed]) ** 2
        now = (evidence.loadings @ best[:, pair]) ** 2
        less[:, pair] += (now - squares.min(axis=2).T) ** 2
        more[:, pair] += (squares.max(axis=2).T - now) ** 2
    return best, np.sqrt(less), np.sqrt(more)


def _descend(costs: "_Costs", rotation: Floats) -> tuple[Floats, bool]:
    """Also says whether the signals alone left any pair open."""
    rotation, open_pairs = rotation.copy(), False
    for _ in range(_SWEEPS):
        moved = open_pairs = False
        for pair in map(list, combinations(range(len(rotation)), 2)):
            cost, decided = costs.of_pair(rotation[:, pair])
            # The middle of a flat stretch, and not one of its ends.
            likelihood = np.exp((cost.min() - cost) / 2)
            middle = np.angle(likelihood @ np.exp(4j * _ANGLES)) / 4
            at = int(np.abs(_ANGLES - middle).argmin())
            at = at if likelihood[at] > 0.5 else int(cost.argmin())
            rotation[:, pair] = _turned(rotation[:, pair])[..., at].T
            moved, open_pairs = moved or abs(at - _UNTURNED) > 1, open_pairs or not decided
        if not moved:
            break
    return rotation, open_pairs


def _turned(pair: Floats) -> Floats:
    """Two directions (as columns) at every angle: 2 x rank x angles."""
    first, second = pair[:, :1], pair[:, 1:]
    return np.stack([first * _COSINES + second * _SINES, second * _COSINES - first * _SINES])


class _Costs:
    """Chi-square values of directions in the space of the patterns."""

    def __init__(self, evidence: Evidence) -> None:
        scores, size = evidence.scores, np.linalg.norm(evidence.loadings, axis=1)
        self._noise = evidence.noise
        self._blocks = [_covariances(scores.transpose(2, 0, 1)), _covariances(scores.transpose(1, 0, 2))]
        rows = np.argsort(-size / (evidence.errors + 1e-30))[:_MOST_POINTS]
        self._loadings, self._errors = evidence.loadings[rows], evidence.errors[rows, None]
        self._modelled, self._buses = np.zeros(len(rows), bool), np.zeros((0, 0))
        if evidence.transfer is not None:
            transfer = evidence.transfer[rows]
            self._modelled = np.asarray(transfer.any(axis=1))
            if self._modelled.sum() > len(scores):
                self._buses = _likely_buses(transfer[self._modelled], self._loadings[self._modelled])

    def of_pair(self, pair: Floats) -> tuple[Floats, bool]:
        """At every angle, and whether the signals alone decide."""
        cost = sum(self._correlation(blocks, pair) for blocks in self._blocks)
        decided = bool(np.ptp(cost) > _DECISIVE)
        for directions in _turned(pair):
            cost = cost + self._physics(directions, with_model=not decided)
        return np.asarray(cost), decided

    def total(self, rotation: Floats) -> float:
        pairs = [rotation[:, list(pair)] for pair in combinations(range(len(rotation)), 2)]
        signals = sum(self._correlation(blocks, pair)[_UNTURNED] for blocks in self._blocks for pair in pairs)
        return float(signals + self._physics(rotation, with_model=True).sum())

    def _correlation(self, blocks: Floats, pair: Floats) -> Floats:
        """Of the two signals within blocks. Differences that chance could make count for nothing."""
        own, noise = pair.T @ blocks @ pair, pair.T @ self._noise @ pair
        a, b, c = own[:, 0, 0, None], own[:, 1, 1, None], own[:, 0, 1, None]
        # Noise cannot exceed the quieter of the two.
        least = (a + b) / 2 - np.hypot((a - b) / 2, c)
        weight = np.minimum(least / least.mean(), least / max(float(np.linalg.eigvalsh(noise)[0]), 1e-30))
        cosine, sine = np.cos(2 * _ANGLES), np.sin(2 * _ANGLES)
        shared = c * cosine - (a - b) / 2 * sine
        gap = (a - b) / 2 * cosine + c * sine
        signal = shared - weight * (noise[0, 1] * cosine - (noise[0, 0] - noise[1, 1]) / 2 * sine)
        misfit = (signal**2 / np.maximum(((a + b) / 2) ** 2 - gap**2, 1e-30)).sum(axis=0)
        chi_square = len(blocks) * (misfit / (misfit.min() + 1e-30) - 1)
        contrast = max(float(chi_square.max()), 1e-9)
        beyond_chance = np.clip(
            contrast - 6 * np.sqrt(2 * len(blocks)) - 0.2 * len(blocks), 0, _MOST_CONTRAST
        )
        return np.asarray(chi_square * beyond_chance / contrast)

    def _physics(self, directions: Floats, with_model: bool) -> Floats:
        patterns = self._loadings @ directions
        patterns *= np.sign((patterns**3).sum(axis=0))
        floor = self._errors**2 + (_PATTERN_ERROR * np.abs(patterns).max(axis=0)) ** 2
        cost = (np.minimum(patterns, 0) ** 2 / floor).sum(axis=0)
        if with_model and self._buses.size:
            patterns = patterns[self._modelled]
            weights = 1 / (floor[self._modelled] + (_IMPEDANCE_ERROR * patterns) ** 2)
            fitted = ((weights * patterns).T @ self._buses) ** 2 / (weights.T @ self._buses**2)
            cost = cost + (weights * patterns**2).sum(axis=0) - fitted.max(axis=1)
        return np.asarray(cost)


def _covariances(blocks: Sums) -> Floats:
    """Blocks x patterns x patterns, scaled like the whole; empty blocks are left out."""
    products = (blocks @ blocks.conj().transpose(0, 2, 1)).real.astype(float)
    sizes = np.trace(products, axis1=1, axis2=2)
    products = products[sizes > 1e-3 * sizes.mean()]
    return np.asarray(products / np.trace(products, axis1=1, axis2=2).mean() * blocks.shape[1])


def _likely_buses(transfer: Sums, loadings: Floats) -> Floats:
    """The model's patterns that lie nearest to the space of the measured ones."""
    patterns = np.hstack([(transfer * np.exp(-1j * angle)).real for angle in _POWER_ANGLES])
    sizes = np.linalg.norm(patterns, axis=0)
    patterns = patterns[:, sizes > 0] / sizes[sizes > 0]
    within = np.linalg.norm(np.linalg.qr(loadings)[0].T @ patterns, axis=0)
    return np.asarray(patterns[:, np.argsort(-within)[: _BUSES_PER_PATTERN * loadings.shape[1]]])
