"""The network's topology and, where they are all known, its transfer impedances."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, Mask
from pqnet_central.analysis.location.laterals import false_ties
from pqnet_schema.errors import InputError
from pqnet_schema.network import Branch, Network, Point, Switching

NO_BUS = -1
_COUPLER = 1e-6j  # per unit: a branch declared with no impedance at all
_OWN_BUS_WEIGHT = 1.5  # against 1 for a bus beside it; tuned
_BUSES_PER_SOLVE = 256  # bounds the memory


def incidence(ends: Sequence[tuple[int, int]], buses: int) -> sparse.csr_array:
    """Elements x buses: 1 at an element's first end and -1 at its second, unless that is NO_BUS (earth)."""
    columns = np.array(ends, dtype=int).reshape(-1, 2)
    rows, side = np.nonzero(columns != NO_BUS)
    return sparse.csr_array((1.0 - 2 * side, (rows, columns[rows, side])), shape=(len(columns), buses))


def factorised(elements: sparse.csr_array, admittance: Complexes, unused: Mask) -> SuperLU:
    """Of the nodal admittance matrix; `unused` buses are earthed to keep it regular."""
    nodal = elements.T @ sparse.diags_array(admittance) @ elements
    try:
        return splu((nodal + sparse.diags_array(1.0 * unused)).tocsc())
    except RuntimeError:
        raise InputError(
            "the network's impedances cancel each other; check those that are negative"
        ) from None


class Grid:
    """The network in one switching state. Buses are numbered in the network's order.

    An island is `modelled` when it has an infeed and every branch in it has an impedance; elsewhere all
    transfer impedances are 0. `elements` are the modelled branches followed by the modelled `infeeds`.
    """

    def __init__(self, network: Network, states: Collection[Switching] = ()) -> None:
        self.network, self.states = network, tuple(states)
        self.names = [bus.id for bus in network.buses]
        self.kv = np.array([bus.kv for bus in network.buses])
        self.number = {name: number for number, name in enumerate(self.names)}
        self.ends = {b.id: (self.number[b.from_bus], self.number[b.to_bus]) for b in network.branches}
        opened = {b.id for b in network.branches if b.normally_open}
        opened = opened.difference(*(s.closed for s in states)).union(*(s.opened for s in states))
        self.branches = [b for b in network.branches if b.id not in opened]
        self.links: list[list[tuple[str, int]]] = [[] for _ in self.names]
        for branch in self.branches:
            a, b = self.ends[branch.id]
            self.links[a].append((branch.id, b))
            self.links[b].append((branch.id, a))
        infeeds = [i for i in network.infeeds if not any(i.bus in s.infeeds_off for s in states)]
        self.fed = {self.number[infeed.bus] for infeed in infeeds}
        self.modelled = self._modelled_buses()
        self.infeeds = [infeed for infeed in infeeds if self.modelled[self.number[infeed.bus]]]
        self.infeed_factor = math.prod(state.infeed_factor for state in states)
        ties = false_ties(self.branches, {infeed.bus for infeed in infeeds})
        self.branch_admittance = {
            b.id: 1 / (complex(b.r_pu or 0, b.x_pu or 0) or _COUPLER)
            for b in self.branches
            if self.modelled[self.number[b.from_bus]] and b.id not in ties
        }
        ends = [self.ends[branch] for branch in self.branch_admittance]
        self.elements = incidence(
            [*ends, *((self.number[i.bus], NO_BUS) for i in self.infeeds)], len(self.kv)
        )
        of_infeeds = [1 / (complex(i.r_pu, i.x_pu) * self.infeed_factor) for i in self.infeeds]
        self.admittance = np.array([*self.branch_admittance.values(), *of_infeeds], dtype=complex)

    def bus_of(self, point: Point) -> int:
        return self.number.get(point.bus or "", NO_BUS)

    def far_bus_of(self, point: Point) -> int:
        """The other end of the branch that a point measures."""
        if point.branch not in self.ends:
            return NO_BUS
        a, b = self.ends[point.branch]
        return b if a == self.bus_of(point) else a

    def is_modelled(self, bus: int) -> bool:
        return bus != NO_BUS and bool(self.modelled[bus])

    def impedances(self, buses: Indices) -> Complexes:
        """Rows of the bus impedance matrix, which is symmetric; all 0 for NO_BUS."""
        unit = np.zeros((len(self.names), len(buses)), complex)
        known = np.flatnonzero([self.is_modelled(bus) for bus in buses])
        if len(known) == 0:
            return unit.T
        unit[buses[known], known] = 1
        rows: Complexes = self._factors.solve(unit).T
        return rows

    def voltages(self, currents: Complexes) -> Complexes:
        """At every bus, for each row of currents into the buses."""
        voltages: Complexes = self._factors.solve(np.asarray(currents, dtype=complex).T).T
        return voltages

    @cached_property
    def own_impedance(self) -> Complexes:
        """The diagonal of the bus impedance matrix."""
        return self._across(sparse.eye_array(len(self.names), format="csr")) * self.modelled

    @cached_property
    def element_impedance(self) -> Complexes:
        """The impedance of the whole network, seen between the two ends of each element."""
        return self._across(self.elements)

    def _across(self, ends: sparse.csr_array) -> Complexes:
        chunks = (ends[k : k + _BUSES_PER_SOLVE].toarray() for k in range(0, ends.shape[0], _BUSES_PER_SOLVE))
        return np.concatenate([np.zeros(0, complex), *((self.voltages(x) * x).sum(axis=1) for x in chunks)])

    def islands(self, branches: Iterable[Branch]) -> Indices:
        """A label for each bus, shared by the buses that these branches join."""
        joined = incidence([self.ends[branch.id] for branch in branches], len(self.names))
        labels: Indices = connected_components(joined.T @ joined, directed=False)[1]
        return labels

    def region(self, starts: Iterable[int], boundary: Collection[int]) -> set[int]:
        """The buses reached from `starts` without entering one of `boundary`."""
        reached = set(starts)
        frontier = list(reached)
        while frontier:
            new = {far for _, far in self.links[frontier.pop()] if far not in reached and far not in boundary}
            reached |= new
            frontier += new
        return reached

    @cached_property
    def _factors(self) -> SuperLU:
        return factorised(self.elements, self.admittance, ~self.modelled)

    def _modelled_buses(self) -> Mask:
        island = self.islands(self.branches)
        unknown = [self.ends[b.id][0] for b in self.branches if b.r_pu is None and b.x_pu is None]
        return np.isin(island, island[list(self.fed)]) & ~np.isin(island, island[unknown])


