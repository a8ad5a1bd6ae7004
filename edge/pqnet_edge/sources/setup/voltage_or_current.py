"""Telling voltages from currents by their behaviour, where no name or unit does."""

from collections.abc import Sequence

import numpy as np

from pqnet_edge.sources.setup.nominal import LOWEST_MAINS_VOLTS, USUAL_VOLTAGE
from pqnet_edge.sources.setup.probe import Probe
from pqnet_edge.sources.setup.sine_fit import window_length

_SURGE = 2.0  # no swell doubles a voltage
_ABSENT, _PRESENT = 0.1, 0.7  # of a channel's usual level
_LOAD_STEP = 0.1


def doubts_as_voltage(live: Sequence[int], probe: Probe) -> dict[int, tuple[bool, ...]]:
    """For each of these channels, what speaks against its being a voltage, the strongest sign first."""
    rows, length = list(live), window_length(probe.rate)
    values = np.nan_to_num(probe.values[rows])
    length = min(3 * length if values.shape[1] > 30 * length else length, values.shape[1])
    rms = values[:, : values.shape[1] // length * length].reshape(len(rows), -1, length).std(axis=2)
    opens = [probe.opens_live(index) for index in rows]
    levels = np.where(opens, np.abs(probe.opening.phasor[rows]), probe.level[rows])
    relative = rms / np.maximum(levels, 1e-300)[:, None]
    supplied = relative[:, (relative > _PRESENT).any(axis=0) | (not (relative > _PRESENT).any())]
    # A load is switched on or off, or draws a fault current, while its voltage stays.
    switched = (supplied[:, 0] < _ABSENT) | ((supplied < _ABSENT).mean(axis=1) > 0.2)
    surges = (rms.max(axis=1) > _SURGE * rms[:, 0]) & (rms[:, 0] > 0) & any(opens)
    purity = np.where(opens, np.maximum(probe.opening.purity[rows], probe.purity[rows]), probe.purity[rows])
    purity = probe.purity[rows] if np.ptp(relative, axis=1).max() < 3 * _LOAD_STEP else purity
    is_usual = np.any([np.abs(levels / volts - 1) < 0.12 for volts in USUAL_VOLTAGE.values()], axis=0)
    rise = relative.max(axis=1) - relative[:, 0]
    signs = (
        purity < purity.max() - 0.1,
        surges | switched,
        levels < LOWEST_MAINS_VOLTS,
        purity < purity.max() - 0.01,
        ~is_usual,
        rise > _LOAD_STEP + 5 * rise.min(),
    )
    return {index: tuple(bool(sign[row]) for sign in signs) for row, index in enumerate(rows)}
