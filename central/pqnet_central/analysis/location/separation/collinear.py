"""Find the factors whose patterns are nearly collinear, and refit each group as a Gaussian mixture."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, is_clustered, ratio
from pqnet_central.analysis.location.separation.mixture import Mixture, fit_as_one, fit_sources
from pqnet_central.analysis.location.separation.refinement import Factorisation, remixed

MOST_NEGATIVE = 0.05  # the lowest value of a source's pattern, as a part of its highest
_COLLINEAR = 0.7  # the largest difference between two patterns, in Pst as a part of each one's highest
_FAINTEST = 0.01
_LARGEST_GROUP = 3
_LEAST_LOUD = 100  # intervals
_LEAST_ALONE = 40  # intervals
_RESOLVED_ERROR = 0.08  # of an activity
_BOTH_SIGNS = 0.2  # the lowest value of a difference, as a part of its highest
_LOUDER_TOGETHER = 1.12  # of Pst ** exponent
# For `without_sums`: a step of activity, the same in standard errors, their number, and the other's step.
_SWITCHED, _CLEAR_STEP, _LEAST_TURNS, _ON_CUE = 0.5, 4, 20, 0.1
_RESTS, _SELDOM = 0.05, 0.08  # an activity, and a part of the intervals
_AT_REST = 0.8  # probability
# For `follows`: an activity, a number of intervals, two parts of them, and a correlation.
_WORKING, _LEAST_STEPS, _ONLY_WITH, _AT_TIMES, _IN_STEP = 0.2, 15, 0.97, 0.6, 0.65


def difference(a: Floats, b: Floats, exponent: float) -> float:
    """The largest difference of two patterns in Pst, each scaled to a peak of 1; infinite if one is faint."""
    if not _FAINTEST < ratio(a.max(), b.max()) < 1 / _FAINTEST:
        return np.inf
    shapes = [ratio(np.maximum(x, 0), x.max()) ** (1 / exponent) for x in (a, b)]
    return float(np.abs(shapes[0] - shapes[1]).max())


def are_collinear(a: Floats, b: Floats, exponent: float) -> bool:
    return difference(a, b, exponent) <= _COLLINEAR


def without_differences(factorisation: Factorisation) -> Factorisation:
    """Turn each factor that is only the difference of two collinear sources into the weaker of them.

    A source that never works alone leaves such a factor: it has both signs, and comes with a louder one. The
    source's pattern is then what the intervals with it have more than those without it.
    """
    for own in range(len(factorisation.free)):
        basis, free = factorisation.basis, factorisation.free
        if len(free) < 2 or -basis[:, own].min() < _BOTH_SIGNS * basis[:, own].max():
            continue
        company = (factorisation.activity @ np.abs(free[own])) * (np.abs(basis[:, own]) @ basis)
        company[own] = -np.inf
        pair = [int(company.argmax()), own]
        both = free[pair][:, free[pair[0]] > 0.2]
        if both.shape[1] < _LEAST_LOUD or np.abs(basis[:, own]).max() > _BOTH_SIGNS * basis[:, pair[0]].max():
            continue
        mix = both[1] / both[0]
        ends = [both[:, x] for x in (mix <= np.quantile(mix, 0.25), mix >= np.quantile(mix, 0.75))]
        alone, together = sorted((end.mean(axis=1) for end in ends), key=lambda mean: mean[0])
        if together[0] > _LOUDER_TOGETHER * alone[0]:
            mixing = np.eye(len(free))
            mixing[np.ix_(pair, pair)] = np.column_stack([alone, together - alone])
            factorisation = remixed(factorisation, mixing)
    return factorisation


def without_sums(factorisation: Factorisation) -> Factorisation:
    """Take a source that seldom rests out of each factor that holds it and another source together.

    The two factors then seem to take turns: whenever one starts, the other falls as if on cue.
    """
    for own, other in permutations(range(len(factorisation.free)), 2):
        free, basis = factorisation.free, factorisation.basis
        rise, fall = np.diff(free[own]), -np.diff(free[other])
        variance = factorisation.covariance[:, own, own]
        turns = np.abs(rise) > np.maximum(_SWITCHED, _CLEAR_STEP * np.sqrt(variance[1:] + variance[:-1]))
        neither = np.mean(factorisation.activity[[own, other]].max(axis=0) < _RESTS)
        if turns.sum() < _LEAST_TURNS or neither > _SELDOM:
            continue
        low, part = np.quantile(fall[turns] / rise[turns], [0.25, 0.5])
        alone = basis[:, own] - part * basis[:, other]
        if low > part / 2 > _ON_CUE and -alone.min() < MOST_NEGATIVE * alone.max():
            mixing = np.eye(len(free))
            mixing[other, own] = -part
            factorisation = remixed(factorisation, mixing)
    return factorisation


def refit_collinear(factorisation: Factorisation, exponent: float) -> Factorisation:
    """The activity must be scaled to about 1 while a source works."""
    for group in _groups(factorisation.basis, exponent):
        loud = np.count_nonzero(factorisation.activity[group].sum(axis=0) > 0.2) >= _LEAST_LOUD
        if loud and not _resolved(factorisation, group):
            factorisation = _refitted(factorisation, group, exponent)
    return factorisation


def take_turns(a: Floats, b: Floats) -> bool:
    """Whether the mix of two free activities falls into clusters, as when each works without the other."""
    loud = a + b > 0.3 * np.quantile(a + b, 0.95)
    return is_clustered(a[loud] / (a + b)[loud])


def follows(a: Floats, b: Floats) -> bool:
    """Whether activity `a` comes only with `b`, and moves with it. Separate loads do not.

    It rises and falls with `b`; or it often starts and stops with it, but only at times.
    """
    works, beside = a > _WORKING, b > 0
    both = (works & beside)[1:] & (works & beside)[:-1]
    if both.sum() < _LEAST_STEPS or beside[works].mean() < _ONLY_WITH:
        return False
    switched = np.diff(beside) & np.diff(works) & (works == beside)[1:]
    if switched.sum() > _LEAST_STEPS and works.sum() < _AT_TIMES * np.count_nonzero(b > _WORKING):
        return True
    steps = [np.log(x[1:][both] / x[:-1][both]) for x in (a, b)]
    return bool(steps[0] @ steps[1] > _IN_STEP * np.linalg.norm(steps[0]) * np.linalg.norm(steps[1]))


def _resolved(factorisation: Factorisation, group: list[int]) -> bool:
    """Whether each is often seen clearly without each other one. The mixture would then change nothing."""
    free, activity = factorisation.free, factorisation.activity
    for a, b in permutations(group, 2):
        alone = (activity[a] > 0.3) & (activity[b] == 0)
        if alone.sum() < _LEAST_ALONE or not take_turns(free[a], free[b]):
            return False
        if np.median(factorisation.covariance[alone, b, b]) > _RESOLVED_ERROR**2:
            return False
    return True


def _groups(basis: Floats, exponent: float) -> list[list[int]]:
    """The closest patterns are joined first."""
    groups = [[factor] for factor in range(basis.shape[1])]
    for a, b in _closest_first(basis, exponent):
        joined = groups[a] + groups[b]
        if (
            b not in groups[a]
            and len(joined) <= _LARGEST_GROUP
            and are_collinear(basis[:, a], basis[:, b], exponent)
        ):
            groups = [joined if factor in joined else group for factor, group in enumerate(groups)]
    return [group for factor, group in enumerate(groups) if len(group) > 1 and factor == group[0]]


def _closest_first(basis: Floats, exponent: float) -> list[tuple[int, int]]:
    pairs = combinations(range(basis.shape[1]), 2)
    return sorted(pairs, key=lambda pair: difference(basis[:, pair[0]], basis[:, pair[1]], exponent))


def _refitted(factorisation: Factorisation, group: list[int], exponent: float) -> Factorisation:
    block, basis = np.ix_(group, group), factorisation.basis[:, group]
    free, covariance = factorisation.free[group], factorisation.covariance[:, group][:, :, group]
    pairs = _closest_first(basis, exponent)
    # Noise biases refined patterns apart, so a second start has them closer together.
    starts = [_moved_together(basis, pairs[0], part) for part in (0, 0.25)]
    fit = max((fit_sources(free, covariance, start) for start in starts), key=lambda x: x.log_likelihood)
    if np.linalg.cond(fit.mixing) > 1e3:
        return factorisation
    split_gain, mixing_error = factorisation.split_gain.copy(), factorisation.mixing_error.copy()
    mixing_error[block] = fit.doubt
    for a, b in pairs:
        if _resolved(factorisation, [group[a], group[b]]):
            split_gain[group[a], group[b]] = split_gain[group[b], group[a]] = np.inf
            continue
        rival = fit_as_one(free, covariance, fit, (a, b), np.abs(basis @ fit.mixing).sum(axis=0))
        split_gain[group[a], group[b]] = split_gain[group[b], group[a]] = (
            fit.log_likelihood - rival.log_likelihood
        )
    return replace(_with_mixture(factorisation, group, fit), split_gain=split_gain, mixing_error=mixing_error)


def _moved_together(basis: Floats, pair: tuple[int, int], part: float) -> Floats:
    """The mixing that moves each of two patterns that part of the way to the other, and keeps its size."""
    sizes, mixing = np.abs(basis).sum(axis=0), np.eye(basis.shape[1])
    for own, other in (pair, pair[::-1]):
        mixing[own, own], mixing[other, own] = 1 - part, part * sizes[own] / sizes[other]
    return mixing


def _with_mixture(factorisation: Factorisation, group: list[int], fit: Mixture) -> Factorisation:
    mixing, offset, activity = (
        np.eye(len(factorisation.free)),
        np.zeros(len(factorisation.free)),
        factorisation.activity.copy(),
    )
    mixing[np.ix_(group, group)], offset[group] = fit.mixing, fit.offset
    activity[group] = np.where(fit.resting > _AT_REST, 0, fit.activity)
    return replace(factorisation.transformed(mixing, offset), activity=activity)
