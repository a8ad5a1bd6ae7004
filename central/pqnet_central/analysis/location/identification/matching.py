"""One likelihood for a pattern of flicker over the monitors, and for every rival explanation of it.

A source at bus k shows at monitor j in proportion to the transfer impedance Z_jk. Errors in the network's
impedances move neighbouring monitors together, so they are carried through to a covariance: this is what
tells apart buses whose patterns differ by less than the errors themselves. The likelihood is summed over the
source's connection and angle (`hypotheses.py`), over errors of the model (`alterations.py`), over how heavily
the network is loaded, and over each monitor being wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from pqnet_central.analysis.location.arrays import Floats, Indices, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.identification.alterations import (
    Alterations,
    alterations,
    altered,
    to_alter,
)
from pqnet_central.analysis.location.identification.hypotheses import (
    Hypotheses,
    Places,
    balanced,
    unbalanced,
)
from pqnet_central.analysis.location.separation.factorisation import LEAST_CROSSTALK

MOST_CROSSTALK = 0.5

# Assumed standard deviations; relative, unless a unit is given.
_IMPEDANCE_ERROR = 0.06  # that of a uniform error of up to 10 %
GAIN_ERROR = 0.02  # of a flickermeter
_ANGLE_ERROR = 0.2  # rad, of the source's fluctuating power
_TYPICAL_ERROR = 0.05
_BESIDE_SIZE_ERROR, _BESIDE_ERROR = 0.3, 0.025  # of another source in the same pattern: in all, and by row
_WRONG_MONITOR_ERROR, _WRONG_MONITOR_PRIOR = 0.8, 0.005
_TEMPERATURE = 1.2  # divides the log-likelihood, since no error is quite normal
_WRONG_MODEL_TEMPERATURE = 1.5  # and again if the model is wrong, since its error may be none of those tried
_DISPROVED = 0.1  # the probability below which the model as drawn, with every monitor, is called wrong

_BALANCED_FROM = 0.6  # the lowest phase over the mean, in Pst squared; one-phase sources give at most 0.5
_CLEAR = 5  # standard errors
_ENOUGH_TO_PROVE_BALANCE = 6  # one-phase monitors that agree with a three-phase source
_DOUBTFUL_FIT = 4  # chi-squared above its degrees of freedom, from which one phase is tried
# These bound the work on large networks.
_MOST_MONITORS = 60
_MOST_SPLIT = 8
_MOST_BALANCED_BY_ROWS = 42_000
_MOST_ELEMENTS = 400
_MOST_INTERFERERS = 4


@dataclass(frozen=True)
class _Loading:
    """What the loads, which the model lacks, do to a pattern. Motors take up flicker as generators do.

    The errors are of the attenuation with distance, of that in a customer's transformer, of each monitor on
    its own, of one phase of a three-phase source, and of the angle between the buses' voltages [rad].
    """

    prior: float
    damping: float
    transformer: float
    monitor: float
    phase: float
    angle: float


# Usual loads; hardly any, with good meters; and many motors. Each pattern shows which of them holds.
_LOADINGS = (
    _Loading(0.4, 0.04, 0.01, GAIN_ERROR, 0.02, 0.04),
    _Loading(0.3, 0.04, 0.01, 0.013, 0, 0.02),
    _Loading(0.3, 0.15, 0.12, 0.05, 0.02, 0.08),
)


@dataclass(frozen=True)
class Pattern:
    """Pst ** exponent in each row, with its standard errors.

    Column r of `interferers` may be mixed into it by a factor whose standard deviation is `crosstalk[r]`.
    `beside` is the part of it that other sources are known to cause.
    """

    values: Floats
    errors: Floats
    exponent: float
    interferers: Floats
    crosstalk: Floats
    beside: Floats | float = 0

    @property
    def doubt(self) -> Floats:
        """The standard errors with the interferers in them."""
        doubt: Floats = np.hypot(self.errors, np.linalg.norm(self.interferers * self.crosstalk, axis=1))
        return doubt

    def as_pst(self) -> tuple[Floats, Floats]:
        """The pattern as Pst, and its standard errors."""
        values = np.maximum(self.values, 0)
        pst = values ** (1 / self.exponent)
        return pst, (values + self.doubt) ** (1 / self.exponent) - pst


@dataclass(frozen=True)
class Match:
    """How well each explanation fits. Apart from the likelihoods, the attributes describe the best one.

    Attributes
    ----------
    log_likelihood, outside
        For a source at each bus, and for one outside the model that enters through the buses `through`.
    log_density
        Of the pattern under all explanations together, not tempered: to compare with other matches of it.
    mixed_in, own
        The interferers' factors, and the source's part of the pattern.
    turning
        For an unbalanced source, how its pattern changes with its angle; else None.
    wrong_monitor, wrong_model
        The monitor, or in words the part of the model, that is probably wrong.
    """

    log_likelihood: Floats
    outside: float
    through: tuple[int, ...]
    chi_squared: float
    freedom: float
    log_density: float
    mixed_in: Floats
    own: Floats
    turning: Floats | None = None
    wrong_monitor: int | None = None
    wrong_model: str | None = None

    @property
    def fits(self) -> bool:
        return self.chi_squared < 2 * self.freedom + 15

    @property
    def as_drawn(self) -> bool:
        return self.wrong_monitor is None and self.wrong_model is None

    @property
    def best(self) -> int:
        return int(self.log_likelihood.argmax())

    @property
    def evidence(self) -> float:
        return float(np.logaddexp(logsumexp(self.log_likelihood), self.outside))


@dataclass(frozen=True)
class _Fits:
    """Hypotheses x rows: each one's best fit, on a scale that is logarithmic above the noise."""

    own: Floats
    mixed: Floats
    mixing: Floats
    derivative: Floats
    residual: Floats


