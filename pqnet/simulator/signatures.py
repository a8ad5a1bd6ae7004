"""The flicker signatures that meters with true clocks would give, drawn directly and without waveforms.

A random sum of a fluctuation's spectrum is a normal number, so each driver's sums are drawn with the power of
its kind in each band, and pass through the network like the fluctuation itself.
"""

import numpy as np

from pqnet.simulator.circuit import Complexes
from pqnet.simulator.flicker import Flicker, weighted_signals
from pqnet.simulator.fluctuations import band_variances
from pqnet.simulator.simulation import PHASE_FACTORS, Simulation
from pqnet_schema.signatures import BANDS, Signatures, encode


class SimulatedSignatures:
    def __init__(self, simulation: Simulation, flicker: Flicker) -> None:
        self._simulation, self._flicker = simulation, flicker
        random = np.random.default_rng([simulation.seed, 3])
        sums = random.standard_normal((*simulation.power.shape, 2 * BANDS), np.float32).view(np.complex64)
        sums *= np.sqrt([band_variances(kind) / 2 for kind in simulation.kinds], dtype=np.float32)[:, None]
        power = np.stack([simulation.power.real, simulation.power.imag]).astype(np.float32)
        self._drawn = (power[..., None] * sums).reshape(2 * len(sums), -1).view(np.float32)
        self._responses = weighted_signals(simulation)

    def of_point(self, index: int) -> list[bytes]:
        """One for each interval."""
        simulation, point = self._simulation, self._simulation.points[index]
        volts, amperes = simulation.bases(point)
        rows = [("u", factor) for factor in PHASE_FACTORS]
        if metered := bool(point.branch or point.feeder):
            rows += [
                ("p", PHASE_FACTORS.mean() * amperes / volts),
                ("q", PHASE_FACTORS.mean() * amperes / volts),
            ]
        voltage = np.abs(simulation.steady.voltage[index])
        sums = {name: self._sums(name, index) for name in {name for name, _ in rows}}
        covariances = self._flicker.covariances
        impedance = self._flicker.supply_impedance[index] * volts / amperes
        return encode(
            Signatures(
                len(PHASE_FACTORS),
                np.stack(
                    [sums[name] * (size / voltage[:, None]).astype(np.float32) for name, size in rows], axis=1
                ),
                np.stack(
                    [covariances[name * 2][index] * (size / voltage) ** 2 for name, size in rows], axis=1
                ),
                np.abs(simulation.steady.current[index]) / voltage * amperes / volts * metered,
                np.full(simulation.intervals, impedance if point.feeder else 0j),
            )
        )

    def _sums(self, name: str, index: int) -> Complexes:
        weights = np.concatenate([response[index] for response in self._responses[name]]).astype(np.float32)
        return np.asarray((weights @ self._drawn).view(np.complex64).reshape(-1, BANDS))
