"""Divide the baseline, the flicker that is always present, between the background and the sources."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.identification.component import Component, matched
from pqnet_central.analysis.location.identification.correlated import in_step
from pqnet_central.analysis.location.identification.matching import MOST_CROSSTALK, Pattern
from pqnet_central.analysis.location.separation.factorisation import Factors

# The baseline is attributed to a source from these Pst values on.
_BASELINE_OF_KNOWN_SOURCE = 0.2
_BASELINE_OF_STEADY_SOURCE = 0.6
_EVEN_BACKGROUND = 0.35
_LEAST_BASELINE = 0.005
_LOWEST = 0.005  # quantile


def without_common_background(found: list[Component], factors: Factors) -> tuple[list[Component], Floats]:
    """Move the common background that the match found in each pattern to the baseline."""
    leaks = [
        factors.common_background[:, 0] * (x.match.mixed_in[-1] if x.match and x.match.fits else 0)
        for x in found
    ]
    baseline = factors.baseline + sum(leak * x.activity.mean() for x, leak in zip(found, leaks, strict=True))
    return [replace(x, values=x.values - leak) for x, leak in zip(found, leaks, strict=True)], baseline


def with_constant_activity(
    found: list[Component], baseline: Floats, exponent: float
) -> tuple[list[Component], Floats]:
    """Move the lowest level of each source that never rests from the baseline to its activity."""
    # Where such a source has its zero is arbitrary so far, so start from its lowest level.
    lowest = [np.quantile(each.activity, _LOWEST) for each in found]
    baseline = baseline + sum(level * each.values for each, level in zip(found, lowest, strict=True))
    found = [
        replace(x, activity=np.maximum(x.activity - level, 0)) for x, level in zip(found, lowest, strict=True)
    ]
    baseline = np.maximum(baseline, _LEAST_BASELINE**exponent)
    shapes = np.column_stack([*(np.maximum(each.values, 0) for each in found), np.ones(len(baseline))])
    # The last row weakly penalises a uniform background, so that a uniform pattern has one solution.
    penalty = np.append(np.zeros(len(found)), 0.05 / baseline.min())
    design = np.vstack([shapes / baseline[:, None], penalty])
    target = np.append(np.ones(len(baseline)), 0)
    levels = nnls(design, target, maxiter=1000)[0][:-1]
    # A source that plainly switches off sits at its lowest level for much of the week.
    switches_off = (np.array([np.mean(each.activity == 0) for each in found]) > 0.3) & (levels < 0.5)
    levels = nnls(design * np.append(~switches_off, 1), target, maxiter=1000)[0][:-1]
    levels[levels * shapes[:, :-1].max(axis=0) < _BASELINE_OF_KNOWN_SOURCE**exponent] = 0
    raised = [
        replace(each, activity=each.activity + level) for each, level in zip(found, levels, strict=True)
    ]
    return raised, np.maximum(baseline - shapes[:, :-1] @ levels, _LEAST_BASELINE**exponent)


def steady_sources(baseline: Floats, channels: Channels, factors: Factors) -> tuple[list[Component], Floats]:
    """The constant sources in a high baseline, and the background that is left."""
    if baseline.max() <= _BASELINE_OF_STEADY_SOURCE**factors.exponent:
        return [], baseline
    even = np.full(len(baseline), min(np.quantile(baseline, 0.3), _EVEN_BACKGROUND**factors.exponent))
    errors, always = 0.3 * factors.exponent * even, np.ones(factors.activity.shape[1])
    pattern = Pattern(baseline - even, errors, factors.exponent, even[:, None], np.array([MOST_CROSSTALK]))
    steady = Component(baseline - even, errors, always, always, doubt=pattern.doubt)
    parts = in_step(matched(steady, pattern, channels, rivals=True), pattern, channels)
    # With no variation in time, only the network can tell a faint share from the background.
    faint = baseline - even < 3 * errors
    parts = [replace(x, values=np.where(faint, x.match.own if x.match else 0, x.values)) for x in parts]
    return parts, np.maximum(baseline - sum(x.values for x in parts), baseline / 100)
