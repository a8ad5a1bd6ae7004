"""What may have made a pattern: a source at some place, with some connection and power angle."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, Mask, ratio
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.grid import NO_BUS, Grid, incidence
from pqnet_central.analysis.location.phases import NEXT_PHASE, POSITIONS

# The angle of a source's fluctuating power is unknown. NaN stands for fluctuation in all directions.
_ANGLES, _ANGLE_PRIOR = np.radians([np.nan, 85, 60, 35, 10]), np.log([0.4, 0.2, 0.15, 0.15, 0.1])
# The phases of an unbalanced source depend strongly on the angle, so it is tried in finer steps.
_FINE_ANGLES = np.radians([np.nan, 90, 76, 62, 48, 34, 20, 6])
_FINE_ANGLE_PRIOR = np.log([0.2, 0.1, 0.15, 0.15, 0.13, 0.1, 0.1, 0.07])
_SCATTER, _UNBALANCED_SCATTER = 0.1, 0.2  # rad: of the angle within ten minutes
_ANY_TURNING = 3  # standard errors of a tried angle that an unknown one amounts to
_UNBALANCED_PRIOR = 0.3  # assumed
# Assumed: of a source outside that enters through several infeeds, against 1 for each bus.
_OUTSIDE_ODDS, _FEW_INFEEDS = {2: 0.2, 3: 0.05}, 6
_PHASE_ERROR = 0.04  # relative: of one phase, as on an untransposed line
_ROUGH_ERROR = 0.12  # of Pst, for the first choice among unbalanced hypotheses
_ROUGH_OUTLIER = 4.0  # the log-likelihood from which a point costs less than under a normal distribution
# These bound the work.
_MOST_INFEEDS, _MOST_EXTENDED, _MOST_GROUPS = 80, 80, 16
_MOST_UNBALANCED, _MOST_PER_PLACE = 500, 6
_MOST_PLACES_BY_ROWS = 36_000  # a feeder with few monitors has a thousand buses that all need a try
_NEGLIGIBLE = 14.0  # log-likelihood below the best


@dataclass(frozen=True)
class Places:
    """Where a source may be. Each row of `currents` (places x buses) is the current that it draws.

    `bus` is NO_BUS for a source outside the model, whose current enters at several infeeds.
    """

    bus: Indices
    currents: sparse.csr_array
    log_prior: Floats

    @classmethod
    def at(cls, grid: Grid, buses: Indices) -> "Places":
        ends = [(bus, NO_BUS) for bus in buses]
        return cls(buses, incidence(ends, len(grid.names)).astype(complex), np.zeros(len(buses)))

    def with_outside(self, grid: Grid, transfer: Complexes, pst: Floats, noise: Floats) -> "Places":
        """A neighbouring network's flicker changes the voltage behind each of its infeeds alike."""
        first = len(grid.branch_admittance)
        norton = (grid.elements[first:].T * grid.admittance[first:]).T.tocsr()
        if len(grid.fed) < 2:
            return self
        groups = _likely_infeeds(norton @ transfer.T, norton.indices, pst, noise)
        currents = np.zeros((len(groups), len(grid.names)), complex)
        for row, group in zip(currents, groups, strict=True):
            row[norton.indices[group]] = norton.data[group] / norton.data[group].sum()
        # The more infeeds there are, the less likely is each group of them.
        many = max(1, len(grid.fed) / _FEW_INFEEDS)
        return Places(
            np.append(self.bus, [NO_BUS] * len(groups)),
            sparse.vstack([self.currents, sparse.csr_array(currents)], format="csr"),
            np.append(self.log_prior, [np.log(_OUTSIDE_ODDS[len(x)] / many ** (len(x) - 1)) for x in groups]),
        )