@dataclass(frozen=True)
class _Scores:
    """Hypotheses x loadings x (no monitor is wrong, then each one is)."""

    hypotheses: Hypotheses
    fits: _Fits
    log_density: Floats
    chi_squared: Floats
    log_prior: Floats

    @property
    def best(self) -> tuple[int, ...]:
        joint = self.log_density + self.log_prior
        return tuple(map(int, np.unravel_index(joint.argmax(), joint.shape)))

    def freedom(self, exponent: float) -> float:
        clear = (self.fits.own[self.best[0]] * self.fits.derivative[self.best[0]] * exponent) ** 2
        return max(float(np.sum(0.3 + 0.7 * np.minimum(clear, 1))) - 1, 1)

    def misfit(self, exponent: float) -> float:
        """Chi-squared above its degrees of freedom, if no monitor is wrong and the loads are usual."""
        return float(self.chi_squared[:, 0, 0].min()) - self.freedom(exponent)


def match(
    channels: Channels, pattern: Pattern, *, rivals: bool = False, beside: Floats | None = None
) -> Match:
    """With `rivals`, also weigh a source outside the model, a wrong monitor and errors of the model.

    `beside` (rows x sources) are other three-phase sources in the pattern; one more such is then matched.
    """
    known_balanced = _is_balanced(channels, pattern)
    fitted, averaging = _rows_to_fit(channels, pattern, known_balanced)
    part, kept = _restricted(pattern, averaging)
    if beside is not None:
        columns, errors = averaging @ beside, np.full(beside.shape[1], _BESIDE_SIZE_ERROR)
        part = replace(
            part,
            interferers=np.hstack([part.interferers, columns]),
            crosstalk=np.append(part.crosstalk, errors),
            beside=columns.sum(axis=1),
        )
        known_balanced = True
    monitors, points, rows = channels.monitors, fitted.point, np.arange(len(fitted.point))
    sizes = np.abs(monitors.transfer[monitors.modelled])
    strongest = np.flatnonzero(monitors.modelled)[sizes.argmax(axis=0)]
    places = Places.at(
        monitors.grid, np.flatnonzero(np.isin(strongest, points) & (sizes.max(axis=0) > 1e-30))
    )
    if rivals:
        places = places.with_outside(monitors.grid, monitors.transfer[points], *part.as_pst())

    def scored(hypotheses: Hypotheses) -> _Scores:
        return _scored(hypotheses, part, places, fitted, rivals)

    every = balanced(places, fitted, rows)
    scores = scored(_roughly_fitting(every, part))
    proven = len(set(points[part.values > _CLEAR * part.doubt])) >= _ENOUGH_TO_PROVE_BALANCE
    if not known_balanced and not (proven and scores.misfit(part.exponent) < _DOUBTFUL_FIT):
        others = unbalanced(places, fitted, rows, *part.as_pst())
        scores = scored(_contenders(scores) + others)
    changes, twins = None, np.arange(len(places.bus))
    drawn, first = _contenders(scores), np.zeros(0, np.intp)
    for _ in range(2 * rivals):
        some, twins = to_alter(drawn, every, places, fitted, part.as_pst()[0], first)
        buses = places.bus[some.place]
        changes = alterations(monitors, np.unique(points), buses)
        others = altered(some, buses, changes, monitors, points, _whitening(some, part, places, fitted))
        scores = scored(drawn + others)
        # The far end of a missing branch is far away in the model, so it may not have been tried.
        first = changes.joined(scores.hypotheses.alteration[scores.best[0]])
        if np.isin(first, buses).all():
            break

    found = _summed(scores, places, twins, changes, fitted, part.exponent)
    best = scores.best[0]
    mixed_in = np.zeros(len(pattern.crosstalk))
    mixed_in[kept] = (scores.fits.mixing[best] * part.crosstalk)[: len(kept)]
    reach = np.abs(places.currents[[scores.hypotheses.place[best]]] @ monitors.transfer.T)[0] ** part.exponent
    own = reach[channels.point] * scores.fits.own[best].max() / max(reach[points].max(), 1e-300)
    spread, used = (averaging > 0).T, averaging.any(axis=0)
    return replace(
        found,
        mixed_in=mixed_in,
        own=np.where(used, spread @ scores.fits.own[best], own),
        turning=spread @ scores.hypotheses.turning[best] if scores.hypotheses.unbalanced[best] else None,
    )


