"""From the factors of a week to independent sources, each matched to the network."""

from collections.abc import Iterator

import numpy as np

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.component import MOST_BLUR, Component, matched, pattern_among
from pqnet_central.analysis.location.cone import Factors
from pqnet_central.analysis.location.floors import steady_sources, with_floor, without_tide
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.in_step import explained, unmixed
from pqnet_central.analysis.location.twins import merge_twins

_SOME_MIXED_IN = 0.15
_CLEARLY_BETTER = 3  # chi-squared


def best_components(choices: Iterator[Factors], monitors: Monitors) -> tuple[list[Component], Floats]:
    """From the first choice, unless that agrees poorly with the network and a later one better."""
    best, floor = find_components(next(choices), monitors)
    if not all(map(_agrees, best)):
        for factors in choices:
            other, other_floor = find_components(factors, monitors)
            whole = len(other) == len(best) and all(each.match for each in other)
            if whole and _misfit(other) < _misfit(best) - _CLEARLY_BETTER:
                best, floor = other, other_floor
    return best, floor


def find_components(factors: Factors, monitors: Monitors) -> tuple[list[Component], Floats]:
    """The components, and the background that they leave at each monitor."""
    exponent = factors.exponent
    found = [
        Component(factors.patterns[:, k], factors.errors[:, k], factors.activity[k], factors.free[k], (k,))
        for k in range(len(factors.free))
    ]
    blur = factors.blur.copy()
    while True:
        for index in range(len(found)):
            found[index], blur[index] = _matched_among(found, index, blur[index], monitors, factors)
        merged = merge_twins(found, blur, monitors, factors)
        if merged is None:
            break
        found, blur = merged
    patterns = [pattern_among(found, index, blur[index], factors) for index in range(len(found))]
    found, floor = without_tide(unmixed(found, blur), factors)
    found, floor = with_floor(found, floor, exponent)
    found = [part for pair in zip(found, patterns, strict=True) for part in explained(*pair, monitors)]
    steady, floor = steady_sources(floor, monitors, factors)
    return found + steady, floor


def _matched_among(
    found: list[Component], index: int, blur: Floats, monitors: Monitors, factors: Factors
) -> tuple[Component, Floats]:
    """A pattern that fits no bus may hold more of the others than was thought."""
    close = matched(found[index], pattern_among(found, index, blur, factors), monitors)
    if close.match is None or close.match.fits or len(found) == 1:
        return close, blur
    wider = np.maximum(blur, MOST_BLUR)
    loose = matched(found[index], pattern_among(found, index, wider, factors), monitors)
    return (loose, wider) if loose.match and loose.match.fits else (close, blur)


def _agrees(component: Component) -> bool:
    found = component.match
    return found is None or (found.chi_squared < found.freedom + 3 and component.mixed_in < _SOME_MIXED_IN)


def _misfit(components: list[Component]) -> float:
    return sum(x.match.chi_squared - x.match.freedom / 2 for x in components if x.match)
