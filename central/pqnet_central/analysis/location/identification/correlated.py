"""Separate sources whose activity is correlated, by the network's impedances alone."""

from dataclasses import replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.identification.matching import Match, Pattern, match

_MANY_MONITORS = 100
_MUCH_MIXED_IN = 0.3
_LEAST_CROSSTALK_UNMIXED = 0.1
_LEAST_DETERMINANT = 0.2  # below this, unmixing would amplify the errors
_LEAST_MONITORS = 5  # to test for a second source
_PAIR_PENALTY = 12  # chi-squared
_DOMINANT = 0.7  # each of two sources must have this part of the pattern at some monitor


def unmixed(found: list[Component], crosstalk: Floats) -> list[Component]:
    """Where sources never work alone, only the network can say how their patterns were mixed."""
    if len(found) < 2:
        return found
    mixed = np.column_stack(
        [x.match.mixed_in[:-1] if x.match and x.match.fits else np.zeros(len(found)) for x in found]
    )
    found = [
        replace(x, mixed_in=float(most)) for x, most in zip(found, np.abs(mixed).max(axis=0), strict=True)
    ]
    unmixing = np.eye(len(found)) - mixed * (crosstalk.T > _LEAST_CROSSTALK_UNMIXED)
    if np.linalg.det(unmixing) < _LEAST_DETERMINANT:
        return [replace(each, correlated=each.mixed_in > _MUCH_MIXED_IN) for each in found]
    values = np.column_stack([each.values for each in found]) @ unmixing
    activity = np.maximum(np.linalg.solve(unmixing, np.array([each.activity for each in found])), 0)
    return [replace(each, values=v, activity=a) for each, v, a in zip(found, values.T, activity, strict=True)]


def in_step(component: Component, pattern: Pattern, channels: Channels) -> list[Component]:
    """Two sources in place of one, where they explain a pattern far better than any error of the model."""
    one = component.match
    if one is None or (one.fits and one.as_drawn) or channels.monitors.modelled.sum() < _LEAST_MONITORS:
        return [component]
    pair = _two_sources(pattern, one, channels)
    # Steady sources are always in step. For two that vary, it is a coincidence.
    penalty = 0 if component.steady else _PAIR_PENALTY
    if pair is None or max(x.chi_squared for x in pair) + penalty > one.chi_squared:
        return [component]
    total = pair[0].own + pair[1].own
    return [
        replace(component, values=component.values * ratio(x.own, total), match=x, correlated=True)
        for x in pair
    ]


def _two_sources(pattern: Pattern, single: Match, channels: Channels) -> tuple[Match, Match] | None:
    """Start with a source at the loudest monitor, then place each of the two in turn beside the other."""
    monitors, loudest = channels.monitors, np.where(channels.modelled, pattern.values, 0).argmax()
    point = int(channels.point[loudest])
    near = np.abs(monitors.transfer[channels.point, monitors.buses[point]] / monitors.own_impedance(point))
    last = before = replace(single, own=pattern.values[loudest] * near**pattern.exponent)
    for _ in range(5 if len(pattern.values) <= _MANY_MONITORS else 3):
        rest = replace(
            pattern,
            interferers=np.column_stack([pattern.interferers, last.own]),
            crosstalk=np.append(pattern.crosstalk, 1.0),
        )
        before, last = last, match(channels, rest)
    apart = all(ratio(a.own, a.own + b.own).max() > _DOMINANT for a, b in ((before, last), (last, before)))
    return (before, last) if before.fits and last.fits and apart else None
