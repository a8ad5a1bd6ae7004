"""Separate sources whose activity is correlated, by the network's impedances alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.identification.matching import Match, Pattern, match

_MUCH_MIXED_IN = 0.3
_LEAST_CROSSTALK_UNMIXED = 0.1
_LEAST_DETERMINANT = 0.2  # below this, unmixing would amplify the errors
_MONITORS_PER_SOURCE, _MOST_IN_STEP = 2.5, 4
# Assumed odds of one more source in a pattern. Steady ones are always in step. For others it is a
# coincidence, and rarer than an error of the model that is none of those tried.
_ODDS_IF_STEADY, _ODDS_IF_VARYING = 0.1, 1e-5
_ROUGH_ERROR = 0.03  # of Pst
_WORTH_TRYING = 8  # the rough chi-squared that one more source must remove
_ROUGH_FIT = 4  # and the most that may be left, for each row
_DOMINANT = 0.25  # each source must have this part of the pattern at some monitor
_MOST_ROWS = 60  # bounds the work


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
    """Several sources in place of one, where they are likelier than one with any error of the model."""
    one = component.match
    if one is None:
        return [component]
    monitors = channels.monitors
    odds = np.log((_ODDS_IF_STEADY if component.steady else _ODDS_IF_VARYING) / monitors.grid.modelled.sum())
    best, highest = [one], one.log_density
    for parts in _rough_sets(pattern, channels):
        found = _matched_together(parts, pattern, channels)
        # Each match sums over its own buses, with the other sources at their best ones.
        alike = np.array([x.evidence - x.log_likelihood.max() for x in found])
        density = np.mean([x.log_density for x in found] - alike) + alike.sum() + odds * (len(found) - 1)
        total = sum(x.own for x in found)
        apart = all(x.fits and ratio(x.own, total + pattern.errors).max() > _DOMINANT for x in found)
        if apart and density > highest:
            best, highest = found, density
    if len(best) == 1:
        return [component]
    whole: Floats = np.sum([x.own for x in best], axis=0)
    return [
        replace(component, values=component.values * ratio(x.own, whole), match=x, correlated=True)
        for x in best
    ]


def _matched_together(parts: Floats, pattern: Pattern, channels: Channels) -> list[Match]:
    """Place each of the `parts` (rows x sources) in turn beside the others."""
    found, parts = [], parts.copy()
    for index in range(parts.shape[1]):
        found.append(match(channels, pattern, beside=np.delete(parts, index, axis=1)))
        parts[:, index] = found[-1].own
    return found


def _rough_sets(pattern: Pattern, channels: Channels) -> list[Floats]:
    """The parts (rows x sources) of the best two sources, the best three and so on, while that pays.

    Non-negative least squares over all buses picks a few, and the least useful are then dropped one by one.
    """
    monitors, exponent = channels.monitors, pattern.exponent
    most = min(_MOST_IN_STEP, int(monitors.modelled.sum() / _MONITORS_PER_SOURCE))
    if most < 2:
        return []
    shapes = np.abs(monitors.transfer[channels.point]) ** exponent
    rows = np.flatnonzero(channels.modelled)
    rows = rows[np.argsort(-(pattern.values / pattern.errors)[rows], kind="stable")[:_MOST_ROWS]]
    mixed = (pattern.interferers * pattern.crosstalk)[rows]
    variance = pattern.errors**2 + (_ROUGH_ERROR * exponent * pattern.values) ** 2
    whitening = np.linalg.inv(np.linalg.cholesky(np.diag(variance[rows]) + mixed @ mixed.T))
    design, target = whitening @ shapes[rows], whitening @ pattern.values[rows]
    sizes = np.linalg.norm(design, axis=0)
    design, shapes = ratio(design, sizes), ratio(shapes, sizes)

    def fit(buses: Indices) -> tuple[Floats, float]:
        terms, misfit = nnls(design[:, buses], target, maxiter=100 * len(buses))
        return terms, misfit**2

    buses, sets = np.flatnonzero(fit(np.arange(len(sizes)))[0]), {}
    while len(buses):
        if len(buses) <= most + 1:
            buses = _exchanged(design, target, buses)
            sets[len(buses)] = buses
        if len(buses) == 1:
            break
        fewer = [np.delete(buses, index) for index in range(len(buses))]
        buses = min(fewer, key=lambda some: round(fit(some)[1], 6))
    return [
        shapes[:, sets[count]] * fit(sets[count])[0]
        for count in range(2, most + 1)
        if count in sets
        and fit(sets[count])[1] < min(fit(sets[count - 1])[1] - _WORTH_TRYING, _ROUGH_FIT * len(rows))
    ]


def _exchanged(design: Floats, target: Floats, buses: Indices) -> Indices:
    """Move each source in turn to the bus that explains most of what the others leave."""
    buses = buses.copy()
    for index in np.tile(np.arange(len(buses)), 3):
        others = design[:, np.delete(buses, index)]
        terms = np.linalg.pinv(others) @ np.column_stack([design, target])
        left = design - others @ terms[:, :-1]
        size = ratio(target @ left, (left**2).sum(axis=0) - 1e-9)
        positive = (size > 0) & (terms[:, -1:] >= terms[:, :-1] * size).all(axis=0)
        if positive.any():
            buses[index] = (positive * size * (target @ left)).round(6).argmax()
    return buses
