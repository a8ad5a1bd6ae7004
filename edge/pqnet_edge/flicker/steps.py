"""The supply impedance from a few load steps, by comparing the steady levels before and after each.

This serves where the spectra fail: a second's mean is far less noisy than a cycle's value. The voltage's size
and its angle are weighted apart, since a jittery sample clock spoils the angle and leaves the size.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pqnet_edge.flicker.envelopes import Envelope, Values
from pqnet_edge.flicker.impedance_fit import LARGEST_UNCERTAINTY, WEAKEST_SUPPLY
from pqnet_edge.flicker.misfit import Impedances

_BLOCK_SECONDS = 0.1
_SHORTEST, _LONGEST, _SLOWEST = 3, 10, 20  # blocks: of a level, of its mean, and of the change between two
_STEADY, _SMALLEST = 0.02, 0.15  # of the current's range: its drift from block to block, and a step
_FROM_NOTHING = 0.8  # a step of this part of the current is a load switched, never an answer to the voltage
_LATE = 0.15  # of a step's drop: by this much the voltage may depart from the current's course meanwhile
_RESOLUTION = 5e-5  # of the voltage
_IDLE = 0.02  # of the largest current


class StepFit(NamedTuple):
    impedance: complex  # ohms
    uncertainty: float  # ohms: standard uncertainty of R and X together
    currents: Values  # the size of each step [A]
    drops: Values  # the fall of the voltage's size at each [V]
    fitted: Values  # the fall that the impedance gives [V]


class _Levels(NamedTuple):
    """Means over blocks and phases."""

    size: Values  # |V|
    angle: Values  # of V, times its mean size: volts too
    current: Impedances  # against the voltage: p - jq


def fit_steps(voltage: Envelope, current: Envelope, rate: float, smallest_power: float) -> StepFit | None:
    """None unless the steps fix the drop that they cause. `smallest_power` is in VA on each phase."""
    levels = _levels(voltage, current, round(_BLOCK_SECONDS * rate))
    steps = _steps(levels, smallest_power) if levels else []
    if not levels or not steps:
        return None
    rows = np.array([_equations(levels, *step) for step in steps])  # steps x (size, angle) x (R, X, drop, σ)
    design, drops = (rows[..., :2] / rows[..., 3:]).reshape(-1, 2), (rows[..., 2] / rows[..., 3]).ravel()
    covariance, causes = np.linalg.inv(design.T @ design), rows[:, 0, :2]
    # What the steps leave open of R or X is kept near the size of what they show.
    shown = np.sum(causes**2) / (np.sum(rows[:, 0, 2] ** 2) + 1e-100)
    solution = np.linalg.solve(design.T @ design + shown * np.eye(2), design.T @ drops)
    covariance *= max(1, np.sum((drops - design @ solution) ** 2) / max(drops.size - 2, 1))
    impedance = complex(*solution)
    doubt = np.sum(causes @ covariance * causes) / (np.sum((causes @ solution) ** 2) + 1e-100)
    stiff = abs(impedance) * np.nanmax(np.abs(levels.current)) < WEAKEST_SUPPLY * np.nanmean(levels.size)
    if doubt > LARGEST_UNCERTAINTY**2 or not stiff or not _is_prompt(levels, steps, impedance):
        return None
    uncertainty = float(np.sqrt(np.trace(covariance)))
    return StepFit(impedance, uncertainty, np.hypot(*causes.T), rows[:, 0, 2], causes @ solution)


def _levels(voltage: Envelope, current: Envelope, length: int) -> _Levels | None:
    count, stride = voltage.shape[1] // length, 2  # the envelopes have four values a cycle or more
    u, i = (x[:, : count * length].reshape(len(x), count, length)[..., ::stride] for x in (voltage, current))
    power, squares = np.vecdot(u, i), np.vecdot(u, u).real
    largest = np.fmax.reduce(np.abs(power), axis=1)
    live = largest > _IDLE * np.fmax.reduce(largest)
    if not live.any():
        return None
    size = np.sqrt(squares[live] / u.shape[-1], dtype=float)
    means = u.sum(axis=-1)[live]
    advance = np.nan_to_num(np.angle((means[:, 1:] * means[:, :-1].conj()).sum(axis=0)))
    angle = np.append(0, np.cumsum(advance, dtype=float)) * np.nanmean(size)
    against = power[live] * (1 / (u.shape[-1] * size + 1e-30))  # dividing by a fault's NaN would warn
    return _Levels(size.mean(axis=0), angle, against.mean(axis=0))


def _steps(levels: _Levels, smallest_power: float) -> list[tuple[slice, slice]]:
    """The blocks before and after each step."""
    current = levels.current
    known = current[np.isfinite(current)]
    reach = np.hypot(np.ptp(known.real), np.ptp(known.imag)) if known.size else 0
    still = np.abs(np.diff(current)) < _STEADY * reach
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    plateaus = [(start + 1, stop) for start, stop in edges if stop - start > _SHORTEST]
    smallest, steps, switched = max(_SMALLEST * reach, smallest_power / np.nanmean(levels.size)), [], False
    for (first, end), (start, last) in pairwise(plateaus):
        before, after = slice(max(first, end - _LONGEST), end), slice(start, min(last, start + _LONGEST))
        old, new = current[before].mean(), current[after].mean()
        if start - end <= _SLOWEST and abs(new - old) > smallest and np.isfinite(current[end:start]).all():
            steps.append((before, after))
            switched |= abs(new - old) > _FROM_NOTHING * max(abs(old), abs(new))
    return steps if switched or len(steps) > 1 else []


def _equations(levels: _Levels, before: slice, after: slice) -> list[list[float]]:
    """For the voltage's size and for its angle: the factors of R and X, the drop, and its noise.

    The noise is what the same comparison gives at the other times of the recording.
    """
    span, floor = after.stop - before.start, _RESOLUTION * float(np.nanmean(levels.size))
    old, new = np.zeros(span), np.zeros(span)
    old[: before.stop - before.start], new[after.start - before.start :] = 1, 1
    means = new / new.sum() - old / old.sum()
    # The angle runs on with the mains frequency: its jump is what a common slope leaves.
    jump = np.linalg.pinv(np.column_stack([new, old + new, (old + new) * np.arange(span)]))[0]
    change = complex(means @ levels.current[before.start : after.stop])
    rows = []
    for series, weights, factors in (
        (levels.size, means, (change.real, -change.imag)),
        (levels.angle, jump, (change.imag, change.real)),
    ):
        drops = -np.correlate(series, weights)
        noise = 1.4826 * np.nanmedian(np.abs(drops))  # a normal distribution's σ from its median size
        rows.append([*factors, drops[before.start], max(noise, floor)])
    return rows


def _is_prompt(levels: _Levels, steps: list[tuple[slice, slice]], impedance: complex) -> bool:
    """Whether the voltage moves with the current. A controller's current comes after the voltage's step."""
    drop = (impedance * levels.current).real
    source = levels.size + drop
    noise = 1.4826 * np.nanmedian(np.abs(np.diff(source)))
    late = [
        np.abs(source[before.stop : after.start] - np.append(source[before], source[after]).mean()).max()
        > 3 * noise + _LATE * abs(drop[after].mean() - drop[before].mean())
        for before, after in steps
    ]
    return sum(late) <= len(steps) / 4
