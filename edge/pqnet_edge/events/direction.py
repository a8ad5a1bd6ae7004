"""On which side of the meter a dip's cause lies."""

from typing import Literal

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Floats

Side = Literal["downstream", "upstream", "undetermined"]

# A passive network's impedance has an angle of 0 to 90 degrees. This allows 20 more on either side.
_PASSIVE = np.exp(-1j * np.pi / 4)
_AGREEMENT = np.cos(np.radians(65))


def fundamental(cycle: Floats) -> Complexes:
    """The RMS phasors of one cycle, rows x evenly spaced points."""
    return np.asarray(np.fft.rfft(cycle)[:, 1] * np.sqrt(2) / cycle.shape[1])


def dip_side(before: Floats, during: Floats, *, line_to_line: bool) -> Side:
    """Judge by the impedance ΔV/ΔI between a cycle before the dip and one in it; voltages, then currents.

    A cause downstream draws far more current and shows the supply's impedance with a minus sign. A cause
    upstream shows the feeder's own. A load that merely holds its power shows neither clearly.
    """
    phases = len(before) // 2
    voltage, current = np.split(fundamental(before), 2)
    fall, rise = np.split(fundamental(during - before), 2)
    if np.sum(np.abs(rise) ** 2) <= 0.6 * np.sum(np.var((during - before)[phases:], axis=1)):
        return "undetermined"  # The current's change is mostly noise.
    if line_to_line:
        current, rise = current - np.roll(current, -1), rise - np.roll(rise, -1)
    size_of_fall, size_of_rise = float(np.linalg.norm(fall)), float(np.linalg.norm(rise))
    if not size_of_fall * size_of_rise > 0:
        return "undetermined"
    agreement = (np.vdot(rise, fall) * _PASSIVE).real / (size_of_fall * size_of_rise)
    depth = size_of_fall / float(np.linalg.norm(voltage) + 1e-30)
    load = float(np.linalg.norm(current))
    if agreement > _AGREEMENT and size_of_rise > 0.2 * depth * load:
        return "upstream"
    holding_power = depth / max(1 - depth, 0.5) * load
    return "downstream" if agreement < -_AGREEMENT and size_of_rise > 1.5 * holding_power else "undetermined"
