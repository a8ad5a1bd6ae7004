"""How much of each common pattern may be background: many small loads all over the network.

Two close sources differ by a small pattern, no larger than the background's. But it has a kink where they
lie, which small loads hardly make. So patterns are sized against the covariance that a load on every bus
gives, as generalised eigenvalues. The background's are then about equal, and each source adds a large one.
"""

import numpy as np
from scipy.linalg import cholesky, eigvalsh, solve_triangular

from pqnet_central.analysis.signatures.bus_patterns import bus_patterns, telling_points
from pqnet_central.analysis.signatures.series import Floats, Sums

_UNMODELLED = 1e-3  # of the background's variance at a point
_ALIKE = 4.0  # an error that many points have in common weighs more than one of each point's own
_MOST_POINTS = 300
_PLATEAU = 9.0  # times the least eigenvalue: those up to here give the background's level


def background_of(loadings: Floats, local: Floats, unsure: Floats, transfer: Sums | None) -> Floats:
    """The covariance that it gives the patterns' signals, whose whole covariance is the identity.

    `local` is each point's own variance, and `unsure` the variance of errors that it may share with others.
    Without `transfer` impedances, the background is taken to be as strong in every direction.
    """
    rows = telling_points(loadings, _MOST_POINTS)
    loadings, local, unsure, spread = loadings[rows], local[rows], unsure[rows], np.eye(len(rows))
    if transfer is not None and transfer[rows].any():
        spread = np.sum([loads @ loads.T for loads in bus_patterns(transfer[rows]).real], axis=0)
        own = np.diag(spread)
        spread += np.diag(np.where(own > 0, _UNMODELLED * own, own.mean()))
    whitened = solve_triangular(
        cholesky(spread, lower=True), np.hstack([loadings, np.diag(local**0.5)]), lower=True
    )
    rank = loadings.shape[1]
    sizes, least = eigvalsh(whitened[:, :rank].T @ whitened[:, :rank]), eigvalsh(whitened @ whitened.T)[0]
    faint = sizes[sizes < _PLATEAU * least]
    level = np.median(faint) if len(faint) else least
    over = loadings.T @ np.linalg.solve(level * spread + np.diag(_ALIKE * unsure), loadings)
    sizes, axes = np.linalg.eigh(over)
    return np.asarray(axes / np.maximum(sizes, 1) @ axes.T)
