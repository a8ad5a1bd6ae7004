"""Harmonics and unbalance: a background, plus what drives, furnaces and welders draw through the network.

The network is taken as inductive, so its impedance at order h is h times that at the fundamental.
"""

from dataclasses import dataclass

import numpy as np

from pqnet.simulator.habits import Floats
from pqnet.simulator.simulation import Simulation

ORDERS = np.array([2, 3, 5, 7, 11, 13])
# Fractions of the fundamental at those orders, then the negative sequence.
_BACKGROUND_VOLTAGE = np.array([0.0005, 0.003, 0.011, 0.007, 0.003, 0.002, 0.003])
_CURRENTS = {
    "drive": (0, 0, 0.25, 0.1, 0.06, 0.04, 0),
    "furnace": (0.03, 0.04, 0.025, 0.012, 0.003, 0.002, 0.08),
    "welder": (0.01, 0.1, 0.05, 0.03, 0.01, 0.005, 0.3),
    "passive": (0, 0.02, 0.03, 0.015, 0.005, 0.003, 0.01),
}


@dataclass(frozen=True)
class Distortion:
    """Per unit at one point: a row for each of ORDERS and one for the negative sequence, by interval."""

    voltage: Floats
    current: Floats


def distortion_at(simulation: Simulation, index: int) -> Distortion:
    scenario = simulation.scenario
    spectra = np.zeros((len(_BACKGROUND_VOLTAGE), len(simulation.terminals)))
    for driver, thing in enumerate(scenario.connected):
        spectra[:, driver] = _CURRENTS.get(thing.kind, 0)
    drawn = np.abs(simulation.mean_power()) ** 2
    voltage = spectra * np.append(ORDERS, 1)[:, None] * np.abs(simulation.voltage.to_reactive[index])
    current = spectra * np.abs(simulation.current.to_reactive[index])
    background = _BACKGROUND_VOLTAGE[:, None] * simulation.demand()
    return Distortion(np.sqrt(voltage**2 @ drawn + background**2), np.sqrt(current**2 @ drawn))