def _is_balanced(channels: Channels, pattern: Pattern) -> bool:
    """Whether the three-phase monitor that sees the source best sees it clearly, and alike on all phases."""
    values, doubt = channels.mean(pattern.values), channels.mean(pattern.doubt)
    clear = channels.present.all(axis=1) & (values > _CLEAR * channels.mean(pattern.errors))
    if not clear.any():
        return False
    point = np.where(clear, values / (doubt + 0.02 * values.max()), 0).argmax()
    lowest = pattern.values[channels.point == point].min()
    return bool(lowest > _BALANCED_FROM ** (pattern.exponent / 2) * values[point])


def _rows_to_fit(channels: Channels, pattern: Pattern, known_balanced: bool) -> tuple[Channels, Floats]:
    """The clearest monitors, the best few phase by phase; and the matrix that makes these rows of all."""
    unsure = np.hypot(pattern.errors, np.linalg.norm(pattern.interferers * LEAST_CROSSTALK, axis=1))
    order = np.argsort(-channels.mean(pattern.values / unsure), kind="stable")
    groups, splits = [], 0 if known_balanced else _MOST_SPLIT
    for point in order[channels.monitors.modelled[order]][:_MOST_MONITORS]:
        rows = np.flatnonzero(channels.point == point)
        groups += list(rows[:, None]) if splits > 0 else [rows]
        splits -= len(rows) > 1
    averaging = np.array([np.isin(np.arange(len(unsure)), rows) / len(rows) for rows in groups])
    point, used = channels.point[averaging.argmax(axis=1)], averaging @ channels.used > 0
    return Channels(channels.monitors, channels.phases, point, used), averaging


