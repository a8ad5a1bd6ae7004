"""Two first guesses at the cone of `cone.py`."""

import numpy as np
from scipy.linalg import qr

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.subspace import Subspace, regress


def first_guesses(fit: Subspace) -> tuple[list[Floats], Floats]:
    """The edges by each of the two guesses, and the tip, where every point is nearest to quiet."""
    quiet = np.quantile(fit.level, 0.05, axis=1)[:, None]
    tip, _ = regress(fit.basis, quiet - fit.offset[:, None], 1 / (quiet + fit.wander[:, None]) ** 2)
    free, covariance, _ = fit.readings.project(fit.basis, fit.offset, fit.weights)
    rays = free - tip
    guesses = [_extreme_intervals(fit, rays, covariance), _extreme_points(fit, rays)]
    return guesses, fit.offset + (fit.basis @ tip)[:, 0]


def _extreme_points(fit: Subspace, rays: Floats) -> Floats:
    """Right if each source has a point that hardly sees the others. Those are found by pivoting."""
    size = np.abs(fit.basis @ rays).mean(axis=1) + 2 * fit.readings.faint[:, 0]
    whitened = fit.basis @ np.linalg.qr(rays.T).R.T
    own_points = qr((whitened / size[:, None]).T, mode="r", pivoting=True)[1][: fit.rank]
    return fit.basis @ np.linalg.pinv(fit.basis[own_points])


def _extreme_intervals(fit: Subspace, rays: Floats, covariance: Floats) -> Floats:
    """Right if each source sometimes works alone. Those intervals are found by successive projection."""
    size = np.abs(fit.basis @ rays).sum(axis=0) + 5 * fit.wander.sum()
    doubt = np.einsum("tkl,kl->t", covariance, np.linalg.pinv((rays / size) @ (rays / size).T)) / size**2
    trusted = doubt <= 3 * np.quantile(doubt, 0.75)
    rays = (rays / size)[:, trusted]
    whitened = np.linalg.svd(rays, full_matrices=False)[2]
    few = max(1, len(whitened.T) // 100)
    edges = []
    for _ in range(fit.rank):
        farthest = np.argsort(-np.linalg.norm(whitened, axis=0))[few // 2]
        alike = np.argsort(-(whitened[:, farthest] @ whitened))[:few]
        edges.append(rays[:, alike].mean(axis=1))
        direction = whitened[:, alike].mean(axis=1)
        whitened = whitened - np.outer(direction, ratio(direction @ whitened, direction @ direction))
    patterns: Floats = fit.basis @ np.column_stack(edges)
    return patterns
