"""Maximum likelihood for two or three sources with nearly collinear patterns.

Each source rests or works at one of a few levels, so the intervals are a Gaussian mixture with one term for
each combination of levels. Unlike `refinement.py`, this uses the fact that two sources at work together give
the sum of what each gives alone. Each pattern also varies a little (`jitter`) with the source's power angle.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from pqnet_central.analysis.location.arrays import Floats, Indices

_LEVELS = np.array([0.15, 0.5, 1.0])  # of the typical activity, to start from
_SPREADS = np.array([0.5, 0.35, 0.2])  # of each level
# The standard deviation of each kind of term about its start.
_PRIOR_SIGMAS = {
    "mixing": 0.3,
    "offset": 0.05,
    "bend": 0.5,
    "jitter": 0.15,
    "levels": 0.6,
    "spreads": 0.4,
    "odds": 1.5,
    "together": 1.0,
}
_OUTLIER_PROBABILITY = 0.003  # the part of the intervals that may fit no Gaussian
_MOST_STEPS = 40
# Each interval is compared with only its likeliest Gaussians, which are chosen anew after some steps.
_NEAREST, _STEPS_PER_CHOICE = 8, 6
_CONVERGED = 0.2  # gain of log-likelihood in a step
_DIFFERENCE_STEP = 1e-6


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
    """Fit one source for each row of `coordinates`, starting from `mixing`."""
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
    return _levenberg_marquardt(_Model(start), coordinates, covariance)


def fit_as_one(
    coordinates: Floats, covariance: Floats, apart: Mixture, pair: tuple[int, int], sizes: Floats
) -> Mixture:
    """The model in which a `pair` is one source; `sizes` say how loud each pattern of `apart` is.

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
    return _levenberg_marquardt(_Model(start, pair), coordinates, covariance)


def _levenberg_marquardt(model: "_Model", coordinates: Floats, covariance: Floats) -> Mixture:
    noise = np.ascontiguousarray(covariance.transpose(1, 2, 0))
    every = np.broadcast_to(np.arange(len(model.states))[:, None], (len(model.states), len(covariance)))
    terms, damping = model.start, 0.03
    for count in range(_MOST_STEPS):
        if count % _STEPS_PER_CHOICE == 0:
            nearest = np.argpartition(
                -_Evaluation(model, terms, coordinates, noise, every).joint, _NEAREST, axis=0
            )
            now = _Evaluation(model, terms, coordinates, noise, nearest[:_NEAREST])
        slope, curvature = now.gradient_and_hessian
        step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), slope)
        step /= max(1, np.abs(step / model.prior_sigma).max())
        trial = _Evaluation(model, terms + step, coordinates, noise, now.chosen)
        gain = trial.log_posterior - now.log_posterior
        if gain > 0:
            now, terms, damping = trial, trial.terms, damping / 4
            if gain < _CONVERGED and damping < 0.01:
                break
        else:
            damping = max(damping, 1e-3) * 6
    return _Evaluation(model, terms, coordinates, noise, every).result()


