"""Non-negative factorisation: turn a fitted subspace into the sources' patterns and activity.

A source cannot lower Pst, so both factors must be non-negative. Two sets of initial factors are refined
(`refinement.py`), the likelier is kept, and its nearly collinear factors are refitted (`collinear.py`).
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import qr

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, is_clustered, ratio
from pqnet_central.analysis.location.separation.collinear import (
    MOST_NEGATIVE,
    refit_collinear,
    without_differences,
    without_sums,
)
from pqnet_central.analysis.location.separation.refinement import (
    Factorisation,
    log_likelihood,
    refine,
    remixed,
    scaled,
)
from pqnet_central.analysis.location.separation.subspace import (
    Subspace,
    regress,
    with_constant,
    with_one_less,
)

LEAST_CROSSTALK = 0.02
_CLEARLY_LIKELIER = 0.1  # log-likelihood of an interval
_SUBTRACTION_ROUNDS = 4
_SELDOM_APART = 0.021  # crosstalk
_PROVEN_APART = 120  # gain of log-likelihood
_LOCAL_LEAK = 0.2


@dataclass(frozen=True)
class Factors:
    """Pst ** exponent = patterns @ activity + baseline, with activity near 1 while a source works.

    `errors` are the patterns' standard errors. `crosstalk[s, r]` is how much of pattern r may be mixed into
    pattern s: little if s is often seen without r. `free` and `split_gain` are as in `Factorisation`.
    `common_background` is a column: the standard deviation of the background change that all points share.
    Where sources seldom work apart the factors are not unique. `most_distinct` is then the alternative whose
    patterns differ most, and the network's impedances choose between the two.
    """

    exponent: float
    patterns: Floats
    errors: Floats
    activity: Floats
    baseline: Floats
    free: Floats
    crosstalk: Floats
    common_background: Floats
    split_gain: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    most_distinct: "Factors | None" = None


def factorise(fit: Subspace) -> Factors:
    """The non-negative patterns that span the same space as `fit`."""
    readings = fit.readings
    if fit.rank == 0:
        none, square = fit.weights[:0], np.zeros((0, 0))
        return Factors(
            readings.exponent,
            fit.basis,
            fit.basis,
            none,
            fit.offset,
            none,
            square,
            readings.common_background,
        )
    guesses, origin = _initial_factors(fit)
    factorisation, other = (scaled(refine(fit, initial, origin)) for initial in guesses)
    if log_likelihood(other) > log_likelihood(factorisation) + _CLEARLY_LIKELIER:
        factorisation = other
    factorisation = without_differences(factorisation)
    if fit.rank > 1 and _lowering(factorisation).any():
        factorisation = _upright(fit, factorisation)
    if fit.rank > 1 and _lowering(factorisation).any():
        # A factor that only lowers Pst is no source: one of the patterns was jitter or background.
        return factorise(with_one_less(fit))
    mixed = scaled(refit_collinear(factorisation, readings.exponent))
    if (refitted := without_sums(mixed)) is not mixed:
        refitted = replace(
            scaled(refine(fit, refitted.basis, refitted.baseline)), split_gain=mixed.split_gain
        )
    unproven = (_crosstalk(factorisation.activity) > _SELDOM_APART) & (refitted.split_gain < _PROVEN_APART)
    pairs = np.argwhere(unproven & ~np.eye(fit.rank, dtype=bool))
    most_distinct = _factors(fit, _most_distinct(fit, factorisation, pairs)) if len(pairs) else None
    return replace(_factors(fit, refitted), most_distinct=most_distinct)


def _lowering(factorisation: Factorisation) -> Mask:
    lowering: Mask = factorisation.basis.max(axis=0) < -MOST_NEGATIVE * factorisation.basis.min(axis=0)
    return lowering


def _upright(fit: Subspace, factorisation: Factorisation) -> Factorisation:
    """Beside a source that never rests, the pauses of another can pass for a factor. Turn those over."""
    turned = _lowering(factorisation) & np.array([is_clustered(each) for each in factorisation.free])
    if not turned.any():
        return factorisation
    baseline = factorisation.baseline + factorisation.basis @ turned
    return scaled(refine(fit, np.where(turned, -factorisation.basis, factorisation.basis), baseline))


def _factors(fit: Subspace, factorisation: Factorisation) -> Factors:
    crosstalk = np.hypot(_crosstalk(factorisation.activity), 2 * factorisation.mixing_error)
    exponent, common_background, errors = (
        fit.readings.exponent,
        fit.readings.common_background,
        _errors(fit, factorisation),
    )
    return Factors(
        exponent,
        factorisation.basis,
        errors,
        factorisation.activity,
        factorisation.baseline,
        factorisation.free,
        crosstalk,
        common_background,
        factorisation.split_gain,
    )


def _errors(fit: Subspace, factorisation: Factorisation) -> Floats:
    _, spread = regress(with_constant(factorisation.free), fit.weights.T, fit.weights.T)
    # Background that rises and falls with a source, as by day and night, leaks into its pattern: as the
    # common background, and a little differently at each point. So do local loads that keep the same hours.
    leak = np.maximum(0.25 * fit.readings.common_background, _LOCAL_LEAK * fit.readings.local)
    errors: Floats = np.sqrt(2 * np.einsum("jkk->jk", spread)[:, :-1] + leak**2)
    return errors


def _most_distinct(fit: Subspace, factorisation: Factorisation, pairs: Indices) -> Factorisation:
    """Subtract each pair's second pattern from its first, as far as the first stays non-negative."""
    for _ in range(_SUBTRACTION_ROUNDS):
        mixing, errors = np.eye(fit.rank), _errors(fit, factorisation)
        for own, other in pairs:
            a, b = (factorisation.basis @ mixing[:, [own, other]]).T
            if (clear := b > 3 * errors[:, other]).any():
                tightest = np.argmin((a + 2 * errors[:, own])[clear] / b[clear])
                mixing[:, own] -= (a[clear] / b[clear])[tightest] * mixing[:, other]
        factorisation = remixed(factorisation, mixing)
    return factorisation


