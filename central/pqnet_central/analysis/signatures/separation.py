"""From the space of the common patterns to single sources: by their signals, or else by the network."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pqnet_central.analysis.signatures.bus_patterns import Misfit, is_one_bus
from pqnet_central.analysis.signatures.diagonalisation import (
    ALLOWED,
    ANGLES,
    MOST_BACKGROUND,
    NEARLY_PARALLEL,
    UNTURNED,
    Blocks,
    Frame,
    diagonalise,
)
from pqnet_central.analysis.signatures.rotation import ranges, rotate
from pqnet_central.analysis.signatures.series import RMS_AT_PST_ONE, Floats, Mask, Sums, level

# Pst at a pattern's loudest point: too faint to matter, and perhaps a source.
_FAINT, _LOUD = 0.05, 0.22
# A pattern under this part of a like one may be that source's own: a furnace's active power.
_OWN_PATTERN = 0.1
_SURELY_A_SOURCE = 0.1  # the most background in a pattern that only its size shows to be a source's
_MOST_DIFFERENCES = 2  # faint patterns that are tried as the difference between two close sources
_ANGLE_ERROR = 0.02  # radians: a standard error that more data does not lower
_UNEVEN = 0.15  # the correlation that a real background gives two patterns, where the model's gives none
_SETTLED = 0.03  # radians: from this standard error on, the network is asked too


class Separated(NamedTuple):
    """The `rotation` of the loadings, and which of the turned patterns are `loud` enough to be sources.

    The rest is points x patterns: the standard `error` of a turned loading, and by how much its square could
    be `less` and `more` where the signals have not settled how it is parted from another.
    """

    rotation: Floats
    loud: Mask
    error: Floats
    less: Floats
    more: Floats


def separate(
    loadings: Floats, background: Floats, blocks: Sequence[Blocks], errors: Floats, transfer: Sums | None
) -> Separated:
    """`loadings` are relative RMS values with the standard `errors` of each point's.

    `background` is as in `Frame`. `blocks` are the intervals, then the bands.
    """
    by_interval, rank = blocks[0].total.sum(axis=2), loadings.shape[1]

    def loud_ones(rotation: Floats) -> Mask:
        sizes = np.einsum("ik,jk,ijt->kt", rotation, rotation, by_interval, optimize=True)
        return np.asarray([level(each) for each in sizes] * np.abs(loadings @ rotation).max(axis=0) > _LOUD)

    start = np.linalg.eigh(background)[1]
    frame = Frame(loadings, blocks, background).along(start)
    rotation = start @ diagonalise(frame, _FAINT * RMS_AT_PST_ONE)
    turned, loud = frame.patterns, loud_ones(rotation)
    by_background = np.argsort(np.einsum("ik,ij,jk->k", rotation, background, rotation))
    candidate = loud | np.isin(np.arange(rank), by_background[~loud[by_background]][:_MOST_DIFFERENCES])
    angles, unsettled = np.zeros((rank, rank)), np.zeros((rank, rank), bool)
    leeway = np.zeros((2, *turned.shape))
    for pair in (each for each in combinations(range(rank), 2) if loud[list(each)].any()):
        cost, axes = frame.misfit(*pair), frame.axes(*pair)
        spread = float(np.sqrt(np.average(ANGLES**2, weights=np.exp(-cost / 2))))
        is_small, parted = axes.ratio <= _OWN_PATTERN, cost[axes.place] > ALLOWED
        are_two = (loud[list(pair)].all() and axes.ratio > NEARLY_PARALLEL) or (
            candidate[list(pair)].all()
            and axes.background < (MOST_BACKGROUND if parted else _SURELY_A_SOURCE)
            and not frame.is_filtered(*pair)
            and not (is_small and not parted and is_one_bus(turned[:, pair], transfer))
        )
        if are_two and spread > _SETTLED:
            unsettled[pair] = True
        elif (by_band := frame.misfit(*pair, slice(1, None)))[UNTURNED] > ALLOWED:
            # The spectra suggest a second source, though not clearly enough to name it.
            leeway[..., pair] += ranges(turned[:, pair], by_band <= ALLOWED) ** 2
        else:
            by_axes = min(axes.ratio / 2, _UNEVEN * (axes.least / axes.background) ** 0.5)
            angles[pair] = np.hypot(min(spread, max(by_axes, _SETTLED)), _ANGLE_ERROR)
    error = np.sqrt(turned**2 @ (angles + angles.T) ** 2)
    count, labels = connected_components(unsettled, directed=False)
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        if len(own) > 1:
            error[:, own] = error[:, own].max(axis=1, keepdims=True)
            misfit = Misfit(turned[:, own], np.hypot(errors, error[:, own[0]]), transfer)
            further, by_network = rotate(frame.along(np.eye(rank)[:, own]), misfit)
            leeway[..., own] = leeway[..., own].max(axis=2, keepdims=True) + by_network**2
            rotation[:, own] = rotation[:, own] @ further
    return Separated(rotation, loud_ones(rotation), error, *np.sqrt(leeway))