class _Model:
    """The Gaussians as a function of a vector of terms, each with a normal prior."""

    def __init__(self, start: dict[str, Floats], same: tuple[int, int] | None = None) -> None:
        count = len(start["levels"])
        self.states = np.array(list(product(range(1 + len(_LEVELS)), repeat=count)))
        self.pattern_of, self.bends = np.arange(count), np.zeros(count)
        if same:
            self.pattern_of[same[1]], self.bends[[*same]] = same[0], 1
        ends = np.cumsum([start[name].size for name in _PRIOR_SIGMAS])
        self.columns = {
            name: np.arange(end - start[name].size, end).reshape(start[name].shape)
            for name, end in zip(_PRIOR_SIGMAS, ends, strict=True)
        }
        self.start = np.concatenate([start[name].ravel() for name in _PRIOR_SIGMAS])
        self.prior_sigma = np.concatenate(
            [np.full(start[name].size, each) for name, each in _PRIOR_SIGMAS.items()]
        )

    def named(self, terms: Floats) -> dict[str, Floats]:
        """`terms` has one vector in each row."""
        named = {name: terms[:, columns] for name, columns in self.columns.items()}
        named["mixing"] = named["mixing"][:, :, self.pattern_of]
        return named

    def activity(self, named: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Rows x Gaussians x sources: the mean and the variance."""
        mean = np.exp(self._by_gaussian(named["levels"])) * (self.states > 0)
        return mean, (mean * np.exp(self._by_gaussian(named["spreads"]))) ** 2

    def gaussians(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of terms and each Gaussian: the centre, the covariance and the log of the weight."""
        named = self.named(terms)
        mean, variance = self.activity(named)
        mixing, jitter = named["mixing"], named["jitter"]
        swing = mean @ np.eye(len(self.pattern_of))[self.pattern_of]
        bending = (mean @ self.bends)[..., None]
        bend = np.sqrt(bending) * named["bend"][:, None]
        centre = mean @ mixing.swapaxes(1, 2) + bending * bend + named["offset"][:, None]
        along = (mixing[:, None] + 1.5 * bend[..., None] * self.bends) * np.sqrt(variance)[:, :, None]
        loadings = np.concatenate([along, jitter[:, None] * swing[:, :, None]], axis=3)
        # Sources may keep the same hours or take turns, so each set of working ones has odds of its own.
        working = (self.states > 0) @ 2 ** np.arange(self.states.shape[1])
        levels = self._by_gaussian(_log_softmax(named["odds"])) * (self.states > 0)
        weight = _log_softmax(named["together"])[:, working] + levels.sum(axis=2)
        return centre, loadings @ loadings.swapaxes(2, 3), weight

    def _by_gaussian(self, by_level: Floats) -> Floats:
        return by_level[:, np.arange(self.states.shape[1]), self.states - 1]


class _Evaluation:
    """One vector of terms against the week. Arrays end in the `chosen` Gaussians x intervals."""

    def __init__(
        self, model: _Model, terms: Floats, coordinates: Floats, noise: Floats, chosen: Indices
    ) -> None:
        self.model, self.terms, self.coordinates, self.chosen = model, terms, coordinates, chosen
        centre, spread, weight = (each[0] for each in model.gaussians(terms[None]))
        self.precision, determinant = _inverted(
            noise[:, :, None] + spread.transpose(1, 2, 0).take(chosen, axis=2)
        )
        away = coordinates[:, None] - centre.T.take(chosen, axis=1)
        self.pull = np.einsum("ijct,jct->ict", self.precision, away)
        self.joint = joint = weight[chosen] - ((self.pull * away).sum(axis=0) + np.log(determinant)) / 2
        outlier = np.log(_OUTLIER_PROBABILITY) - 2 * np.log1p((coordinates**2).sum(axis=0))
        peak = np.maximum(joint.max(axis=0), outlier)
        density = np.exp(joint - peak)
        total = peak + np.log(density.sum(axis=0) + np.exp(outlier - peak))
        self.chance = density * np.exp(peak - total)
        self.log_likelihood = float(total.sum())
        self.log_posterior = (
            self.log_likelihood - np.sum(((terms - model.start) / model.prior_sigma) ** 2) / 2
        )

    @cached_property
    def gradient_and_hessian(self) -> tuple[Floats, Floats]:
        """Of the log-posterior, by the outer product of gradients (Berndt, Hall, Hall, Hausman)."""
        model, size = self.model, len(self.terms)
        stepped = model.gaussians(self.terms + _DIFFERENCE_STEP * np.eye(size + 1, size))
        by_gaussian = (
            self.chance * self.pull,
            self.chance * (self.pull[:, None] * self.pull - self.precision) / 2,
            self.chance,
        )
        changes = np.concatenate(
            [(x[:-1] - x[-1]).reshape(size, len(model.states), -1) for x in stepped], axis=2
        )
        flat = np.concatenate([each.reshape(-1, *self.chosen.shape) for each in by_gaussian]).T
        columns = self.chosen.T[..., None] * flat.shape[2] + np.arange(flat.shape[2])
        starts = np.arange(len(flat) + 1) * flat[0].size
        by_interval = sparse.csr_array(
            (flat.ravel(), columns.ravel(), starts), shape=(len(flat), changes[0].size)
        )
        slopes = (by_interval @ changes.reshape(size, -1).T).T / _DIFFERENCE_STEP
        prior = model.prior_sigma**-2
        return slopes.sum(axis=1) - prior * (self.terms - model.start), slopes @ slopes.T + np.diag(prior)

    def result(self) -> Mixture:
        named = self.model.named(self.terms[None])
        mean, variance = (each[0].T[..., None] for each in self.model.activity(named))
        mixing, offset = named["mixing"][0], named["offset"][0]
        unmixing = np.linalg.pinv(mixing)
        in_gaussian = mean + variance * np.einsum("ik,ict->kct", mixing, self.pull)
        outlier = (1 - self.chance.sum(axis=0)) * (unmixing @ (self.coordinates - offset[:, None]))
        count = len(mixing)
        errors = np.linalg.inv(self.gradient_and_hessian[1])[: count**2, : count**2].reshape((count,) * 4)
        return Mixture(
            mixing,
            offset,
            np.maximum((self.chance * in_gaussian).sum(axis=1) + outlier, 0),
            (self.model.states == 0).T @ self.chance,
            np.sqrt(np.einsum("ri,isjs,rj->sr", unmixing, errors, unmixing)),
            self.log_likelihood,
            {name: value[0] for name, value in named.items()},
        )


def _log_softmax(values: Floats) -> Floats:
    """Along the last axis, for small values; scipy's takes longer to call than this to run."""
    logs: Floats = values - np.log(np.exp(values).sum(axis=-1, keepdims=True))
    return logs


def _inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and determinants of positive matrices on the first two axes; LAPACK is slow for tiny ones."""
    inverse, determinant = matrices, np.ones(matrices.shape[2:])
    for k in range(len(inverse)):
        pivot, row, column = inverse[k, k].copy(), inverse[k].copy(), inverse[:, k].copy()
        determinant *= pivot
        inverse -= column[:, None] * (row / pivot)
        inverse[k], inverse[:, k], inverse[k, k] = row / pivot, -column / pivot, 1 / pivot
    return inverse, determinant
