"""The network's topology and, where they are all known, its transfer impedances."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, Mask
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network, Point

NO_BUS = -1
_COUPLER = 1e-6j  # per unit: a branch declared with no impedance at all
_OWN_BUS_WEIGHT = 1.5  # against 1 for a bus beside it; tuned
_BUSES_PER_SOLVE = 256  # bounds the memory


class Grid:
    """Buses are numbered in the network's order.

    An island is `modelled` when it has an infeed and every branch in it has an impedance; elsewhere all
    transfer impedances are 0. `elements` are the modelled branches followed by the infeeds.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.names = [bus.id for bus in network.buses]
        self.number = {name: number for number, name in enumerate(self.names)}
        self.ends = {b.id: (self.number[b.from_bus], self.number[b.to_bus]) for b in network.branches}
        self.links: list[list[tuple[str, int]]] = [[] for _ in self.names]
        for branch, (a, b) in self.ends.items():
            self.links[a].append((branch, b))
            self.links[b].append((branch, a))
        self.fed = {self.number[infeed.bus] for infeed in network.infeeds}
        self.modelled = self._modelled_buses()
        self.branch_admittance = {
            b.id: 1 / (complex(b.r_pu or 0, b.x_pu or 0) or _COUPLER)
            for b in network.branches
            if self.modelled[self.number[b.from_bus]]
        }
        self.elements, self.admittance = self._elements()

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

    @cached_property
    def own_impedance(self) -> Complexes:
        """The diagonal of the bus impedance matrix."""
        chunks = np.array_split(np.arange(len(self.names)), len(self.names) // _BUSES_PER_SOLVE + 1)
        return np.concatenate([self.impedances(buses)[np.arange(len(buses)), buses] for buses in chunks])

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
        nodal = self.elements.T @ sparse.diags_array(self.admittance) @ self.elements
        try:
            return splu((nodal + sparse.diags_array(1.0 * ~self.modelled)).tocsc())
        except RuntimeError:
            raise InputError(
                "the network's impedances cancel each other; check those that are negative"
            ) from None

    def _modelled_buses(self) -> Mask:
        a, b = np.array(list(self.ends.values()), dtype=int).reshape(-1, 2).T
        graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(len(self.names),) * 2)
        island = connected_components(graph, directed=False)[1]
        unknown = [self.ends[b.id][0] for b in self.network.branches if b.r_pu is None and b.x_pu is None]
        return np.isin(island, island[list(self.fed)]) & ~np.isin(island, island[unknown])

    def _elements(self) -> tuple[sparse.csr_array, Complexes]:
        """The incidence matrix (elements x buses) and each element's admittance."""
        infeeds = [infeed for infeed in self.network.infeeds if self.modelled[self.number[infeed.bus]]]
        incidence = sparse.lil_array((len(self.branch_admittance) + len(infeeds), len(self.names)))
        for row, branch in enumerate(self.branch_admittance):
            incidence[row, self.ends[branch][0]], incidence[row, self.ends[branch][1]] = 1, -1
        for row, infeed in enumerate(infeeds, len(self.branch_admittance)):
            incidence[row, self.number[infeed.bus]] = 1
        admittance = [*self.branch_admittance.values(), *(1 / complex(i.r_pu, i.x_pu) for i in infeeds)]
        return incidence.tocsr(), np.array(admittance, dtype=complex)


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
        admittance = self.grid.branch_admittance[str(self.points[row].branch)]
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
