"""Join two patterns that are one source."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from pqnet_central.analysis.location.arrays import Complexes, Floats, is_clustered, ratio
from pqnet_central.analysis.location.component import Component, matched, pattern_among
from pqnet_central.analysis.location.cone import Factors
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.lookalikes import are_alike, difference

# Gains of log-likelihood. They are set high because a real source fits neither model exactly.
_PERHAPS_TWO, _SURELY_TWO = 20, 60
_CLOSE_WITHOUT_NETWORK = 0.2
_STEEPEST = 1.5  # the difference of two tangents, for power angles some 40 degrees apart
_UNEXPLAINED_CHANGE = 0.03  # of Pst: loads that come and go change how flicker fades


def merge_twins(
    found: list[Component], blur: Floats, monitors: Monitors, factors: Factors
) -> tuple[list[Component], Floats] | None:
    """A source whose power angle wanders has two patterns, which work together and average to one bus's."""
    exponent = factors.exponent
    for first, second in combinations(range(len(found)), 2):
        a, b = found[first], found[second]
        if not are_alike(a.values, b.values, exponent):
            continue
        gain = factors.two[np.ix_(a.edges, b.edges)].min()
        # Too few intervals, or too many look-alikes, leave a pair without a mixture and so without a gain.
        two = gain > _SURELY_TWO if gain else _take_turns(a.free, b.free)
        if two:
            continue
        fewer, blurs = _merged(found, blur, first, second)
        one = matched(fewer[first], pattern_among(fewer, first, blurs[first], factors), monitors).match
        if one is None:
            same = difference(a.values, b.values, exponent) < _CLOSE_WITHOUT_NETWORK
        else:
            same = one.fits and _angle_could_explain(a, b, exponent, monitors.transfer[:, one.best])
        if same:
            unsure = gain > _PERHAPS_TWO or a.perhaps_two or b.perhaps_two
            fewer[first] = replace(fewer[first], perhaps_two=unsure)
            return fewer, blurs
    return None


def _angle_could_explain(a: Component, b: Component, exponent: float, transfer: Complexes) -> bool:
    """At one bus, another power angle changes each monitor's Pst by its transfer impedance's angle."""
    clear = (transfer != 0) & (a.values > 3 * a.errors) & (b.values > 3 * b.errors)
    if clear.sum() < 4:
        return True
    change = np.log(a.values[clear] / b.values[clear]) / exponent
    noise = np.hypot(a.errors[clear] / a.values[clear], b.errors[clear] / b.values[clear]) / exponent
    weights = 1 / np.hypot(noise, _UNEXPLAINED_CHANGE + 0.15 * np.ptp(change))
    angles = np.angle(transfer[clear])
    angles, change = (x - np.average(x, weights=weights**2) for x in (angles, change))
    slope = ratio((angles * weights) @ (change * weights), (angles * weights) @ (angles * weights))
    residual = change - np.clip(slope, -_STEEPEST, _STEEPEST) * angles
    return bool(np.abs(residual * weights).max() < 1.5)


def _take_turns(a: Floats, b: Floats) -> bool:
    """Whether the mix of two free activities falls into clusters, as when each works without the other."""
    loud = a + b > 0.3 * np.quantile(a + b, 0.95)
    return is_clustered(a[loud] / (a + b)[loud])


def _merged(found: list[Component], blur: Floats, first: int, second: int) -> tuple[list[Component], Floats]:
    a, b = found[first], found[second]
    weight = a.activity.sum() / max(a.activity.sum() + b.activity.sum(), 1e-30)
    values = weight * a.values + (1 - weight) * b.values
    top = values.argmax()
    activity = np.maximum(a.values[top] * a.activity + b.values[top] * b.activity, 0) / values[top]
    one = Component(
        values, np.minimum(a.errors, b.errors), activity, a.free + b.free, edges=a.edges + b.edges
    )
    blur = blur.copy()
    blur[first], blur[:, first] = blur[[first, second]].min(axis=0), blur[:, [first, second]].max(axis=1)
    keep = [index for index in range(len(found)) if index != second]
    return [one if index == first else found[index] for index in keep], blur[np.ix_(keep, keep)]
