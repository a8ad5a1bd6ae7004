"""Where to put the buses of a diagram. Buses are numbered from 0, and links are pairs of those numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy  # loads its subpackages on first use
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_PIVOTS = 40
_RELAXATIONS = 60


def adjacency(count: int, links: list[tuple[int, int]]) -> csr_array:
    ends = np.array(links, dtype=np.int32).reshape(-1, 2)
    graph = scipy.sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return ((graph + graph.T) > 0).astype(float)


def hops(graph: csr_array, origins: list[int]) -> Floats:
    """Branches between each bus and the nearest origin; infinite on another island."""
    return np.asarray(scipy.sparse.csgraph.dijkstra(graph, indices=origins, unweighted=True, min_only=True))


def tiers(graph: csr_array, rank: Floats) -> list[list[int]]:
    """Rows for a one-line diagram: each island hangs from its bus of highest `rank`.

    Every link then joins one row to itself or to the next. Rows are ordered so that few links cross.
    """
    count, island = scipy.sparse.csgraph.connected_components(graph)
    roots = [int(np.argmax(np.where(island == each, rank, -np.inf))) for each in range(count)]
    depth = hops(graph, roots).astype(int)
    rows = [np.flatnonzero(depth == level).tolist() for level in range(depth.max() + 1)]
    linked = graph.toarray() > 0
    place = np.zeros(len(rank))
    down, up = [(row, -1) for row in range(len(rows))], [(row, 1) for row in reversed(range(len(rows)))]
    for row, side in down + up + down + up + down:
        pulls = {}
        for bus in rows[row]:
            beside = linked[bus] & (depth == row + side)
            pulls[bus] = place[beside].mean() if beside.any() else place[bus]
        rows[row].sort(key=lambda bus, pulls=pulls: (island[bus], pulls[bus]))  # type: ignore[misc]
        place[rows[row]] = (np.arange(len(rows[row])) + 0.5) / len(rows[row])
    return rows


def spread(graph: csr_array) -> Floats:
    """Positions whose distances follow the number of branches between buses, in linear time.

    Scaling from a few pivot buses gives the outline; stress against them and near neighbours opens it out.
    """
    count = graph.shape[0]
    pivots, distance = _pivot_distances(graph)
    squared = distance**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    _, vectors = np.linalg.eigh(centred @ centred.T)
    across, up = (centred.T @ vectors[:, column] for column in (-1, -min(2, len(pivots))))
    place = (across + 1j * up) * distance.max() / (np.ptp(across) or 1)
    place += 0.3 * np.exp(2.4j * np.arange(count))  # separates buses equally far from all pivots

    near = scipy.sparse.triu(graph + graph @ graph, k=1).tocoo()
    length = np.where(graph[near.row, near.col] > 0, 1.0, 2.0) if near.nnz else np.zeros(0)
    moved = np.concatenate([near.row, near.col, np.tile(np.arange(count), len(pivots))])
    anchor = np.concatenate([near.col, near.row, np.repeat(pivots, count)])
    wanted = np.concatenate([length, length, distance.ravel()])
    weight = np.where(wanted > 0, 1 / np.maximum(wanted, 1) ** 2, 1e-9)
    weight[2 * near.nnz :] *= np.sqrt(count / len(pivots))  # a pivot stands for the buses around it
    total = np.bincount(moved, weight, count)
    for _ in range(_RELAXATIONS):
        apart = place[moved] - place[anchor]
        target = weight * (place[anchor] + apart * (wanted / np.maximum(np.abs(apart), 1e-9)))
        place = (np.bincount(moved, target.real, count) + 1j * np.bincount(moved, target.imag, count)) / total
    return np.column_stack([place.real, place.imag])


def _pivot_distances(graph: csr_array) -> tuple[list[int], Floats]:
    pivots = [0]
    rows = [hops(graph, pivots)]
    while len(pivots) < min(_PIVOTS, graph.shape[0]):
        pivots.append(int(np.argmax(np.min(rows, axis=0))))
        rows.append(hops(graph, pivots[-1:]))
    distance = np.array(rows)
    joined = np.isfinite(distance)
    return pivots, np.where(joined, distance, 0.7 * distance[joined].max() + 2)


def projected(latitude: Floats, longitude: Floats, graph: csr_array) -> Floats:
    """Map positions. A bus with no coordinates goes to the nearest bus that has them, or to the middle."""
    known = np.flatnonzero(np.isfinite(latitude) & np.isfinite(longitude))
    place = np.column_stack([longitude * np.cos(np.radians(latitude[known].mean())), latitude])
    _, _, nearest = scipy.sparse.csgraph.dijkstra(
        graph, indices=known, unweighted=True, min_only=True, return_predecessors=True
    )
    middle = place[known].mean(axis=0)
    return np.asarray(np.where(nearest[:, None] >= 0, place[np.maximum(nearest, 0)], middle))