def _likely_infeeds(felt: Complexes, buses: Indices, pst: Floats, noise: Floats) -> list[Indices]:
    """The pairs and triples of infeeds at `buses` that fit `pst` best; `felt` is infeeds x rows."""
    sigma = np.hypot(noise, _ROUGH_ERROR * pst)
    useful = np.argsort(-(ratio(np.abs(felt), np.abs(felt).max(axis=0)) @ pst).round(9), kind="stable")
    useful = useful[:_MOST_INFEEDS]
    groups, found = useful[:, None], []
    for _ in _OUTSIDE_ODDS:
        groups = np.column_stack([groups.repeat(len(useful), axis=0), np.tile(useful, len(groups))])
        groups = np.unique(np.sort(groups), axis=0)
        groups = groups[(np.diff(np.sort(buses[groups])) > 0).all(axis=1)]
        shapes = np.abs(felt[groups].sum(axis=1)) / sigma
        alike = ratio(shapes @ (pst / sigma), np.linalg.norm(shapes, axis=1))
        groups = groups[np.argsort(-alike.round(9), kind="stable")[:_MOST_EXTENDED]]
        found += list(groups[:_MOST_GROUPS])
    return found


@dataclass(frozen=True)
class Hypotheses:
    """Arrays are hypotheses x rows, or have one value for each hypothesis.

    Attributes
    ----------
    place, log_prior
        The index into `Places`, and the prior of that place, connection and angle.
    shape
        The Pst in each row, on any scale.
    turning, earthing, resizing
        The relative change of `shape` for one radian of the angle, for one standard error of Z0, and for
        one of the altered admittance.
    error
        The relative standard error that each row has on its own.
    alteration
        The index of the error in the network model that it assumes; -1 for none.
    """

    place: Indices
    log_prior: Floats
    shape: Floats
    turning: Floats
    earthing: Floats
    resizing: Floats
    error: Floats
    unbalanced: Mask
    alteration: Indices

    def __getitem__(self, chosen: Indices | slice) -> "Hypotheses":
        return Hypotheses(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: "Hypotheses") -> "Hypotheses":
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: list["Hypotheses"]) -> "Hypotheses":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def balanced(places: Places, channels: Channels, rows: Indices) -> Hypotheses:
    """Three-phase sources at every place and angle."""
    transfer = places.currents @ channels.monitors.transfer[channels.point[rows]].T
    squares, slopes = _response(transfer[:, None], _ANGLES[:, None], _SCATTER)
    possible = channels.phases.present[places.bus].all(axis=1) | (places.bus == NO_BUS)
    prior = places.log_prior + np.log((1 - _UNBALANCED_PRIOR) * np.where(possible, 1, 1e-4))
    shape = np.sqrt(squares).reshape(-1, len(rows))
    return Hypotheses(
        np.repeat(np.arange(len(transfer)), len(_ANGLES)),
        (prior[:, None] + _ANGLE_PRIOR).ravel(),
        shape,
        ratio(slopes, 2 * squares).reshape(shape.shape),
        np.zeros(shape.shape),
        np.zeros(shape.shape),
        np.zeros(shape.shape),
        np.zeros(len(shape), bool),
        np.full(len(shape), -1),
    )


def at_any_angle(every: Hypotheses, chosen: Indices, places: Places, channels: Channels) -> Hypotheses:
    """For each `chosen` place, one hypothesis that stands for all its angles among `every` balanced one."""
    undirected = every[chosen * len(_ANGLES)]
    turning = any_turning(places.currents[chosen] @ channels.monitors.transfer[channels.point].T)
    return replace(undirected, log_prior=undirected.log_prior - _ANGLE_PRIOR[0], turning=turning)


def any_turning(transfer: Complexes) -> Floats:
    """To first order, an unknown angle changes each row's Pst by the angle of its transfer impedance."""
    turning: Floats = _ANY_TURNING * np.angle(transfer * transfer.sum(axis=1, keepdims=True).conj())
    return turning