def _restricted(pattern: Pattern, averaging: Floats) -> tuple[Pattern, Indices]:
    """The pattern in some rows, with the interferers that matter most there; others count as errors."""
    values, interferers = averaging @ pattern.values, averaging @ pattern.interferers
    errors = np.hypot(averaging @ pattern.errors, 0.01**pattern.exponent * np.abs(values).max())
    reach = np.abs(interferers) / np.hypot(values, errors / _TYPICAL_ERROR)[:, None]
    order = np.argsort(-np.minimum(reach * pattern.crosstalk, 1).sum(axis=0))
    kept, rest = np.split(order, [_MOST_INTERFERERS])
    errors = np.hypot(errors, np.linalg.norm(interferers[:, rest] * pattern.crosstalk[rest], axis=1))
    return Pattern(values, errors, pattern.exponent, interferers[:, kept], pattern.crosstalk[kept]), kept


def _roughly_fitting(hypotheses: Hypotheses, pattern: Pattern) -> Hypotheses:
    rough = (_fit(pattern, hypotheses.shape, rounds=4).residual ** 2).sum(axis=1)
    nearest = np.argsort(rough.round(9), kind="stable")[: _MOST_BALANCED_BY_ROWS // len(pattern.values)]
    return hypotheses[nearest[rough[nearest] < 4 * rough.min() + 80 * _TYPICAL_ERROR**2]]


def _contenders(scores: _Scores) -> Hypotheses:
    """The likeliest first."""
    joint = (scores.log_density + scores.log_prior).max(axis=(1, 2))
    order = np.argsort(-joint.round(6), kind="stable")
    return scores.hypotheses[order[joint[order] > joint.max() - 25]]


def _whitening(
    some: Hypotheses, pattern: Pattern, places: Places, rows: Channels
) -> Callable[[int, Floats], Floats]:
    """For a first choice among many shapes: the errors are those of a shape that fits exactly."""
    exponent, own = pattern.exponent, np.maximum(pattern.values, 0) + np.zeros(some.shape.shape)
    knee = pattern.errors / (exponent * _TYPICAL_ERROR)
    derivative = 1 / (exponent * np.hypot(own, knee))
    exact, felt = _Fits(own, 0 * own, 0 * own, derivative, 0 * own), own * derivative * exponent
    as_seen = replace(some, shape=own ** (1 / exponent))
    covariance = _covariance(as_seen, exact, pattern, places, rows)
    covariance += _loading_covariance(as_seen, felt, _LOADINGS[-1], rows)
    factors = np.linalg.inv(np.linalg.cholesky(covariance))
    weights = (own[0] / np.hypot(pattern.doubt, _TYPICAL_ERROR * exponent * own[0])) ** 2 + 1e-9
    target = np.arcsinh(pattern.values / knee)

    def whitened(index: int, shapes: Floats) -> Floats:
        powers = shapes**exponent + 1e-30
        size = np.exp(np.log((own[0] + 1e-30) / powers) @ weights / weights.sum())
        residuals: Floats = (target - np.arcsinh(powers * size[:, None] / knee)) @ factors[index].T / exponent
        return residuals

    return whitened


def _fit(pattern: Pattern, shape: Floats, rounds: int = 7) -> _Fits:
    """Gauss-Newton for each hypothesis's size and interferers, as if the errors were independent."""
    exponent = pattern.exponent
    knee = pattern.errors / (exponent * _TYPICAL_ERROR)
    target = np.arcsinh(pattern.values / knee) / exponent
    shape = ratio(shape, shape.max(axis=1, keepdims=True)) ** exponent
    loudest = np.abs(pattern.values - pattern.beside).max()
    columns = pattern.interferers * pattern.crosstalk
    terms = np.zeros((len(shape), 1 + len(pattern.crosstalk)))
    prior = np.append(0.01, np.ones(len(pattern.crosstalk))) * _TYPICAL_ERROR**2
    for rounds_left in range(rounds, -1, -1):
        own, mixed = loudest * np.exp(terms[:, :1]) * shape, terms[:, 1:] @ columns.T
        total = own + mixed + pattern.beside
        derivative = 1 / (exponent * np.sqrt(total**2 + knee**2))
        residual = target - np.arcsinh(total / knee) / exponent
        if rounds_left:
            slopes = np.concatenate([(own * derivative)[..., None], derivative[..., None] * columns], axis=2)
            across = slopes.swapaxes(1, 2)
            pull = across @ residual[..., None] - (prior * terms)[..., None]
            step = np.linalg.solve(across @ slopes + np.diag(prior), pull)[..., 0]
            terms += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    return _Fits(own, mixed, terms[:, 1:], derivative, residual)


def _scored(
    hypotheses: Hypotheses, pattern: Pattern, places: Places, rows: Channels, rivals: bool
) -> _Scores:
    fits = _fit(pattern, hypotheses.shape)
    felt = fits.own * fits.derivative * pattern.exponent
    # The interferers are back at their prior mean, since the covariance allows for them.
    residual = fits.residual + fits.mixed * fits.derivative
    member = (rows.point[:, None] == np.unique(rows.point)).astype(float)
    common = _covariance(hypotheses, fits, pattern, places, rows)
    densities, squares = [], []
    for loading in _LOADINGS:
        covariance = common + _loading_covariance(hypotheses, felt, loading, rows)
        if rivals:
            precision = np.linalg.inv(covariance)
            weighed = (precision @ residual[..., None])[..., 0]
        else:
            weighed = np.linalg.solve(covariance, residual[..., None])[..., 0]
        chi_squared = (weighed * residual).sum(axis=1, keepdims=True)
        volume = np.linalg.slogdet(covariance)[1][:, None]
        if rivals:
            # A wrong monitor adds a large variance to its rows: an update of rank 1.
            widened = 1 + _WRONG_MONITOR_ERROR**2 * ((precision @ member) * member).sum(axis=1)
            explained = (_WRONG_MONITOR_ERROR * weighed @ member) ** 2 / widened
            chi_squared = np.hstack([chi_squared, chi_squared - explained])
            volume = np.hstack([volume, volume + np.log(widened)])
        densities.append(-(chi_squared + volume) / 2)
        squares.append(chi_squared)
    wrong = np.log([1] + [_WRONG_MONITOR_PRIOR] * member.shape[1] * rivals)
    prior = hypotheses.log_prior[:, None, None] + np.log([[x.prior] for x in _LOADINGS]) + wrong
    return _Scores(hypotheses, fits, np.stack(densities, axis=1), np.stack(squares, axis=1), prior)


def _covariance(
    hypotheses: Hypotheses, fits: _Fits, pattern: Pattern, places: Places, rows: Channels
) -> Floats:
    """Hypotheses x rows x rows: of the residuals, if that hypothesis were the truth; without the loads."""
    felt = fits.own * fits.derivative * pattern.exponent
    angle_error = _ANGLE_ERROR * np.where(hypotheses.unbalanced, 0.5, 1)[:, None]
    changes = hypotheses.earthing, hypotheses.resizing, hypotheses.turning * angle_error
    shared = np.concatenate(
        [
            felt[..., None] * np.stack([np.ones(felt.shape), *changes], axis=2),
            fits.derivative[..., None] * pattern.interferers * pattern.crosstalk,
        ],
        axis=2,
    )
    used, of_hypothesis = np.unique(hypotheses.place, return_inverse=True)
    of_impedances = _impedance_covariance(rows.monitors, rows.point, places, used)[of_hypothesis]
    covariance: Floats = felt[:, :, None] * of_impedances * felt[:, None, :] + shared @ shared.swapaxes(1, 2)
    np.einsum("hjj->hj", covariance)[:] += (
        (felt * hypotheses.error) ** 2
        + (pattern.errors * fits.derivative) ** 2
        + (fits.mixed * fits.derivative * pattern.exponent * _TYPICAL_ERROR) ** 2
        + (pattern.beside * fits.derivative * pattern.exponent * _BESIDE_ERROR) ** 2
        + 1e-5
    )
    return covariance


def _loading_covariance(hypotheses: Hypotheses, felt: Floats, loading: _Loading, rows: Channels) -> Floats:
    shape, same = hypotheses.shape, rows.point[:, None] == rows.point
    level = np.sqrt(shape**2 @ (same / same.sum(axis=0)))
    fading = np.log(np.maximum(ratio(level, level.max(axis=1, keepdims=True)), 1e-3))
    shared = np.stack(
        [felt * fading * loading.damping, felt * rows.own_transformer * loading.transformer], axis=2
    )
    one_phase = (rows.used.sum(axis=1) == 1) & ~hypotheses.unbalanced[:, None]
    error = np.hypot(loading.monitor, loading.phase * one_phase)
    own = np.stack([felt * error, felt * hypotheses.turning * loading.angle], axis=2)
    covariance: Floats = shared @ shared.swapaxes(1, 2) + same * (own @ own.swapaxes(1, 2))
    return covariance


def _impedance_covariance(monitors: Monitors, points: Indices, places: Places, used: Indices) -> Floats:
    """Places x rows x rows: of ln |Z_jk|, when every element's impedance is independently wrong."""
    grid, drawn = monitors.grid, places.currents[used]
    transfers = drawn @ monitors.transfer[points].T
    at_monitors = (grid.elements @ monitors.transfer[points].T).T
    currents = (grid.elements @ grid.voltages(drawn.toarray()).T).T * grid.admittance * _IMPEDANCE_ERROR
    if len(grid.admittance) > _MOST_ELEMENTS:
        # Only elements that carry the source's current, and whose drop the monitors feel, matter.
        felt = ratio(np.abs(at_monitors), np.abs(transfers).max(axis=0)[:, None])
        near = np.argsort(-felt.max(axis=0) * np.abs(currents).max(axis=0))[:_MOST_ELEMENTS]
        at_monitors, currents = at_monitors[:, near], currents[:, near]
    inverses = np.divide(1, transfers, out=np.zeros_like(transfers), where=np.abs(transfers) > 1e-30)
    covariance = np.empty((len(used), len(points), len(points)))
    for index, inverse in enumerate(inverses):
        slopes = np.clip((at_monitors * currents[index] * inverse[:, None]).real, -0.5, 0.5)
        covariance[index] = slopes @ slopes.T
    return covariance


def _summed(
    scores: _Scores,
    places: Places,
    twins: Indices,
    changes: Alterations | None,
    rows: Channels,
    exponent: float,
) -> Match:
    """Sum the likelihood over everything but the source's place."""
    hypotheses, grid = scores.hypotheses, rows.monitors.grid
    chi_squared, freedom = float(scores.chi_squared[scores.best]), scores.freedom(exponent)
    # A fit worse than the assumed errors allow shows that they are larger: trust it that much less.
    temperature = _TEMPERATURE * max(1, chi_squared / freedom)
    joint = (scores.log_density + scores.log_prior) / temperature
    probability = softmax(joint)
    wrong = probability[hypotheses.alteration < 0, :, 0].sum() < _DISPROVED
    joint /= _WRONG_MODEL_TEMPERATURE if wrong else 1
    by_model = np.full((2, len(places.bus)), -np.inf)
    np.logaddexp.at(
        by_model, (1 * (hypotheses.alteration >= 0), hypotheses.place), logsumexp(joint, axis=(1, 2))
    )
    by_place = np.logaddexp(by_model[0], by_model[1, twins])
    inside = places.bus != NO_BUS
    log_likelihood = np.full(len(grid.names), -np.inf)
    log_likelihood[places.bus[inside]] = by_place[inside]
    outside = np.where(inside, -np.inf, by_place)
    through = () if inside.all() else tuple(places.currents[[outside.argmax()]].indices.tolist())

    of_monitors = probability.sum(axis=(0, 1))[1:]
    of_changes = probability.sum(axis=(1, 2)) * (hypotheses.alteration >= 0)
    wrong_monitor = wrong_model = None
    if wrong:
        if changes and of_changes.sum() > of_monitors.sum():
            likeliest = np.bincount(hypotheses.alteration + 1, of_changes).argmax() - 1
            wrong_model = changes.describe(int(likeliest), grid)
        else:
            wrong_monitor = int(np.unique(rows.point)[of_monitors.argmax()])
    none, total = np.zeros(0), float(np.logaddexp.reduce(outside))
    density = float(logsumexp(scores.log_density + scores.log_prior))
    return Match(
        log_likelihood,
        total,
        through,
        chi_squared,
        freedom,
        density,
        none,
        none,
        None,
        wrong_monitor,
        wrong_model,
    )
