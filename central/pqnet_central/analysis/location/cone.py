"""Turn a fitted subspace into the sources' own patterns and their activity.

No source adds less than nothing, so the intervals fill a cone whose edges are the sources' patterns and whose
faces hold the intervals in which one source rests. `edges.py` guesses the edges, `faces.py` fits the
faces, and `lookalikes.py` refits the edges that lie close together.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.edges import first_guesses
from pqnet_central.analysis.location.faces import fitted_cone, plausibility, scaled, sparse_activity
from pqnet_central.analysis.location.lookalikes import Cone, part_lookalikes
from pqnet_central.analysis.location.matching import LEAST_BLUR
from pqnet_central.analysis.location.subspace import Subspace, regress, with_constant, with_one_less

_CLEARLY_LIKELIER = 0.1  # log-likelihood of an interval
_WIDENING_ROUNDS = 4
_SELDOM_APART = 0.021  # blur
_PROVEN_APART = 120  # gain of log-likelihood
_MOST_NEGATIVE = 0.05


@dataclass(frozen=True)
class Factors:
    """Pst ** exponent = patterns @ activity + floor, with activity near 1 while a source works.

    `blur[s, r]` is how much of pattern r may be mixed into pattern s: little if s is often seen without r.
    `free` is the activity before what is insignificant was set to 0. `two` is as in `Cone`.
    `tide` is a column: how far the backgrounds rise and fall together. Where sources seldom work apart, the
    intervals fit the `widest` cone too, whose patterns are the most distinct; only the network can choose.
    """

    exponent: float
    patterns: Floats
    errors: Floats
    activity: Floats
    floor: Floats
    free: Floats
    blur: Floats
    tide: Floats
    two: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    widest: "Factors | None" = None


def factorise(fit: Subspace) -> Factors:
    """The non-negative patterns that span the same space as `fit`."""
    readings = fit.readings
    if fit.rank == 0:
        none, square = fit.weights[:0], np.zeros((0, 0))
        return Factors(readings.exponent, fit.basis, fit.basis, none, fit.offset, none, square, readings.tide)
    guesses, tip = first_guesses(fit)
    cone, rival = (scaled(fitted_cone(fit, edges, tip)) for edges in guesses)
    if plausibility(rival) > plausibility(cone) + _CLEARLY_LIKELIER:
        cone = rival
    if fit.rank > 1 and (cone.basis.max(axis=0) < -_MOST_NEGATIVE * cone.basis.min(axis=0)).any():
        # An edge that only takes flicker away is no source: one of the patterns was jitter or background.
        return factorise(with_one_less(fit))
    parted = scaled(part_lookalikes(cone, readings.exponent))
    unproven = (_blur(cone.activity) > _SELDOM_APART) & (parted.two < _PROVEN_APART)
    pairs = np.argwhere(unproven & ~np.eye(fit.rank, dtype=bool))
    widest = _factors(fit, _widest(fit, cone, pairs)) if len(pairs) else None
    return replace(_factors(fit, parted), widest=widest)


def _factors(fit: Subspace, cone: Cone) -> Factors:
    blur = np.hypot(_blur(cone.activity), 2 * cone.doubt)
    exponent, tide, errors = fit.readings.exponent, fit.readings.tide, _errors(fit, cone)
    return Factors(exponent, cone.basis, errors, cone.activity, cone.floor, cone.free, blur, tide, cone.two)


def _errors(fit: Subspace, cone: Cone) -> Floats:
    _, spread = regress(with_constant(cone.free), fit.weights.T, fit.weights.T)
    # Background that rises and falls with a source, as by day and night, leaks into its pattern: as the
    # tide, and a little differently at each point.
    leak = 0.25 * fit.readings.tide
    errors: Floats = np.sqrt(2 * np.einsum("jkk->jk", spread)[:, :-1] + leak**2)
    return errors


def _widest(fit: Subspace, cone: Cone, pairs: Indices) -> Cone:
    """Take as much of each pair's second edge out of its first as leaves that non-negative."""
    for _ in range(_WIDENING_ROUNDS):
        mixing, errors = np.eye(fit.rank), _errors(fit, cone)
        for own, other in pairs:
            a, b = (cone.basis @ mixing[:, [own, other]]).T
            if (clear := b > 3 * errors[:, other]).any():
                tightest = np.argmin((a + 2 * errors[:, own])[clear] / b[clear])
                mixing[:, own] -= (a[clear] / b[clear])[tightest] * mixing[:, other]
        cone = cone.turned(mixing, np.zeros(fit.rank))
        cone = scaled(replace(cone, activity=sparse_activity(cone.free, cone.covariance)))
    return cone


def _blur(activity: Floats) -> Floats:
    working, resting = activity > 0.2, activity == 0
    alone = ratio(working @ resting.T.astype(float), working.sum(axis=1, keepdims=True).astype(float))
    blur: Floats = LEAST_BLUR + 0.5 * np.exp(-alone / 0.06)
    return blur