def unbalanced(places: Places, channels: Channels, rows: Indices, pst: Floats, noise: Floats) -> Hypotheses:
    """The one-phase and two-phase sources that fit `pst` roughly; `noise` is its standard error.

    The position of the clearest monitor is part of the hypothesis. Every other monitor is put on the phases
    that fit it best, and the prior is charged for that freedom.
    """
    points, of_row = np.unique(channels.point[rows], return_inverse=True)
    member = of_row[:, None] == np.arange(len(points))
    sigma = np.sqrt(noise**2 + _ROUGH_ERROR**2 * (pst**2 + 0.2 * (pst[:, None] * member).max(0)[of_row] ** 2))
    clearness = ((np.minimum(pst / noise, 30) + pst / pst.max())[:, None] * member).max(axis=0)
    reference = int((clearness * member.sum(axis=0) ** 0.3).argmax())
    own = member[:, reference]

    positive = places.currents @ channels.monitors.transfer[points].T
    coupling = ratio(np.abs(positive[:, reference]), np.abs(positive).max(axis=1)).round(6)
    near = np.argsort(-coupling, kind="stable")[: _MOST_PLACES_BY_ROWS // len(rows)]
    near = near[coupling[near] >= 0.1 * coupling.max()]
    phasors, earthing = _phasors(places, channels, points, near, positive[near])
    # Rows x positions of a channel x positions of the monitor: how a row is averaged from its channels.
    lies = (POSITIONS + NEXT_PHASE * np.arange(3)[:, None, None]) % 6 == POSITIONS[:, None]
    averaging = np.einsum("rc,cno->rno", channels.used[rows] / channels.used[rows].sum(1)[:, None], lies)
    squares = _response(phasors[:, :, None], _FINE_ANGLES[:, None, None], _UNBALANCED_SCATTER)[0]
    table = np.sqrt(np.einsum("pcarn,rno->pcaro", squares[:, :, :, of_row], averaging, optimize=True))

    at_reference, of_others = _position_priors(places, channels, points, near, reference)
    weighted = table[:, :, :, own] / sigma[own, None]
    size = ratio(np.einsum("pcaro,r->pcao", weighted, (pst / sigma)[own]), (weighted**2).sum(axis=3))
    prior = at_reference[:, :, None] + _FINE_ANGLE_PRIOR[:, None] + places.log_prior[near, None, None, None]
    first = prior - ((weighted * size[:, :, :, None] - (pst / sigma)[own, None]) ** 2).sum(axis=3) / 2
    place, connection, angle, position = trial = np.nonzero(first > first.max() - _NEGLIGIBLE)

    misfit = (table[place, connection, angle] * size[trial][:, None, None] - pst[:, None]) / sigma[:, None]
    fit = -_ROUGH_OUTLIER * np.log1p(member.T.astype(float) @ misfit**2 / (2 * _ROUGH_OUTLIER))
    joint = fit + of_others[place, connection, position]
    by_point = logsumexp(joint, axis=2)
    kept = _best_of_each_place(place, prior[trial] + by_point.sum(axis=1))
    positions = joint[kept].argmax(axis=2)
    freedom = by_point[kept] - np.take_along_axis(fit[kept], positions[..., None], 2)[..., 0]

    chosen = averaging[np.arange(len(rows)), :, positions[:, of_row]]
    phasors, earthing = (x[place[kept], connection[kept]][:, of_row] for x in (phasors, earthing))
    angles = _FINE_ANGLES[angle[kept], None, None]
    squares, slopes = ((x * chosen).sum(axis=2) for x in _response(phasors, angles, _UNBALANCED_SCATTER))
    earthed = (_response(phasors + earthing, angles, _UNBALANCED_SCATTER)[0] * chosen).sum(axis=2)
    # An error of one phase is a part of the largest phase, so it is large beside a phase that sees little.
    floor = _PHASE_ERROR * (np.abs(phasors).max(axis=2) + 2 * np.abs(earthing).max(axis=2))
    shape = np.sqrt(squares + floor**2 / 4)
    return Hypotheses(
        near[place[kept]],
        prior[trial][kept] + freedom.sum(axis=1) + np.log(_UNBALANCED_PRIOR),
        shape,
        ratio(slopes, 2 * shape**2),
        ratio(np.sqrt(earthed) - np.sqrt(squares), shape),
        np.zeros(shape.shape),
        ratio(floor, shape) / channels.used[rows].sum(axis=1),
        np.ones(len(kept), bool),
        np.full(len(kept), -1),
    )


def _response(phasors: Complexes, angles: Floats, scatter: float) -> tuple[Floats, Floats]:
    """The mean square of the voltage change that a power at this angle causes, and its slope by the angle."""
    turn = np.where(np.isnan(angles), 0, np.exp(-2j * np.nan_to_num(angles) - 2 * scatter**2))
    turned = phasors**2 * turn
    return (np.abs(phasors) ** 2 + turned.real) / 2, turned.imag


def _phasors(
    places: Places, channels: Channels, points: Indices, near: Indices, positive: Complexes
) -> tuple[Complexes, Complexes]:
    """Places x connections x points x positions: the voltage change, and one standard error of Z0's part."""
    monitors, turn = channels.monitors, np.exp(1j * np.pi / 3 * POSITIONS)
    to_neutral = [monitors.points[point].wiring == "phase" for point in points]
    zero = (
        places.currents[near] @ x.T * to_neutral
        for x in channels.phases.zero_sequence(monitors.buses[points])
    )
    earth, error = (np.stack([0 * x, x], axis=1)[..., None] * turn**2 * (POSITIONS % 2 == 0) for x in zero)
    return positive[:, None, :, None] * (1 + turn) + earth, error


def _position_priors(
    places: Places, channels: Channels, points: Indices, near: Indices, reference: int
) -> tuple[Floats, Floats]:
    """Log-priors by place and connection: of the reference's position, and given that, of every point's."""
    phases, monitors = channels.phases, channels.monitors
    buses, groups = places.bus[near], phases.group[monitors.buses[points]]
    offsets = np.array([phases.offsets(monitors.points[point], channels.present[point]) for point in points])
    difference = (POSITIONS[:, None] - POSITIONS) % 6
    at_source = phases.connections(buses)
    at_source[buses == NO_BUS] = [POSITIONS % 2 / 3, 0 * POSITIONS]
    shifted = offsets[:, (difference + phases.clock[buses, None, None]) % 6]
    by_source = np.einsum("pcs,jpns->pcjn", at_source, shifted)
    # Beyond a transformer without a vector group, every position is as likely.
    known = (phases.group[buses, None] == groups) & (buses != NO_BUS)[:, None]
    by_source = np.where(known[:, None, :, None], by_source, at_source.sum(axis=2)[..., None, None] / 6)
    apart = np.einsum("jdo,o->jd", offsets[:, (POSITIONS[:, None] + POSITIONS) % 6], offsets[reference])
    apart[reference] = POSITIONS == 0
    by_reference = apart[:, difference.T].swapaxes(0, 1)
    alone = ratio(by_source, by_source.sum(axis=3, keepdims=True))[:, :, None]
    of_others = np.where((groups == groups[reference])[:, None], by_reference, alone)
    # On a one-phase lateral the source's phase is known, and then the reference says nothing more.
    certain = known & (phases.present[buses].sum(axis=1) == 1)[:, None]
    certain &= np.arange(len(points)) != reference
    of_others = np.where(certain[:, None, None, :, None], alone, of_others)
    return np.log(by_source[:, :, reference] + 1e-30), np.log(of_others + 1e-30)


def _best_of_each_place(place: Indices, score: Floats) -> Indices:
    order = np.lexsort((-score.round(6), place))
    rank = np.arange(len(order)) - np.searchsorted(place[order], place[order])
    useful = (rank < _MOST_PER_PLACE) & (score[order] > score.max() - _NEGLIGIBLE)
    # Every place keeps its best hypothesis before any keeps a second.
    kept: Indices = order[useful][np.lexsort((-score[order][useful].round(6), rank[useful]))]
    return kept[: max(_MOST_UNBALANCED, np.count_nonzero(rank[useful] == 0))]
