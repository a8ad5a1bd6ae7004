"""From the factors of a week to independent sources, each matched to the network."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.identification.background import (
    steady_sources,
    with_constant_activity,
    without_common_background,
)
from pqnet_central.analysis.location.identification.component import Component, matched, pattern_among
from pqnet_central.analysis.location.identification.correlated import in_step, unmixed
from pqnet_central.analysis.location.identification.matching import MOST_CROSSTALK, Match
from pqnet_central.analysis.location.separation.collinear import (
    are_collinear,
    difference,
    follows,
    take_turns,
)
from pqnet_central.analysis.location.separation.factorisation import Factors

_SOME_MIXED_IN = 0.15
_CLEARLY_BETTER = 3  # chi-squared
# Gains of log-likelihood. They are set high because a real source fits neither model exactly.
_PERHAPS_TWO, _SURELY_TWO = 20, 60
_CLOSE_WITHOUT_NETWORK = 0.2
_MOST_CHANGE = 0.2  # of a pattern's highest Pst
_STEEPEST = 1.5  # the difference of two tangents, for power angles some 40 degrees apart
_UNEXPLAINED_CHANGE = 0.03  # of Pst: loads that come and go change the attenuation


def find_components(factors: Factors, channels: Channels) -> tuple[list[Component], Floats]:
    """The components, and the background that they leave at each monitor."""
    found, crosstalk = _independent(factors, channels)
    if factors.most_distinct and not all(map(_agrees, found)):
        other, other_crosstalk = _independent(factors.most_distinct, channels)
        whole = len(other) == len(found) and all(each.match for each in other)
        if whole and _misfit(other) < _misfit(found) - _CLEARLY_BETTER:
            found, crosstalk, factors = other, other_crosstalk, factors.most_distinct
    patterns = [pattern_among(found, index, crosstalk[index], factors) for index in range(len(found))]
    together = np.triu(np.minimum(crosstalk, crosstalk.T) > _SOME_MIXED_IN, 1)
    found = [
        replace(
            matched(each, pattern, channels, rivals=True), doubt=pattern.doubt, same_hours=bool(others.any())
        )
        for each, pattern, others in zip(found, patterns, together | together.T, strict=True)
    ]
    found, baseline = without_common_background(unmixed(found, crosstalk), factors)
    found, baseline = with_constant_activity(found, baseline, factors.exponent)
    found = [part for pair in zip(found, patterns, strict=True) for part in in_step(*pair, channels)]
    steady, baseline = steady_sources(baseline, channels, factors)
    return found + steady, baseline


def _independent(factors: Factors, channels: Channels) -> tuple[list[Component], Floats]:
    """The factors, merged where several are one source; and the crosstalk between them."""
    found = [
        Component(
            factors.patterns[:, k],
            factors.errors[:, k],
            factors.activity[k],
            factors.free[k],
            factor_indices=(k,),
        )
        for k in range(len(factors.free))
    ]
    crosstalk = factors.crosstalk.copy()
    while True:
        for index in range(len(found)):
            found[index], crosstalk[index] = _matched_among(found, index, crosstalk[index], channels, factors)
        merged = _merge_one_pair(found, crosstalk, channels, factors)
        if merged is None:
            return found, crosstalk
        found, crosstalk = merged


def _matched_among(
    found: list[Component], index: int, crosstalk: Floats, channels: Channels, factors: Factors
) -> tuple[Component, Floats]:
    """A pattern that fits no bus may hold more of the others than was thought."""
    close = matched(found[index], pattern_among(found, index, crosstalk, factors), channels)
    if close.match is None or close.match.fits or len(found) == 1:
        return close, crosstalk
    wider = np.maximum(crosstalk, MOST_CROSSTALK)
    loose = matched(found[index], pattern_among(found, index, wider, factors), channels)
    return (loose, wider) if loose.match and loose.match.fits else (close, crosstalk)


def _agrees(component: Component) -> bool:
    found = component.match
    return found is None or (found.chi_squared < found.freedom + 3 and component.mixed_in < _SOME_MIXED_IN)


def _misfit(components: list[Component]) -> float:
    return sum(x.match.chi_squared - x.match.freedom / 2 for x in components if x.match)


def _merge_one_pair(
    found: list[Component], crosstalk: Floats, channels: Channels, factors: Factors
) -> tuple[list[Component], Floats] | None:
    """Merge two components that are one source with a varying pattern; None if no pair is."""
    exponent = factors.exponent
    for first, second in combinations(range(len(found)), 2):
        a, b = found[first], found[second]
        if _is_change_of(a, b, exponent) or _is_change_of(b, a, exponent):
            return _merged(found, crosstalk, first, second)
        if not are_collinear(a.values, b.values, exponent):
            continue
        gain = factors.split_gain[np.ix_(a.factor_indices, b.factor_indices)].min()
        # Too few intervals, or too many collinear factors, leave a pair without a mixture or a gain.
        separate = gain > _SURELY_TWO if gain else take_turns(a.free, b.free)
        if separate:
            continue
        fewer, crosstalks = _merged(found, crosstalk, first, second)
        one = matched(fewer[first], pattern_among(fewer, first, crosstalks[first], factors), channels).match
        if one is None:
            same = difference(a.values, b.values, exponent) < _CLOSE_WITHOUT_NETWORK
        else:
            same = one.fits and _angle_could_explain(a, b, exponent, one, channels)
        if same:
            unsure = gain > _PERHAPS_TWO or a.perhaps_two or b.perhaps_two
            fewer[first] = replace(fewer[first], perhaps_two=unsure)
            return fewer, crosstalks
    return None


def _is_change_of(a: Component, b: Component, exponent: float) -> bool:
    """Whether `a` is only what the pattern of `b` gains at times, as in another state of the network."""
    added = b.values + a.values * ratio(a.activity @ a.activity, a.activity @ b.activity)
    return difference(added, b.values, exponent) < _MOST_CHANGE and follows(a.activity, b.activity)


def _angle_could_explain(a: Component, b: Component, exponent: float, one: Match, channels: Channels) -> bool:
    """At one bus, another power angle changes each monitor's Pst by its transfer impedance's angle."""
    transfer = channels.monitors.transfer[channels.point, one.best]
    clear = (transfer != 0) & (a.values > 3 * a.errors) & (b.values > 3 * b.errors)
    if clear.sum() < 4:
        return True
    change = np.log(a.values[clear] / b.values[clear]) / exponent
    noise = np.hypot(a.errors[clear] / a.values[clear], b.errors[clear] / b.values[clear]) / exponent
    weights = 1 / np.hypot(noise, _UNEXPLAINED_CHANGE + 0.15 * np.ptp(change))
    angles = (np.angle(transfer) if one.turning is None else one.turning)[clear]
    angles, change = (x - np.average(x, weights=weights**2) for x in (angles, change))
    slope = ratio((angles * weights) @ (change * weights), (angles * weights) @ (angles * weights))
    residual = change - np.clip(slope, -_STEEPEST, _STEEPEST) * angles
    return bool(np.abs(residual * weights).max() < 1.5)


def _merged(
    found: list[Component], crosstalk: Floats, first: int, second: int
) -> tuple[list[Component], Floats]:
    a, b = found[first], found[second]
    weight = a.activity.sum() / max(a.activity.sum() + b.activity.sum(), 1e-30)
    values = weight * a.values + (1 - weight) * b.values
    top = values.argmax()
    activity = np.maximum(a.values[top] * a.activity + b.values[top] * b.activity, 0) / values[top]
    one = Component(
        values,
        np.minimum(a.errors, b.errors),
        activity,
        a.free + b.free,
        factor_indices=a.factor_indices + b.factor_indices,
    )
    crosstalk = crosstalk.copy()
    crosstalk[first], crosstalk[:, first] = (
        crosstalk[[first, second]].min(axis=0),
        crosstalk[:, [first, second]].max(axis=1),
    )
    keep = [index for index in range(len(found)) if index != second]
    return [one if index == first else found[index] for index in keep], crosstalk[np.ix_(keep, keep)]
