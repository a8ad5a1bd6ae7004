"""How well a source at each bus explains a pattern of flicker over the monitors.

A source at bus k shows at monitor j in proportion to the transfer impedance Z_jk. Errors in the network's
impedances move neighbouring monitors together, so they are carried through to a covariance for each bus: this
is what tells apart buses whose patterns differ by less than the errors themselves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, ratio
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.separation.factorisation import LEAST_CROSSTALK, Factors

# Assumed standard deviations; relative, unless a unit is given.
_IMPEDANCE_ERROR = 0.06  # that of a uniform error of up to 10 %
GAIN_ERROR = 0.02  # of a flickermeter
_DAMPING_ERROR = 0.04  # loads that the model lacks attenuate flicker with distance
_ANGLE_ERROR = 0.2  # rad, of the source's fluctuating power
_LOAD_ANGLE_ERROR = 0.04  # rad, between the buses' voltages
_TYPICAL_ERROR = 0.05

# The angle of a source's fluctuating power is unknown. NaN stands for fluctuation in all directions.
_ANGLES = np.radians([np.nan, 85, 60, 35, 10])
_ANGLE_PRIOR = np.log([0.4, 0.2, 0.15, 0.15, 0.1])
# These bound the work on large networks.
_MOST_MONITORS = 60
_MOST_BUSES = 200
_MOST_ELEMENTS = 400
_MOST_INTERFERERS = 4

MOST_CROSSTALK = 0.5


@dataclass(frozen=True)
class Pattern:
    """Pst ** exponent at each monitor, with its standard errors.

    Column r of `interferers` may be mixed into it by a factor whose standard deviation is `crosstalk[r]`.
    """

    values: Floats
    errors: Floats
    exponent: float
    interferers: Floats
    crosstalk: Floats


@dataclass(frozen=True)
class Match:
    """`log_likelihood` is for every bus. The rest describes the best one.

    `mixed_in` holds the interferers' factors, and `own` is the bus's part of the pattern. `worst_monitor` is
    the one that agrees least with all the others.
    """

    log_likelihood: Floats
    chi_squared: float
    freedom: float
    mixed_in: Floats
    own: Floats
    worst_monitor: int

    @property
    def fits(self) -> bool:
        return self.chi_squared < 2 * self.freedom + 15

    @property
    def best(self) -> int:
        return int(self.log_likelihood.argmax())


@dataclass(frozen=True)
class _BusFits:
    """Buses x angles x monitors: each trial's best fit, on a scale that is logarithmic above the noise."""

    own: Floats
    mixed: Floats
    mixing: Floats
    derivative: Floats
    residual: Floats


def match(monitors: Monitors, pattern: Pattern) -> Match:
    """Monitors with an infinite error are left out."""
    usable = np.flatnonzero(monitors.modelled & np.isfinite(pattern.errors))
    unsure = np.hypot(pattern.errors, np.linalg.norm(pattern.interferers * LEAST_CROSSTALK, axis=1))
    rows = usable[np.argsort(-(pattern.values / unsure)[usable])[:_MOST_MONITORS]]
    sizes = np.abs(monitors.transfer[usable])
    buses = np.flatnonzero(np.isin(usable[sizes.argmax(axis=0)], rows) & (sizes.max(axis=0) > 1e-30))
    part, kept = _restricted(pattern, rows)

    rough = (_fit(part, monitors.transfer[np.ix_(rows, buses)].T).residual ** 2).sum(axis=2).min(axis=1)
    nearest = np.argsort(rough)[:_MOST_BUSES]
    buses = buses[nearest[rough[nearest] < 4 * rough.min() + 80 * _TYPICAL_ERROR**2]]
    transfer = monitors.transfer[np.ix_(rows, buses)].T
    trials = _fit(part, transfer)
    covariance = _covariance(part, trials, transfer, _impedance_covariance(monitors, rows, buses))
    # The interferers are back at their prior mean, since the covariance allows for them.
    residual = trials.residual + trials.mixed * trials.derivative
    weighed = np.linalg.solve(covariance, residual[..., None])[..., 0]
    chi_squared = (weighed * residual).sum(axis=2)
    log_density = _ANGLE_PRIOR - (chi_squared + np.linalg.slogdet(covariance)[1]) / 2

    best = np.unravel_index(log_density.argmax(), log_density.shape)
    clear = (trials.own[best] * trials.derivative[best] * part.exponent) ** 2
    freedom = max(float(np.sum(0.3 + 0.7 * np.minimum(clear, 1))) - 1, 1)
    # A fit worse than the assumed errors allow shows that they are larger: trust it that much less.
    temperature = 1.2 * max(1, chi_squared[best] / freedom)
    log_likelihood = np.full(len(monitors.grid.names), -np.inf)
    log_likelihood[buses] = logsumexp(log_density / temperature, axis=1)
    mixed_in = np.zeros(len(pattern.crosstalk))
    mixed_in[kept] = trials.mixing[best] * part.crosstalk
    shape = _shapes(monitors.transfer[:, buses[best[0]]][None])[0][0, best[1]] ** pattern.exponent
    own = shape * trials.own[best].max() / shape[rows].max()
    outlier_score = weighed[best] ** 2 / np.diag(np.linalg.inv(covariance[best]))
    return Match(
        log_likelihood, float(chi_squared[best]), freedom, mixed_in, own, int(rows[outlier_score.argmax()])
    )


