"""From the factors of a week to independent sources, each matched to the network."""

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


def find_components(factors: Factors, monitors: Monitors) -> tuple[list[Component], Floats]:
    """The components, and the background that they leave at each monitor."""
    found, floor = _components(factors, monitors)
    if factors.widest and not all(map(_agrees, found)):
        other, other_floor = _components(factors.widest, monitors)
        whole = len(other) == len(found) and all(each.match for each in other)
        if whole and _misfit(other) < _misfit(found) - _CLEARLY_BETTER:
            return other, other_floor
    return found, floor


def _components(factors: Factors, monitors: Monitors) -> tuple[list[Component], Floats]:
    exponent = factors.exponent
    found = [
        Component(
            factors.patterns[:, k], factors.errors[:, k], factors.activity[k], factors.free[k], edges=(k,)
        )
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
