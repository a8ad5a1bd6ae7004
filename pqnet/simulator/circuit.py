"""The network as a circuit, in per unit: its operating point, small changes about it, and faults."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from pqnet.simulator.scenario import Fault, Load, Scenario
from pqnet_schema.errors import InputError

Complexes = NDArray[np.complex128]

_MOTOR_IMPEDANCE = 0.05 + 0.25j


class Phasors(NamedTuple):
    """Voltages of all buses, and currents of all points (0 at a point that measures none)."""

    voltage: Complexes
    current: Complexes


class Terminal(NamedTuple):
    """Where something draws current."""

    bus: str
    feeder: str | None


class Circuit:
    """Loads are admittances at the operating point; each kind answers a fluctuation in its own way."""

    def __init__(self, scenario: Scenario) -> None:
        network = scenario.network
        self._points = network.points
        self._base_mva = network.base_mva
        self.row = {bus.id: row for row, bus in enumerate(network.buses)}
        if any(point.bus is None for point in network.points):
            raise InputError("every simulated point needs a bus")
        self.point_rows = np.array([self.row[str(point.bus)] for point in network.points], dtype=int)
        self._grid, self._through_branch, self._norton = self._wire(scenario)
        self._loads = scenario.loads
        self._load_rows = np.array([self.row[load.bus] for load in scenario.loads], dtype=int)
        self._admittance = np.array(
            [complex(x.mw, -x.mvar) / self._base_mva for x in scenario.loads], complex
        )
        self.steady = self._solve(self._loads, self._admittance)

    def fault(self, fault: Fault) -> Phasors:
        short = Load(fault.bus, 0, 0, feeder=fault.feeder)
        return self._solve([*self._loads, short], np.append(self._admittance, 1 / ((0.2 + 1j) * fault.x_pu)))

    def respond(self, terminals: Sequence[Terminal], power: complex) -> Phasors:
        """The change of every voltage and current (a column per terminal) when one draws `power` more."""
        rows = np.array([self.row[terminal.bus] for terminal in terminals], dtype=int)
        drawn = np.conj(power / self.steady.voltage[rows])
        direct, mirrored = self._load_slopes()
        # A constant-power load answers the conjugate of the voltage, so the system is real and twice as big.
        a = self._grid + self._at_buses(self._load_rows, direct)
        b = self._at_buses(self._load_rows, mirrored)
        system = sparse.bmat([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]], format="csc")
        injected = np.zeros((len(self.row), len(rows)), complex)
        injected[rows, np.arange(len(rows))] = -drawn
        parts = splu(system).solve(np.vstack([injected.real, injected.imag]))
        voltage = parts[: len(self.row)] + 1j * parts[len(self.row) :]
        at_loads = voltage[self._load_rows]
        load_currents = direct[:, None] * at_loads + mirrored[:, None] * at_loads.conj()
        current = self._through_branch @ voltage + self._metering(self._loads) @ load_currents
        return Phasors(voltage, current + self._metering(terminals).toarray() * drawn)

    def _solve(self, loads: Sequence[Load], admittance: Complexes) -> Phasors:
        rows = np.array([self.row[load.bus] for load in loads], dtype=int)
        voltage = splu((self._grid + self._at_buses(rows, admittance)).tocsc()).solve(self._norton)
        current = self._through_branch @ voltage + self._metering(loads) @ (admittance * voltage[rows])
        return Phasors(voltage, current)

    def _load_slopes(self) -> tuple[Complexes, Complexes]:
        """Each load's change of current is direct * dV + mirrored * conj(dV)."""
        kinds = np.array([load.kind for load in self._loads], dtype=str)
        voltage = self.steady.voltage[self._load_rows]
        direct = np.where(kinds == "motor", np.abs(self._admittance) / _MOTOR_IMPEDANCE, self._admittance)
        mirrored = -self._admittance * voltage / voltage.conj()
        return np.where(kinds == "drive", 0, direct), np.where(kinds == "drive", mirrored, 0)

    def _at_buses(self, rows: NDArray[np.intp], admittance: Complexes) -> sparse.csr_array:
        return sparse.csr_array((admittance, (rows, rows)), shape=self._grid.shape)

    def _metering(self, connected: Sequence[Load | Terminal]) -> sparse.csr_array:
        """Points x things connected: 1 where the thing hangs on the point's feeder."""
        columns: dict[tuple[str | None, str | None], list[int]] = {}
        for column, thing in enumerate(connected):
            if thing.feeder:
                columns.setdefault((thing.bus, thing.feeder), []).append(column)
        metering = sparse.lil_array((len(self._points), len(connected)))
        for row, point in enumerate(self._points):
            for column in columns.get((point.bus, point.feeder), []):
                metering[row, column] = 1
        return metering.tocsr()

    def _wire(self, scenario: Scenario) -> tuple[sparse.csr_array, sparse.csr_array, Complexes]:
        """The nodal admittance matrix, the branch points' currents per volt, and the infeeds' currents."""
        size = len(self.row)
        grid = sparse.lil_array((size, size), dtype=complex)
        lines = {}
        for branch in scenario.network.branches:
            if not (branch.r_pu or branch.x_pu):
                raise InputError(f"simulated branch {branch.id!r} needs an impedance")
            a, b = self.row[branch.from_bus], self.row[branch.to_bus]
            y = 1 / complex(branch.r_pu or 0, branch.x_pu or 0)
            lines[branch.id] = a, b, y
            for near, far in ((a, b), (b, a)):
                grid[near, near] += y
                grid[near, far] -= y
        norton = np.zeros(size, complex)
        for infeed in scenario.network.infeeds:
            row, y = self.row[infeed.bus], 1 / complex(infeed.r_pu, infeed.x_pu)
            grid[row, row] += y
            norton[row] += scenario.supply_voltage * y
        through = sparse.lil_array((len(self._points), size), dtype=complex)
        for row, point in enumerate(self._points):
            if point.branch:
                a, b, y = lines[point.branch]
                outwards = y if self.point_rows[row] == a else -y
                through[row, a], through[row, b] = outwards, -outwards
        return grid.tocsr(), through.tocsr(), norton
