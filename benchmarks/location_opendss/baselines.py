"""Two simple ways to name the sources' buses. Unlike pqnet, both are told how many sources there are."""

import numpy as np

from pqnet_central.analysis.location.grid import Grid, Monitors

_SWEEPS = 150


def highest_pst(case):
    """The buses of the monitors with the highest 95 % value of Pst."""
    pst95 = np.nanquantile(np.fmax.reduce(case.pst, axis=2), 0.95, axis=1)
    return [case.network.points[row].bus for row in np.argsort(-pst95)[: len(case.sources)]]


def least_squares(case):
    """Factorise Pst squared without negative terms; name the bus whose |Z| fits each pattern best."""
    squares = case.observations.pst**2
    squares = np.where(np.isnan(squares), np.nanmedian(squares, axis=1, keepdims=True), squares)
    squares = np.maximum(squares - np.quantile(squares, 0.05, axis=1, keepdims=True), 0)
    # Without this scale the loudest point would take every factor.
    scale = np.sqrt(squares.mean(axis=1, keepdims=True))
    patterns = np.sqrt(_patterns(squares / scale, len(case.sources)) * scale)
    grid = Grid(case.network)
    reach = np.abs(Monitors(grid, case.network.points).transfer)
    return [grid.names[bus] for bus in (patterns.T @ (reach / np.linalg.norm(reach, axis=0))).argmax(axis=1)]


def _patterns(values, count):
    """By hierarchical alternating least squares, from a seeded start."""
    random = np.random.default_rng(0)
    patterns, activity = random.random((len(values), count)), random.random((count, values.shape[1]))
    for _ in range(_SWEEPS):
        for fixed, free, target in ((patterns, activity, values), (activity.T, patterns.T, values.T)):
            gram, pull = fixed.T @ fixed, fixed.T @ target
            for k in range(count):
                free[k] = np.maximum(free[k] + (pull[k] - gram[k] @ free) / gram[k, k], 1e-9)
    return patterns
