"""Parting sources whose signals leave a choice, by what the network allows.

Pairs of patterns are turned in turn (Jacobi's method), until each fits a bus. What stays open is a range.
"""

from itertools import combinations

import numpy as np

from pqnet_central.analysis.signatures.bus_patterns import Misfit
from pqnet_central.analysis.signatures.diagonalisation import ALLOWED, ANGLES, UNTURNED, Frame
from pqnet_central.analysis.signatures.series import Floats, Mask

_COSINES, _SINES = np.cos(ANGLES), np.sin(ANGLES)
_SWEEPS, _STARTS, _MOST_FOR_STARTS = 6, 5, 6
_NEARLY = 2  # steps of the angle
_LIKELY = 0.2  # of the greatest likelihood


def rotate(frame: Frame, misfit: Misfit) -> tuple[Floats, Floats]:
    """The rotation, and by how much each squared loading could then be less and more."""
    rank = frame.patterns.shape[1]
    pairs = [list(each) for each in combinations(range(rank), 2)]

    def cost_of(pair: Floats) -> Floats:
        by_network = np.sum([misfit.of(directions) for directions in _turned(pair)], axis=0)
        # A poor fit shows that the model's errors are larger than assumed.
        by_network /= max(1, np.min(by_network) / (2 * misfit.points))
        return np.asarray(by_network + frame.along(pair).misfit(0, 1))

    def descended(rotation: Floats) -> Floats:
        for _ in range(_SWEEPS):
            moved = False
            for pair in pairs:
                at = _likeliest(cost_of(rotation[:, pair]))
                rotation[:, pair] = _turned(rotation[:, pair])[..., at].T
                moved = moved or abs(at - UNTURNED) > _NEARLY
            if not moved:
                break
        return rotation

    def total(rotation: Floats) -> float:
        by_signals = sum(frame.along(rotation[:, pair]).misfit(0, 1)[UNTURNED] for pair in pairs)
        return float(misfit.of(rotation).sum() + by_signals)

    random, further = np.random.default_rng(0), _STARTS - 1 if 2 < rank <= _MOST_FOR_STARTS else 0
    starts = [np.eye(rank), *(np.linalg.qr(random.standard_normal((rank, rank)))[0] for _ in range(further))]
    best, leeway = min(map(descended, starts), key=total), np.zeros((2, *frame.patterns.shape))
    for pair in pairs:
        cost = cost_of(best[:, pair])
        leeway[..., pair] += ranges(frame.patterns @ best[:, pair], cost <= cost[UNTURNED] + ALLOWED) ** 2
    return best, np.sqrt(leeway)


def ranges(pair: Floats, allowed: Mask) -> Floats:
    """How much less and more two patterns' squares can be at the `allowed` angles: 2 x points x 2."""
    nearly = np.convolve(allowed, np.ones(2 * _NEARLY + 1), "same") > 0
    changes = (_turned(pair)[..., nearly] ** 2).T - pair**2
    return np.abs([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)])


def _likeliest(cost: Floats) -> int:
    """The middle of a flat stretch, and not one of its ends."""
    likelihood = np.exp((cost.min() - cost) / 2)
    at = int(np.abs(ANGLES - np.angle(likelihood @ np.exp(4j * ANGLES)) / 4).argmin())
    return at if likelihood[at] > _LIKELY else int(cost.argmin())


def _turned(pair: Floats) -> Floats:
    """Two columns at every angle: 2 x rows x angles."""
    first, second = pair[:, :1], pair[:, 1:]
    return np.stack([first * _COSINES + second * _SINES, second * _COSINES - first * _SINES])
