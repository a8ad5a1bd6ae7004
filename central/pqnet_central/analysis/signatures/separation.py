"""From the space of the common patterns to single sources: by their signals, or else by the network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pqnet_central.analysis.signatures.diagonalisation import Blocks, Diagonalised, diagonalise
from pqnet_central.analysis.signatures.rotation import rotate
from pqnet_central.analysis.signatures.series import RMS_AT_PST_ONE, Floats, Mask, Sums, level, power

# Pst at a pattern's loudest point: too faint to matter, perhaps the difference between two close sources,
# and perhaps a source.
_FAINT, _DIFFERENCE, _LOUD = 0.05, 0.08, 0.22
# A pattern under this part of a like one may be that source's own: a furnace's active power.
_SECOND_SOURCE = 0.1
_OPPOSITE = 0.2  # of a pattern's peak
_ANGLE_ERROR = 0.02  # radians: a standard error that more data does not lower
_MISLED = 0.15  # radians: a pair that the background could have turned further counts as undecided


class Separated(NamedTuple):
    """The `rotation` of the loadings, and which of the turned patterns are `loud` enough to be sources.

    The rest is points x patterns: the standard `error` of a turned loading, and by how much its square could
    be `less` and `more` where only the network has parted it from another.
    """

    rotation: Floats
    loud: Mask
    error: Floats
    less: Floats
    more: Floats


def separate(
    loadings: Floats, signals: Sums, blocks: Sequence[Blocks], errors: Floats, transfer: Sums | None
) -> Separated:
    """`loadings` are relative RMS values with the standard `errors` of each point's; `signals` are theirs."""

    def levels(rotation: Floats) -> Floats:
        sizes = power(np.tensordot(rotation.T.astype(np.float32), signals, 1)).sum(axis=1)
        return np.asarray([level(each) for each in sizes] * np.abs(loadings @ rotation).max(axis=0))

    found = diagonalise(loadings, blocks, _FAINT * RMS_AT_PST_ONE)
    rotation, turned, pst = found.rotation, loadings @ found.rotation, levels(found.rotation)
    angles, alike = _pairs(turned, pst, found)
    error, less, more = np.sqrt(turned**2 @ angles**2), np.zeros(turned.shape), np.zeros(turned.shape)
    count, labels = connected_components(alike, directed=False)
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        if len(own) > 1:
            error[:, own] = error[:, own].max(axis=1, keepdims=True)
            noise = np.hypot(errors, error[:, own[0]])
            further, less[:, own], more[:, own] = rotate(turned[:, own], noise, transfer)
            rotation[:, own] = rotation[:, own] @ further
    return Separated(rotation, levels(rotation) > _LOUD, error, less, more)


def _pairs(turned: Floats, pst: Floats, found: Diagonalised) -> tuple[Floats, Mask]:
    """The standard error of each pair's angle, and the pairs of sources that their signals cannot part.

    Two close sources differ by a small pattern, much of which may be background. Its activity and spectrum
    then pass for a difference between the two.
    """
    gram, loud = turned.T @ turned, pst > _LOUD
    own, other = np.diag(gram)[:, None], np.diag(gram)
    major, minor = ((own + other) / 2 + sign * np.hypot((own - other) / 2, gram) for sign in (1, -1))
    minor = np.maximum(minor, 1e-9 * major)
    ratio = np.sqrt(minor / major)
    background = np.minimum(other[~loud].max(initial=0) / minor, 1) * np.outer(loud, loud)
    misled = background / 4 / np.maximum(found.contrast, 1e-6) > _MISLED
    undecided = np.isnan(found.angle_errors)
    alike = (undecided | misled & (background < 1 / 2)) & (ratio > _SECOND_SOURCE)
    # A pattern of both signs is no source, but the difference between two.
    for mixed in np.flatnonzero(loud & (_opposite_part(turned) > _OPPOSITE)):
        partners = np.flatnonzero(loud & (ratio[mixed] > _SECOND_SOURCE))
        if len(partners):
            partner = partners[found.contrast[mixed, partners].argmin()]
            alike[mixed, partner] = alike[partner, mixed] = True
    alike &= np.outer(loud, pst > _DIFFERENCE) | np.outer(pst > _DIFFERENCE, loud)
    angles = np.where(undecided, ratio / 2, np.hypot(found.angle_errors, _ANGLE_ERROR))
    angles = np.where(alike, 0, np.hypot(angles, background / 5))
    np.fill_diagonal(angles, 0)
    return angles, alike


def _opposite_part(patterns: Floats) -> Floats:
    highest, lowest = patterns.max(axis=0), patterns.min(axis=0)
    return np.asarray(np.minimum(highest, -lowest) / np.maximum(highest, -lowest))