def _restricted(pattern: Pattern, rows: Indices) -> tuple[Pattern, Indices]:
    """The pattern at some monitors, with the interferers that matter most there; others count as errors."""
    values = pattern.values[rows]
    errors = np.hypot(pattern.errors[rows], 0.01**pattern.exponent * np.abs(values).max())
    reach = np.abs(pattern.interferers[rows]) / np.hypot(values, errors / _TYPICAL_ERROR)[:, None]
    kept, rest = np.split(
        np.argsort(-np.minimum(reach * pattern.crosstalk, 1).sum(axis=0)), [_MOST_INTERFERERS]
    )
    errors = np.hypot(
        errors, np.linalg.norm(pattern.interferers[np.ix_(rows, rest)] * pattern.crosstalk[rest], axis=1)
    )
    return Pattern(
        values, errors, pattern.exponent, pattern.interferers[np.ix_(rows, kept)], pattern.crosstalk[kept]
    ), kept


def _shapes(transfer: Complexes) -> tuple[Floats, Floats]:
    """Buses x angles x monitors: the voltage change, and its relative slope against the angle."""
    off = np.nan_to_num(np.angle(transfer)[:, None, :] - _ANGLES[:, None])
    along = np.hypot(np.cos(off), 0.1)
    return np.abs(transfer)[:, None, :] * along, np.sin(off) * np.cos(off) / along**2


def _fit(pattern: Pattern, transfer: Complexes) -> _BusFits:
    """Gauss-Newton for each trial's size and interferers, as if the errors were independent."""
    exponent = pattern.exponent
    knee = pattern.errors / (exponent * _TYPICAL_ERROR)
    target = np.arcsinh(pattern.values / knee) / exponent
    shape = _shapes(transfer)[0]
    shape = ratio(shape, shape.max(axis=2, keepdims=True)) ** exponent
    loudest = np.abs(pattern.values).max()
    columns = pattern.interferers * pattern.crosstalk
    terms = np.zeros((*shape.shape[:2], 1 + len(pattern.crosstalk)))
    prior = np.append(0.01, np.ones(len(pattern.crosstalk))) * _TYPICAL_ERROR**2
    for rounds_left in range(8, -1, -1):
        own, mixed = loudest * np.exp(terms[..., :1]) * shape, terms[..., 1:] @ columns.T
        derivative = 1 / (exponent * np.hypot(own + mixed, knee))
        residual = target - np.arcsinh((own + mixed) / knee) / exponent
        if rounds_left:
            slopes = np.concatenate([(own * derivative)[..., None], derivative[..., None] * columns], axis=3)
            across = slopes.swapaxes(2, 3)
            pull = across @ residual[..., None] - (prior * terms)[..., None]
            step = np.linalg.solve(across @ slopes + np.diag(prior), pull)[..., 0]
            terms += step / np.maximum(np.abs(step).max(axis=2, keepdims=True), 1)
    return _BusFits(own, mixed, terms[..., 1:], derivative, residual)


