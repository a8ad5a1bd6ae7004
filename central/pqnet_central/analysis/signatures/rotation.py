"""Parting sources that have the same spectrum and the same activity, by what the network allows.

Each source lowers the voltage everywhere, so its pattern has one sign. And it fits the transfer impedances of
one bus. Pairs of patterns are turned in turn (Jacobi's method); what stays open becomes a range.
"""

from itertools import combinations

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Sums

# A quarter turn only exchanges two patterns.
_ANGLES = np.radians(np.arange(-45, 45, 1.0))
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)
_UNTURNED = len(_ANGLES) // 2
_SWEEPS, _STARTS, _MOST_FOR_STARTS = 6, 5, 6
_ALLOWED = 6.0  # chi-square over the least, of the angles that are not ruled out
_IMPEDANCE_ERROR = 0.08  # of a transfer impedance in the model
_PATTERN_ERROR = 0.01  # of a pattern's peak, at every point
_POWER_ANGLES = np.radians([20, 45, 65, 85])  # of a source's fluctuating power
_MOST_POINTS, _BUSES_PER_PATTERN = 200, 120


def rotate(loadings: Floats, errors: Floats, transfer: Sums | None) -> tuple[Floats, Floats, Floats]:
    """The rotation, and by how much each squared loading could then be less and more.

    `loadings` are points x patterns, and `errors` the standard errors of each point's. `transfer` (points x
    buses) holds the model's transfer impedances; 0 for a point outside it.
    """
    misfit, rank = _Misfit(loadings, errors, transfer), loadings.shape[1]
    random, further = np.random.default_rng(0), _STARTS - 1 if 2 < rank <= _MOST_FOR_STARTS else 0
    starts = [np.eye(rank), *(np.linalg.qr(random.standard_normal((rank, rank)))[0] for _ in range(further))]
    best = min((_descend(misfit, start) for start in starts), key=lambda each: misfit.of(each).sum())
    less, more = np.zeros(loadings.shape), np.zeros(loadings.shape)
    for pair in map(list, combinations(range(rank), 2)):
        cost = misfit.of_pair(best[:, pair])
        # A poor fit shows that the model's errors are larger than assumed.
        allowed = cost <= cost[_UNTURNED] + _ALLOWED * max(1, cost[_UNTURNED] / misfit.freedom)
        allowed = np.convolve(allowed, np.ones(3), "same") > 0
        squares = np.einsum("pr,kra->kpa", loadings, _turned(best[:, pair])[..., allowed]) ** 2
        now = (loadings @ best[:, pair]) ** 2
        less[:, pair] += (now - squares.min(axis=2).T) ** 2
        more[:, pair] += (squares.max(axis=2).T - now) ** 2
    return best, np.sqrt(less), np.sqrt(more)


def bus_misfit(pattern: Floats, errors: Floats, transfer: Sums | None) -> float:
    """Chi-square for each point, against the bus that fits best; infinite without a model."""
    misfit = _Misfit(pattern[:, None], errors, transfer)
    return float(misfit.of(np.ones((1, 1)))[0] / misfit.modelled) if misfit.modelled else np.inf


def _descend(misfit: "_Misfit", rotation: Floats) -> Floats:
    for _ in range(_SWEEPS):
        moved = False
        for pair in map(list, combinations(range(len(rotation)), 2)):
            cost = misfit.of_pair(rotation[:, pair])
            # The middle of a flat stretch, and not one of its ends.
            likelihood = np.exp((cost.min() - cost) / 2)
            middle = np.angle(likelihood @ np.exp(4j * _ANGLES)) / 4
            at = int(np.abs(_ANGLES - middle).argmin())
            at = at if likelihood[at] > 0.5 else int(cost.argmin())
            rotation[:, pair] = _turned(rotation[:, pair])[..., at].T
            moved = moved or abs(at - _UNTURNED) > 1
        if not moved:
            break
    return rotation


def _turned(pair: Floats) -> Floats:
    """Two directions (as columns) at every angle: 2 x rank x angles."""
    first, second = pair[:, :1], pair[:, 1:]
    return np.stack([first * _COSINES + second * _SINES, second * _COSINES - first * _SINES])


class _Misfit:
    """Chi-square values of directions in the space of the patterns."""

    def __init__(self, loadings: Floats, errors: Floats, transfer: Sums | None) -> None:
        rows = np.argsort(-np.linalg.norm(loadings, axis=1) / (errors + 1e-30))[:_MOST_POINTS]
        self._loadings, self._errors, self.freedom = loadings[rows], errors[rows, None], 2 * len(rows)
        self._modelled = np.zeros(len(rows), bool)
        self._buses: Floats = np.zeros((0, 0))
        if transfer is not None:
            self._modelled = np.asarray(transfer[rows].any(axis=1))
            if self._modelled.sum() > loadings.shape[1]:
                self._buses = _likely_buses(transfer[rows][self._modelled], self._loadings[self._modelled])

    @property
    def modelled(self) -> int:
        """The number of points that are compared with the model."""
        return int(self._modelled.sum()) if self._buses.size else 0

    def of_pair(self, pair: Floats) -> Floats:
        """At every angle."""
        return np.asarray(sum(self.of(directions) for directions in _turned(pair)))

    def of(self, directions: Floats) -> Floats:
        patterns = self._loadings @ directions
        patterns *= np.sign((patterns**3).sum(axis=0))
        floor = self._errors**2 + (_PATTERN_ERROR * np.abs(patterns).max(axis=0)) ** 2
        cost = (np.minimum(patterns, 0) ** 2 / floor).sum(axis=0)
        if self._buses.size:
            patterns = patterns[self._modelled]
            weights = 1 / (floor[self._modelled] + (_IMPEDANCE_ERROR * patterns) ** 2)
            fitted = ((weights * patterns).T @ self._buses) ** 2 / (weights.T @ self._buses**2)
            cost = cost + (weights * patterns**2).sum(axis=0) - fitted.max(axis=1)
        return np.asarray(cost)


def _likely_buses(transfer: Sums, loadings: Floats) -> Floats:
    """The model's patterns that lie nearest to the space of the measured ones."""
    patterns = np.hstack([(transfer * np.exp(-1j * angle)).real for angle in _POWER_ANGLES])
    sizes = np.linalg.norm(patterns, axis=0)
    patterns = patterns[:, sizes > 0] / sizes[sizes > 0]
    within = np.linalg.norm(np.linalg.qr(loadings)[0].T @ patterns, axis=0)
    return np.asarray(patterns[:, np.argsort(-within)[: _BUSES_PER_PATTERN * loadings.shape[1]]])