def _crosstalk(activity: Floats) -> Floats:
    working, resting = activity > 0.2, activity == 0
    alone = ratio(working @ resting.T.astype(float), working.sum(axis=1, keepdims=True).astype(float))
    crosstalk: Floats = LEAST_CROSSTALK + 0.5 * np.exp(-alone / 0.06)
    return crosstalk


def _initial_factors(fit: Subspace) -> tuple[list[Floats], Floats]:
    """Two sets of initial patterns, and the baseline: the fit's value nearest to every point's lowest Pst."""
    quiet = np.quantile(fit.level, 0.05, axis=1)[:, None]
    origin, _ = regress(
        fit.basis, quiet - fit.offset[:, None], 1 / (quiet + fit.background_sigma[:, None]) ** 2
    )
    free, covariance, _ = fit.readings.project(fit.basis, fit.offset, fit.weights)
    centred = free - origin
    guesses = [_extreme_intervals(fit, centred, covariance), _extreme_points(fit, centred)]
    return guesses, fit.offset + (fit.basis @ origin)[:, 0]


def _extreme_points(fit: Subspace, centred: Floats) -> Floats:
    """Right if each source has a point that hardly sees the others. Those are found by pivoting."""
    size = np.abs(fit.basis @ centred).mean(axis=1) + 2 * fit.readings.faint[:, 0]
    whitened = fit.basis @ np.linalg.qr(centred.T).R.T
    own_points = qr((whitened / size[:, None]).T, mode="r", pivoting=True)[1][: fit.rank]
    return fit.basis @ np.linalg.pinv(fit.basis[own_points])


def _extreme_intervals(fit: Subspace, centred: Floats, covariance: Floats) -> Floats:
    """Right if each source sometimes works alone. Those intervals are found by successive projection."""
    size = np.abs(fit.basis @ centred).sum(axis=0) + 5 * fit.background_sigma.sum()
    variance = (
        np.einsum("tkl,kl->t", covariance, np.linalg.pinv((centred / size) @ (centred / size).T)) / size**2
    )
    trusted = variance <= 3 * np.quantile(variance, 0.75)
    centred = (centred / size)[:, trusted]
    whitened = np.linalg.svd(centred, full_matrices=False)[2]
    few = max(1, len(whitened.T) // 100)
    initial = []
    for _ in range(fit.rank):
        farthest = np.argsort(-np.linalg.norm(whitened, axis=0))[few // 2]
        alike = np.argsort(-(whitened[:, farthest] @ whitened))[:few]
        initial.append(centred[:, alike].mean(axis=1))
        direction = whitened[:, alike].mean(axis=1)
        whitened = whitened - np.outer(direction, ratio(direction @ whitened, direction @ direction))
    patterns: Floats = fit.basis @ np.column_stack(initial)
    return patterns