def _impedance_covariance(monitors: Monitors, rows: Indices, buses: Indices) -> Floats:
    """Buses x monitors x monitors: of ln |Z_jk|, when every element's impedance is independently wrong."""
    grid = monitors.grid
    at_monitors = (grid.elements @ monitors.transfer[rows].T).T
    currents = (grid.elements @ grid.impedances(buses).T).T * grid.admittance * _IMPEDANCE_ERROR
    if len(grid.admittance) > _MOST_ELEMENTS:
        # Only elements that carry the source's current, and whose drop the monitors feel, matter.
        felt = ratio(
            np.abs(at_monitors), np.abs(monitors.transfer[np.ix_(rows, buses)]).max(axis=1, keepdims=True)
        )
        near = np.argsort(-felt.max(axis=0) * np.abs(currents).max(axis=0))[:_MOST_ELEMENTS]
        at_monitors, currents = at_monitors[:, near], currents[:, near]
    covariance = np.empty((len(buses), len(rows), len(rows)))
    for index, bus in enumerate(buses):
        transfer = monitors.transfer[rows, bus]
        inverse = np.divide(1, transfer, out=np.zeros_like(transfer), where=np.abs(transfer) > 1e-30)
        slopes = np.clip((at_monitors * currents[index] * inverse[:, None]).real, -0.5, 0.5)
        covariance[index] = slopes @ slopes.T
    return covariance


def _covariance(pattern: Pattern, trials: _BusFits, transfer: Complexes, of_impedances: Floats) -> Floats:
    """Buses x angles x monitors x monitors: of the residuals, if that trial were the truth."""
    shape, turning = _shapes(transfer)
    felt = trials.own * trials.derivative * pattern.exponent
    fading = np.log(np.maximum(ratio(shape, shape.max(axis=2, keepdims=True)), 1e-3))
    shared = np.concatenate(
        [
            np.stack([felt, felt * fading * _DAMPING_ERROR, felt * turning * _ANGLE_ERROR], axis=3),
            trials.derivative[..., None] * pattern.interferers * pattern.crosstalk,
        ],
        axis=3,
    )
    independent = (
        felt**2 * (GAIN_ERROR**2 + (turning * _LOAD_ANGLE_ERROR) ** 2)
        + (pattern.errors * trials.derivative) ** 2
        + (trials.mixed * trials.derivative * pattern.exponent * _TYPICAL_ERROR) ** 2
    )
    covariance: Floats = felt[..., :, None] * of_impedances[:, None] * felt[..., None, :]
    covariance += shared @ shared.swapaxes(2, 3)
    np.einsum("bajj->baj", covariance)[:] += independent + 1e-5
    return covariance


@dataclass(frozen=True)
class Component:
    """A possible source: it adds `values` x `activity` to Pst ** exponent.

    Attributes
    ----------
    free, factor_indices
        Its activity with the noise left in, and the factors that it was made from.
    match
        None where the network's impedances cannot be used.
    ignored
        A monitor that was left out of the match as an outlier.
    correlated
        Its activity could not be told from another component's.
    feeder
        The monitor whose feeder carries it.
    mixed_in
        The largest part of another component that the match found in its pattern.
    perhaps_two
        It may be two sources with nearly collinear patterns.
    """

    values: Floats
    errors: Floats
    activity: Floats
    free: Floats
    match: Match | None = None
    ignored: int | None = None
    correlated: bool = False
    feeder: int | None = None
    factor_indices: tuple[int, ...] = ()
    mixed_in: float = 0
    perhaps_two: bool = False

    @property
    def loudest(self) -> int:
        return int((self.values - 2 * self.errors).argmax())

    @property
    def steady(self) -> bool:
        return bool(np.ptp(self.activity) == 0)

    @property
    def reference_row(self) -> int:
        """The monitor on its feeder, or else the loudest."""
        return self.loudest if self.feeder is None else self.feeder

    def contribution(self) -> Floats:
        return np.outer(np.maximum(self.values, 0), self.activity)


def pattern_among(found: list[Component], index: int, crosstalk: Floats, factors: Factors) -> Pattern:
    """One component's pattern. The other components and the common background may be mixed into it."""
    others = np.column_stack([each.values for each in found]) * (np.arange(len(found)) != index)
    return Pattern(
        found[index].values,
        found[index].errors,
        factors.exponent,
        np.hstack([others, factors.common_background]),
        np.append(crosstalk, 1),
    )


def matched(component: Component, pattern: Pattern, monitors: Monitors) -> Component:
    """Impedances help only if the monitors on modelled buses see the component well."""
    seen = np.where(monitors.modelled & (component.values > 3 * component.errors), component.values, 0)
    if seen.max() <= 0.3**pattern.exponent * np.abs(component.values).max():
        return replace(component, match=None)
    return replace(component, match=match(monitors, pattern))
