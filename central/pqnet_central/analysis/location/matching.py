"""How well a source at each bus explains a pattern of flicker over the monitors.

A source at bus k shows at monitor j in proportion to the transfer impedance Z_jk. Errors in the network's
impedances move neighbouring monitors together, so they are carried through to a covariance for each bus: this
is what tells apart buses whose patterns differ by less than the errors themselves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, ratio
from pqnet_central.analysis.location.grid import Monitors

# Standard deviations.
_IMPEDANCE_ERROR = 0.06
_GAIN_ERROR = 0.02
_DAMPING_ERROR = 0.04  # loads that the model lacks make flicker fade faster with distance
_ANGLE_ERROR = 0.2  # rad, of the source's fluctuating power
_LOAD_ANGLE_ERROR = 0.04  # rad, between the buses' voltages
_TYPICAL_ERROR = 0.05

# The angle of a source's fluctuating power is unknown. NaN stands for fluctuation in all directions.
_ANGLES = np.radians([np.nan, 85, 60, 35, 10])
_ANGLE_PRIOR = np.log([0.4, 0.2, 0.15, 0.15, 0.1])
_MOST_MONITORS = 60
_MOST_BUSES = 200
_MOST_ELEMENTS = 400
_MOST_ADMIXTURES = 4
LEAST_BLUR = 0.02


@dataclass(frozen=True)
class Pattern:
    """Pst ** exponent at each monitor, with its standard errors.

    Column r of `admixtures` may be mixed into it by a factor whose standard deviation is `blur[r]`.
    """

    values: Floats
    errors: Floats
    exponent: float
    admixtures: Floats
    blur: Floats


@dataclass(frozen=True)
class Match:
    """`log_likelihood` is for every bus. The rest describes the best one.

    `mixed_in` holds the admixtures' factors, and `own` is the bus's part of the pattern. `worst_monitor` is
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
class _Trials:
    """Buses x angles x monitors: each trial's best fit, on a scale that is logarithmic above the noise."""

    own: Floats
    mixed: Floats
    mixing: Floats
    stretch: Floats
    residual: Floats


def match(monitors: Monitors, pattern: Pattern) -> Match:
    """Monitors with an infinite error are left out."""
    usable = np.flatnonzero(monitors.modelled & np.isfinite(pattern.errors))
    unsure = np.hypot(pattern.errors, np.linalg.norm(pattern.admixtures * LEAST_BLUR, axis=1))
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
    # The admixtures are back at their prior mean, since the covariance allows for them.
    residual = trials.residual + trials.mixed * trials.stretch
    weighed = np.linalg.solve(covariance, residual[..., None])[..., 0]
    chi_squared = (weighed * residual).sum(axis=2)
    log_density = _ANGLE_PRIOR - (chi_squared + np.linalg.slogdet(covariance)[1]) / 2

    best = np.unravel_index(log_density.argmax(), log_density.shape)
    clear = (trials.own[best] * trials.stretch[best] * part.exponent) ** 2
    freedom = max(float(np.sum(0.3 + 0.7 * np.minimum(clear, 1))) - 1, 1)
    # A fit worse than the assumed errors allow shows that they are larger: trust it that much less.
    temperature = 1.2 * max(1, chi_squared[best] / freedom)
    log_likelihood = np.full(len(monitors.grid.names), -np.inf)
    log_likelihood[buses] = logsumexp(log_density / temperature, axis=1)
    mixed_in, own = np.zeros(len(pattern.blur)), np.zeros(len(pattern.values))
    mixed_in[kept] = trials.mixing[best] * part.blur
    shape = _shapes(monitors.transfer[:, buses[best[0]]][None])[0][0, best[1]] ** pattern.exponent
    own = shape * trials.own[best].max() / shape[rows].max()
    surprise = weighed[best] ** 2 / np.diag(np.linalg.inv(covariance[best]))
    return Match(
        log_likelihood, float(chi_squared[best]), freedom, mixed_in, own, int(rows[surprise.argmax()])
    )


