"""Share the flicker that never goes away between the background and the sources."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.component import MOST_BLUR, Component, matched
from pqnet_central.analysis.location.cone import Factors
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.in_step import explained
from pqnet_central.analysis.location.matching import Pattern

# A floor is put down to a source from these Pst values on.
_FLOOR_OF_KNOWN_SOURCE = 0.2
_FLOOR_OF_STEADY_SOURCE = 0.6
_EVEN_BACKGROUND = 0.35
_LEAST_FLOOR = 0.005


def without_tide(found: list[Component], factors: Factors) -> tuple[list[Component], Floats]:
    """Give back to the floor what the network shows to be the background's daily rise."""
    leaks = [factors.tide[:, 0] * (x.match.mixed_in[-1] if x.match and x.match.fits else 0) for x in found]
    floor = factors.floor + sum(leak * x.activity.mean() for x, leak in zip(found, leaks, strict=True))
    return [replace(x, values=x.values - leak) for x, leak in zip(found, leaks, strict=True)], floor


def with_floor(found: list[Component], floor: Floats, exponent: float) -> tuple[list[Component], Floats]:
    """A source that never rests has left its lowest level in the floor: give it back."""
    floor = np.maximum(floor, _LEAST_FLOOR**exponent)
    shapes = np.column_stack([*(np.maximum(each.values, 0) for each in found), np.ones(len(floor))])
    # The last row asks weakly for no even background, which settles it where a pattern is itself even.
    reluctance = np.append(np.zeros(len(found)), 0.05 / floor.min())
    design = np.vstack([shapes / floor[:, None], reluctance])
    target = np.append(np.ones(len(floor)), 0)
    levels = nnls(design, target, maxiter=1000)[0][:-1]
    # A source that plainly switches off sits at its lowest level for much of the week.
    switches_off = (np.array([np.mean(each.activity == 0) for each in found]) > 0.3) & (levels < 0.5)
    levels = nnls(design * np.append(~switches_off, 1), target, maxiter=1000)[0][:-1]
    levels[levels * shapes[:, :-1].max(axis=0) < _FLOOR_OF_KNOWN_SOURCE**exponent] = 0
    raised = [
        replace(each, activity=each.activity + level) for each, level in zip(found, levels, strict=True)
    ]
    return raised, np.maximum(floor - shapes[:, :-1] @ levels, _LEAST_FLOOR**exponent)


def steady_sources(floor: Floats, monitors: Monitors, factors: Factors) -> tuple[list[Component], Floats]:
    """What a high floor holds besides an even background, and that background."""
    if floor.max() <= _FLOOR_OF_STEADY_SOURCE**factors.exponent:
        return [], floor
    even = np.full(len(floor), min(np.quantile(floor, 0.3), _EVEN_BACKGROUND**factors.exponent))
    errors, always = 0.3 * factors.exponent * even, np.ones(factors.activity.shape[1])
    pattern = Pattern(floor - even, errors, factors.exponent, even[:, None], np.array([MOST_BLUR]))
    parts = explained(
        matched(Component(floor - even, errors, always, always), pattern, monitors), pattern, monitors
    )
    # With no rise and fall to go by, only the network can tell a faint share from the background.
    faint = floor - even < 3 * errors
    parts = [replace(x, values=np.where(faint, x.match.own if x.match else 0, x.values)) for x in parts]
    return parts, np.maximum(floor - sum(x.values for x in parts), floor / 100)
