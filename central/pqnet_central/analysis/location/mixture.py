"""Maximum likelihood for two or three sources whose patterns are so alike that noise blurs the cone's faces.

Each source rests or works at one of a few levels, so the intervals are a mixture of normal clouds, one for
each combination of levels. That uses what the faces alone do not: two sources at work together give the sum
of what each gives alone. Each pattern also jitters a little with the source's power angle.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp

from pqnet_central.analysis.location.arrays import Floats

_LEVELS = np.array([0.15, 0.5, 1.0])  # of the typical activity, to start from
_SPREADS = np.array([0.5, 0.35, 0.2])  # of each level
# The standard deviation of each kind of term about its start.
_LEEWAYS = {
    "mixing": 0.3,
    "offset": 0.05,
    "bend": 0.5,
    "jitter": 0.15,
    "levels": 0.6,
    "spreads": 0.4,
    "odds": 1.5,
    "together": 1.0,
}
_STRAY = 0.003  # the part of the intervals that may fit no cloud
_MOST_STEPS = 40
_SETTLED = 0.2  # gain of log-likelihood in a step
_NUDGE = 1e-6


@dataclass(frozen=True)
class Mixture:
    """coordinates = mixing @ activity + offset.

    `resting` is the chance that a source rests, and `doubt[s, r]` the standard error of r's part in s.
    """

    mixing: Floats
    offset: Floats
    activity: Floats
    resting: Floats
    doubt: Floats
    log_likelihood: float
    terms: dict[str, Floats]


def fit_sources(coordinates: Floats, covariance: Floats, mixing: Floats) -> Mixture:
    """Starts from `mixing`."""
    each = np.ones((len(mixing), 1))
    start = {
        "mixing": mixing,
        "offset": np.zeros(len(mixing)),
        "bend": np.zeros(len(mixing)),
        "jitter": 0.08 * (1 - len(mixing) * np.eye(len(mixing))),
        "levels": np.log(_LEVELS) * each,
        "spreads": np.log(_SPREADS) * each,
        "odds": 0 * _LEVELS * each,
        "together": np.zeros(2 ** len(mixing)),
    }
    return _climbed(_Model(start), coordinates, covariance)


def fit_as_one(
    coordinates: Floats, covariance: Floats, apart: Mixture, pair: tuple[int, int], sizes: Floats
) -> Mixture:
    """The rival to a `pair` being two sources; `sizes` say how loud each pattern of `apart` is.

    The one source's pattern may bend with its level, as when a furnace's power angle changes during a melt.
    """
    start, both = {name: value.copy() for name, value in apart.terms.items()}, [*pair]
    scale = sizes[both] / sizes[both].max()
    level = scale @ apart.activity[both]
    design = np.column_stack([level, level**1.5])
    made = apart.mixing[:, both] @ apart.activity[both]
    weights = 1 / (level + 0.05)[:, None]
    start["mixing"][:, pair[0]], start["bend"] = np.linalg.lstsq(design * weights, made.T * weights)[0]
    start["levels"][both] += np.log(scale)[:, None]
    start["jitter"][:, both] /= scale
    return _climbed(_Model(start, pair), coordinates, covariance)


def _climbed(model: "_Model", coordinates: Floats, covariance: Floats) -> Mixture:
    """Levenberg and Marquardt."""
    noise = np.ascontiguousarray(covariance.transpose(1, 2, 0))
    now, damping = _Trial(model, model.start, coordinates, noise), 0.03
    for _ in range(_MOST_STEPS):
        slope, curvature = now.slope_and_curvature
        step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), slope)
        step /= max(1, np.abs(step / model.leeway).max())
        trial = _Trial(model, now.terms + step, coordinates, noise)
        gain = trial.log_posterior - now.log_posterior
        if gain > 0:
            now, damping = trial, damping / 4
            if gain < _SETTLED and damping < 0.01:
                break
        else:
            damping = max(damping, 1e-3) * 6
    return now.result()


class _Model:
    """The clouds as a function of a vector of terms, each with a normal prior."""

    def __init__(self, start: dict[str, Floats], same: tuple[int, int] | None = None) -> None:
        count = len(start["levels"])
        self.states = np.array(list(product(range(1 + len(_LEVELS)), repeat=count)))
        self.pattern_of, self.bends = np.arange(count), np.zeros(count)
        if same:
            self.pattern_of[same[1]], self.bends[[*same]] = same[0], 1
        self.shapes = {name: start[name].shape for name in _LEEWAYS}
        self.start = np.concatenate([start[name].ravel() for name in _LEEWAYS])
        self.leeway = np.concatenate([np.full(start[name].size, each) for name, each in _LEEWAYS.items()])

    def named(self, terms: Floats) -> dict[str, Floats]:
        """`terms` has one vector in each row."""
        ends = np.cumsum([np.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(terms, ends[:-1], axis=1), strict=True)
        named = {name: part.reshape(len(terms), *shape) for (name, shape), part in parts}
        named["mixing"] = named["mixing"][:, :, self.pattern_of]
        return named

    def activity(self, named: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Rows x clouds x sources: the mean and the variance."""
        mean = np.exp(self._by_cloud(named["levels"])) * (self.states > 0)
        return mean, (mean * np.exp(self._by_cloud(named["spreads"]))) ** 2

    def clouds(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of terms and each cloud: the centre, the covariance and the log of the weight."""
        named = self.named(terms)
        mean, variance = self.activity(named)
        mixing, jitter = named["mixing"], named["jitter"]
        swing = mean @ np.eye(len(self.pattern_of))[self.pattern_of]
        bending = (mean @ self.bends)[..., None]
        bend = np.sqrt(bending) * named["bend"][:, None]
        centre = mean @ mixing.swapaxes(1, 2) + bending * bend + named["offset"][:, None]
        along = (mixing[:, None] + 1.5 * bend[..., None] * self.bends) * np.sqrt(variance)[:, :, None]
        ways = np.concatenate([along, jitter[:, None] * swing[:, :, None]], axis=3)
        # Sources may keep the same hours or take turns, so each set of working ones has odds of its own.
        working = (self.states > 0) @ 2 ** np.arange(self.states.shape[1])
        levels = self._by_cloud(log_softmax(named["odds"], axis=2)) * (self.states > 0)
        weight = log_softmax(named["together"], axis=1)[:, working] + levels.sum(axis=2)
        return centre, ways @ ways.swapaxes(2, 3), weight

    def _by_cloud(self, by_level: Floats) -> Floats:
        return by_level[:, np.arange(self.states.shape[1]), self.states - 1]


class _Trial:
    """One vector of terms against the week. Arrays end in clouds x intervals."""

    def __init__(self, model: _Model, terms: Floats, coordinates: Floats, noise: Floats) -> None:
        self.model, self.terms, self.coordinates = model, terms, coordinates
        centre, spread, weight = (each[0] for each in model.clouds(terms[None]))
        self.precision, determinant = _inverted(noise[:, :, None] + spread.transpose(1, 2, 0)[..., None])
        away = coordinates[:, None] - centre.T[..., None]
        self.pull = np.einsum("ijct,jct->ict", self.precision, away)
        joint = weight[:, None] - ((self.pull * away).sum(axis=0) + np.log(determinant)) / 2
        stray = np.log(_STRAY) - 2 * np.log1p((coordinates**2).sum(axis=0))
        total = np.logaddexp(logsumexp(joint, axis=0), stray)
        self.chance = np.exp(joint - total)
        self.log_likelihood = float(total.sum())
        self.log_posterior = self.log_likelihood - np.sum(((terms - model.start) / model.leeway) ** 2) / 2

    @cached_property
    def slope_and_curvature(self) -> tuple[Floats, Floats]:
        """Of the log-posterior; the curvature is from each interval's slope (Berndt, Hall, Hall, Hausman)."""
        model, size = self.model, len(self.terms)
        nudged = model.clouds(self.terms + _NUDGE * np.eye(size + 1, size))
        by_cloud = (
            self.chance * self.pull,
            self.chance * (self.pull[:, None] * self.pull - self.precision) / 2,
            self.chance,
        )
        slopes = np.zeros((size, self.chance.shape[1]))
        for values, slope in zip(nudged, by_cloud, strict=True):
            change = np.moveaxis(values[:-1] - values[-1], 1, -1).reshape(size, -1) / _NUDGE
            slopes += change @ slope.reshape(change.shape[1], -1)
        prior = model.leeway**-2
        return slopes.sum(axis=1) - prior * (self.terms - model.start), slopes @ slopes.T + np.diag(prior)

    def result(self) -> Mixture:
        named = self.model.named(self.terms[None])
        mean, variance = (each[0].T[..., None] for each in self.model.activity(named))
        mixing, offset = named["mixing"][0], named["offset"][0]
        unmixing = np.linalg.pinv(mixing)
        in_cloud = mean + variance * np.einsum("ik,ict->kct", mixing, self.pull)
        stray = (1 - self.chance.sum(axis=0)) * (unmixing @ (self.coordinates - offset[:, None]))
        count = len(mixing)
        errors = np.linalg.inv(self.slope_and_curvature[1])[: count**2, : count**2].reshape((count,) * 4)
        return Mixture(
            mixing,
            offset,
            np.maximum((self.chance * in_cloud).sum(axis=1) + stray, 0),
            (self.model.states == 0).T @ self.chance,
            np.sqrt(np.einsum("ri,isjs,rj->sr", unmixing, errors, unmixing)),
            self.log_likelihood,
            {name: value[0] for name, value in named.items()},
        )


def _inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and determinants of positive matrices on the first two axes; LAPACK is slow for tiny ones."""
    inverse, determinant = matrices, np.ones(matrices.shape[2:])
    for k in range(len(inverse)):
        pivot, row, column = inverse[k, k].copy(), inverse[k].copy(), inverse[:, k].copy()
        determinant *= pivot
        inverse -= column[:, None] * (row / pivot)
        inverse[k], inverse[:, k], inverse[k, k] = row / pivot, -column / pivot, 1 / pivot
    return inverse, determinant
