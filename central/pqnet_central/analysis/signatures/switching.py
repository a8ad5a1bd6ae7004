"""Switching changes the pattern of a source without a meter, which then shows as two that take turns."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pqnet_central.analysis.signatures.bus_patterns import bus_misfit
from pqnet_central.analysis.signatures.patterns import Patterns
from pqnet_central.analysis.signatures.series import Floats, Sums
from pqnet_central.analysis.signatures.shares import COVERAGE, Contribution, Estimate

_SELDOM_TOGETHER = 0.2  # of what independent activities give
_WORKING = 0.2  # of the mean variance while it works
# Daily turns are just as likely to be two sources on different shifts.
_MOST_CHANGEOVERS = 4
_NEAR = 0.7  # each pattern's RMS value at the other's loudest point, over its own largest
_SAME_SPECTRUM = 0.98  # Bhattacharyya's coefficient
_FITS_A_BUS = 1.5  # chi-square for each point


def take_turns(first: Floats, second: Floats) -> bool:
    """Of two activities that are known in the same intervals."""
    return bool(first @ second * len(first) < _SELDOM_TOGETHER * first.sum() * second.sum())


def switched_states(patterns: Patterns, named: Sequence[int], transfer: Sums | None) -> list[list[int]]:
    """The `named` patterns of each source. The first is likeliest to be of the network as it is drawn.

    Patterns that each fit a bus of the model need no switching to explain them, and stay apart.
    """
    seen = patterns.activity.any(axis=0)
    activity = patterns.activity[:, seen]
    working = activity > _WORKING * ((activity**2).sum(axis=1) / activity.sum(axis=1))[:, None]
    sizes = np.sqrt(patterns.variance / patterns.variance.max(axis=0))

    def fits(index: int) -> bool:
        size, low, high = (np.sqrt(x[:, index]) for x in (patterns.variance, patterns.low, patterns.high))
        return bus_misfit(size, (high - low) / (2 * COVERAGE), transfer) < _FITS_A_BUS

    def is_one(a: int, b: int) -> bool:
        turns = (activity[a] > activity[b])[working[a] | working[b]]
        return bool(
            take_turns(activity[a], activity[b])
            and np.count_nonzero(np.diff(turns)) <= _MOST_CHANGEOVERS
            and min(sizes[sizes[:, a].argmax(), b], sizes[sizes[:, b].argmax(), a]) > _NEAR
            and np.sqrt(patterns.spectrum[a] * patterns.spectrum[b]).sum() > _SAME_SPECTRUM
            and not (fits(a) and fits(b))
        )

    sources: list[list[int]] = []
    for index in named:
        if own := next((each for each in sources if all(is_one(index, other) for other in each)), None):
            own.append(index)
            own.sort(key=lambda state: (not fits(state), -working[state].sum()))
        else:
            sources.append([index])
    return sources


def together(states: Sequence[dict[int, Contribution]]) -> dict[int, Contribution]:
    """One source's contributions by point, from those in each state of the network."""
    points = sorted({point for state in states for point in state})
    return {point: reduce(_added, [state[point] for state in states if point in state]) for point in points}


def _added(first: Contribution, second: Contribution) -> Contribution:
    return Contribution(
        Estimate(*np.minimum(np.add(first.share, second.share), 1).tolist()),
        first.fraction + second.fraction,
        np.minimum(first.hourly + second.hourly, 1),
        Estimate(*np.add(first.variance, second.variance).tolist()),
    )