def _restricted(pattern: Pattern, rows: Indices) -> tuple[Pattern, Indices]:
    """The pattern at some monitors, with the admixtures that matter most there; others count as errors."""
    values = pattern.values[rows]
    errors = np.hypot(pattern.errors[rows], 0.01**pattern.exponent * np.abs(values).max())
    reach = np.abs(pattern.admixtures[rows]) / np.hypot(values, errors / _TYPICAL_ERROR)[:, None]
    kept, rest = np.split(np.argsort(-np.minimum(reach * pattern.blur, 1).sum(axis=0)), [_MOST_ADMIXTURES])
    errors = np.hypot(
        errors, np.linalg.norm(pattern.admixtures[np.ix_(rows, rest)] * pattern.blur[rest], axis=1)
    )
    return Pattern(
        values, errors, pattern.exponent, pattern.admixtures[np.ix_(rows, kept)], pattern.blur[kept]
    ), kept


def _shapes(transfer: Complexes) -> tuple[Floats, Floats]:
    """Buses x angles x monitors: the voltage change, and its relative slope against the angle."""
    off = np.nan_to_num(np.angle(transfer)[:, None, :] - _ANGLES[:, None])
    along = np.hypot(np.cos(off), 0.1)
    return np.abs(transfer)[:, None, :] * along, np.sin(off) * np.cos(off) / along**2


def _fit(pattern: Pattern, transfer: Complexes) -> _Trials:
    """Gauss-Newton for each trial's size and admixtures, as if the errors were independent."""
    exponent = pattern.exponent
    knee = pattern.errors / (exponent * _TYPICAL_ERROR)
    target = np.arcsinh(pattern.values / knee) / exponent
    shape = _shapes(transfer)[0]
    shape = ratio(shape, shape.max(axis=2, keepdims=True)) ** exponent
    loudest = np.abs(pattern.values).max()
    columns = pattern.admixtures * pattern.blur
    terms = np.zeros((*shape.shape[:2], 1 + len(pattern.blur)))
    prior = np.append(0.01, np.ones(len(pattern.blur))) * _TYPICAL_ERROR**2
    for rounds_left in range(8, -1, -1):
        own, mixed = loudest * np.exp(terms[..., :1]) * shape, terms[..., 1:] @ columns.T
        stretch = 1 / (exponent * np.hypot(own + mixed, knee))
        residual = target - np.arcsinh((own + mixed) / knee) / exponent
        if rounds_left:
            slopes = np.concatenate([(own * stretch)[..., None], stretch[..., None] * columns], axis=3)
            across = slopes.swapaxes(2, 3)
            pull = across @ residual[..., None] - (prior * terms)[..., None]
            step = np.linalg.solve(across @ slopes + np.diag(prior), pull)[..., 0]
            terms += step / np.maximum(np.abs(step).max(axis=2, keepdims=True), 1)
    return _Trials(own, mixed, terms[..., 1:], stretch, residual)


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


def _covariance(pattern: Pattern, trials: _Trials, transfer: Complexes, of_impedances: Floats) -> Floats:
    """Buses x angles x monitors x monitors: of the residuals, if that trial were the truth."""
    shape, turning = _shapes(transfer)
    felt = trials.own * trials.stretch * pattern.exponent
    fading = np.log(np.maximum(ratio(shape, shape.max(axis=2, keepdims=True)), 1e-3))
    shared = np.concatenate(
        [
            np.stack([felt, felt * fading * _DAMPING_ERROR, felt * turning * _ANGLE_ERROR], axis=3),
            trials.stretch[..., None] * pattern.admixtures * pattern.blur,
        ],
        axis=3,
    )
    independent = (
        felt**2 * (_GAIN_ERROR**2 + (turning * _LOAD_ANGLE_ERROR) ** 2)
        + (pattern.errors * trials.stretch) ** 2
        + (trials.mixed * trials.stretch * pattern.exponent * _TYPICAL_ERROR) ** 2
    )
    covariance: Floats = felt[..., :, None] * of_impedances[:, None] * felt[..., None, :]
    covariance += shared @ shared.swapaxes(2, 3)
    np.einsum("bajj->baj", covariance)[:] += independent + 1e-5
    return covariance
