"""Take the sources that flicker signatures measured, and keep from Pst only what they do not cover."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, known_mean, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.findings.shares import UNKNOWN
from pqnet_central.analysis.location.identification.component import Component, matched
from pqnet_central.analysis.location.identification.matching import Pattern
from pqnet_central.analysis.location.observations import MeasuredPatterns
from pqnet_central.analysis.location.screening import Screened
from pqnet_central.analysis.location.states import Fit

_CROSSTALK = 0.03
_RECOVERED = 0.8  # of a measured pattern, for its activity to show it at points without signatures too
# Of a point's Pst squared: standard errors that leave a share open, and that leave open whether it is 0.
_VAGUE, _VAGUE_AT_ZERO = 0.06, 0.03
_LEAST_PST = 0.03
_SEEN_PST = 0.25  # from which signatures would show that two busbars share a source
_AT_REST, _LEAST_INTERVALS = 0.25, 3  # the measured part of Pst squared, and how often it must be so low


def with_measured(fit: Fit, patterns: MeasuredPatterns, screened: Screened) -> Fit:
    channels = fit.states[0].channels.joined
    rows = _rows(patterns, [point.id for point in channels.monitors.points])[0]
    measured = _components(patterns, screened, channels)
    points = [channels.monitors.points[row] for row in rows]
    busbars = [(patterns.busbars or {}).get(point.id) or point.bus or point.id for point in points]
    signed = np.asarray(np.isfinite(patterns.activity[:, screened.columns]).all(axis=0))
    own = (each for each in fit.components if not _is_shared(each, rows, busbars, fit.exponent))
    kept = [part for each in own if (part := _unexplained(each, measured, signed, screened))]
    if len(kept) == len(fit.components) and not measured:
        return fit
    # The background is what all these leave over.
    rest = screened.pst**fit.exponent - sum(each.contribution() for each in (*measured, *kept))
    level = np.maximum(known_mean(rest, axis=1), _LEAST_PST**fit.exponent)
    states = [
        replace(state, baseline=channels.by_phase(level), peaks=0 * state.peaks) for state in fit.states
    ]
    # What Pst alone took for a point's own flicker may now have its source.
    explained = level < 0.5 * known_mean(screened.pst**fit.exponent, axis=1)
    return replace(fit, components=[*measured, *kept], states=states, local=np.where(explained, 0, fit.local))


def _components(patterns: MeasuredPatterns, screened: Screened, channels: Channels) -> list[Component]:
    """`channels` has one row for each monitor. Values are of Pst squared."""
    names = [point.id for point in channels.monitors.points]
    if patterns.values.shape[1] == 0:
        return []
    activity = patterns.activity[:, screened.columns]
    activity = np.where(np.isfinite(activity), activity, np.nan_to_num(known_mean(activity, axis=1))[:, None])
    values, errors = _regressed(screened.pst**2, np.maximum(activity, 0))
    rows, given = _rows(patterns, names)
    # Noise in a steady activity flattens every slope. The points with signatures show by how much.
    true = patterns.values[given]
    recovered = ratio((values[rows] * true).sum(axis=0), (true**2).sum(axis=0))
    whole = np.nan_to_num(known_mean(screened.pst**2, axis=1))[:, None]
    # They also show how far a slope misses for any other reason, such as one activity leaking into another.
    compared = np.isfinite(patterns.errors[given])
    missed = known_mean(np.where(compared, ratio(values[rows] - true, whole[rows]) ** 2, np.nan), axis=0)
    errors = np.hypot(errors, np.sqrt(np.nan_to_num(missed)) * whole)
    vague = errors * activity.mean(axis=1) > np.where(values > 0, _VAGUE, _VAGUE_AT_ZERO) * whole
    unknown = (recovered < _RECOVERED) | vague
    values, errors = np.where(unknown, 0, values), np.where(unknown, UNKNOWN, errors)
    # A point that never had a signature at the same time as the source is like one without signatures.
    values[rows] = np.where(compared, patterns.values[given], values[rows])
    errors[rows] = np.where(compared, np.maximum(patterns.errors[given], _LEAST_PST**2), errors[rows])
    found = []
    for index, own in enumerate(values.T):
        others = np.delete(values, index, axis=1)
        pattern = Pattern(own, errors[:, index], 2, others, np.full(others.shape[1], _CROSSTALK))
        level = np.maximum(activity[index], 0)
        component = Component(own, pattern.errors, level, level, doubt=pattern.doubt, pattern=index)
        component = matched(component, pattern, channels, rivals=True)
        if component.match:
            # Where the activity is too steady to show a value, the network model gives it.
            vague = (pattern.errors > 0.5 * own) & ~np.isin(np.arange(len(own)), rows) & channels.modelled
            ceiling = ratio(whole[:, 0], level.mean())
            component = replace(
                component, values=np.where(vague, np.minimum(component.match.own, ceiling), own)
            )
        feeder = patterns.feeders[index] if patterns.feeders else None
        found.append(replace(component, feeder=names.index(feeder) if feeder in names else None))
    return [each.by_monitor(channels) for each in found]


def _is_shared(component: Component, rows: Indices, busbars: Sequence[str], exponent: float) -> bool:
    """Whether two busbars with signatures see it, so that those would have shown it if it were a source."""
    pst = np.quantile(component.contribution(), 0.95, axis=1)[rows] ** (1 / exponent)
    return len({busbar for busbar, here in zip(busbars, pst, strict=True) if here > _SEEN_PST}) > 1


def _unexplained(
    component: Component, measured: list[Component], signed: Mask, screened: Screened
) -> Component | None:
    """What the measured sources leave of a component of Pst, which may hold several sources of one busbar.

    `signed` are the intervals in which they were measured.
    """
    if not measured:
        return component
    row = component.loudest
    squares, own = screened.pst[row] ** 2, component.contribution()[row]
    explained = sum(each.contribution()[row] for each in measured)
    weights = component.activity * np.isfinite(squares)
    left = np.where(signed & np.isfinite(squares), np.clip(ratio(squares - explained, own), 0, 1), 1)
    if explained @ weights > 0.5 * np.nan_to_num(squares) @ weights:
        # Beside a measured source, a small rest may be an error of its share.
        apart = signed & (explained < _AT_REST * squares) & (own > _SEEN_PST**2)
        if apart.sum() < _LEAST_INTERVALS:
            return None
        left = left * apart
    return replace(component, activity=component.activity * left)


def _rows(patterns: MeasuredPatterns, names: list[str]) -> tuple[Indices, Indices]:
    """The monitors that have signatures, and their rows in the patterns."""
    given = {name: row for row, name in enumerate(patterns.points)}
    rows = [row for row, name in enumerate(names) if name in given]
    return np.array(rows, np.intp), np.array([given[names[row]] for row in rows], np.intp)


def _regressed(squares: Floats, activity: Floats) -> tuple[Floats, Floats]:
    """Monitors x sources: the values that the activities explain beside a constant, and their errors."""
    values, errors = np.zeros((len(squares), len(activity))), np.full((len(squares), len(activity)), UNKNOWN)
    for row, own in enumerate(squares):
        known = np.isfinite(own)
        design = np.vstack([activity, np.ones(len(own))]).T[known]
        if known.sum() > 2 * design.shape[1]:
            terms, misfit = nnls(design, own[known], maxiter=1000)
            spread = np.diag(np.linalg.inv(design.T @ design + np.eye(len(terms)) / UNKNOWN**2))
            values[row] = terms[:-1]
            errors[row] = np.hypot(misfit * np.sqrt(np.abs(spread[:-1]) / known.sum()), _LEAST_PST**2)
    return np.where(errors < values, values, 0), errors