class Monitors:
    """The points in use. `transfer[j, k]` is the transfer impedance from bus k to point j, per unit."""

    def __init__(self, grid: Grid, points: Iterable[Point]) -> None:
        self.grid = grid
        self.points = list(points)
        self.buses = np.array([grid.bus_of(point) for point in self.points], dtype=np.intp)
        self.far_buses = np.array([grid.far_bus_of(point) for point in self.points], dtype=np.intp)
        self.modelled = np.array([grid.is_modelled(bus) for bus in self.buses], dtype=bool)
        self.transfer = grid.impedances(self.buses)

    def own_impedance(self, row: int) -> complex:
        """The driving-point (short-circuit) impedance at a point's bus, per unit."""
        return complex(self.transfer[row, self.buses[row]])

    def branch_shares(self, row: int) -> Floats:
        """For a source at each bus, the flicker share that this branch point would read.

        It is positive when the source's current leaves through the branch, negative when it arrives by it.
        """
        near, far = self.transfer[row], self.grid.impedances(self.far_buses[[row]])[0]
        rise = np.divide(far - near, near, out=np.zeros_like(near), where=np.abs(near) > 1e-30)
        admittance = self.grid.branch_admittance.get(str(self.points[row].branch), 0)
        shares: Floats = (self.own_impedance(row) * admittance * rise).real
        return shares

    def zone_scores(self, rows: Iterable[int], strongest: int) -> Floats:
        """Without impedances: a weight for each bus around these points, highest at the `strongest` one."""
        scores = np.zeros(len(self.grid.names))
        scores[list(self.unmonitored_zone(rows))] = 1
        if self.buses[strongest] != NO_BUS:
            scores[self.buses[strongest]] = _OWN_BUS_WEIGHT
        return scores

    def unmonitored_zone(self, rows: Iterable[int]) -> set[int]:
        """These points' buses, and the buses without a monitor that adjoin them."""
        starts = {int(self.buses[row]) for row in rows} - {NO_BUS}
        return self.grid.region(starts, set(self.buses.tolist()))
