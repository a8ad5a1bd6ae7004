"""What the currents measured on feeders and branches say about where each source is."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtr

from pqnet_central.analysis.location.arrays import Floats, Indices
from pqnet_central.analysis.location.grid import NO_BUS, Monitors
from pqnet_central.analysis.location.observations import Observations

LEAST_PST = 0.2  # below this a direction is not used
THROUGH = 0.3  # the flicker share from which a source's current clearly passes the meter
# How often each kind of reading is wrong. Flicker power alone is misled by drives and by capacitor banks.
_SHARE_ERROR, _LABEL_ERROR, _POWER_ERROR = 0.005, 0.03, 0.2
# The part of Pst squared that a source must have, in this many intervals, for its direction to be read.
_DOMINANT_IF_SIGNED, _DOMINANT, _LEAST_DOMINANT = 0.3, 0.7, 3
_RIDGE = 0.05
_MOST_SHARE = 3  # limits outliers
_SAME_VOLTAGE_LEVEL = (0.7, 1.4)  # a point's nominal voltage over its bus's
_SHARE_SIGMA, _RELATIVE_SHARE_SIGMA = 0.12, 0.3  # of a branch's share, against the model's
_SMALL_SHARE, _SMALL_SHARE_LEAVES = 0.03, 0.3  # a share, and the least probability that it reads as LEAVES
# Assumed probabilities that a source is on a point's feeder.
_AT_OWN_BUS, _BEYOND_NAMED_FEEDER, _BEYOND_OTHER_FEEDER = 0.4, 0.01, 0.3
# Assumed probabilities of LEAVES for a source past a branch whose impedance is unknown.
_LEAVES_IF_RADIAL, _LEAVES_IF_MESHED = 0.95, 0.5


class Direction(IntEnum):
    """How a source's current passes a meter. A meter without signed shares reads ARRIVES as ASIDE."""

    LEAVES = 0
    ASIDE = 1
    ARRIVES = 2


@dataclass(frozen=True)
class DirectionReadings:
    """One monitor's flicker share in each interval, from the best kind of reading that it gives."""

    row: int
    shares: Floats
    signed: bool
    error: float

    @property
    def is_reliable(self) -> bool:
        return self.error < _POWER_ERROR

    def direction(self, fractions: Floats, source: int) -> Direction | None:
        """The reading for one source; `fractions` is sources x intervals, of this monitor's Pst²."""
        known = np.isfinite(self.shares)
        dominant = fractions[source, known] > (_DOMINANT_IF_SIGNED if self.signed else _DOMINANT)
        if np.count_nonzero(dominant) < _LEAST_DOMINANT:
            return None
        design = np.vstack([fractions[:, known], 1 - fractions[:, known].sum(axis=0)])
        gram = design @ design.T + _RIDGE * np.eye(len(design))
        share = np.linalg.solve(gram, design @ self.shares[known])[source]
        if share > (THROUGH if self.signed else 0.5):
            return Direction.LEAVES
        return Direction.ARRIVES if self.signed and share < -THROUGH else Direction.ASIDE

    def likelihoods(self, direction: Direction, probabilities: Floats) -> tuple[Floats, Floats]:
        """Of this reading for a source at each bus: with the transformers as declared, and reversed."""
        leaves, aside, arrives = probabilities
        if self.signed:
            as_declared, if_reversed = probabilities[direction], probabilities[::-1][direction]
        elif direction == Direction.LEAVES:
            as_declared, if_reversed = leaves, arrives + aside / 2
        else:
            as_declared, if_reversed = aside + arrives, leaves + aside / 2
        return as_declared + self.error, if_reversed + self.error


def direction_readings(
    observations: Observations, rows: Indices, columns: Indices, monitors: Monitors
) -> list[DirectionReadings]:
    """The monitors that say something about direction; `rows` are theirs in the observations."""
    meters = []
    loud = observations.pst >= LEAST_PST
    for monitor, row in enumerate(rows):
        point = observations.points[row]
        # An agent takes a branch that feeds backwards for a miswired one, so only feeders' marks count.
        trusted = loud[row] & (bool(point.branch) | ~observations.marked_reversed[row])
        kinds = [
            (observations.share[row], not point.branch, _LABEL_ERROR if point.branch else _SHARE_ERROR),
            (_shares_from_covariances(observations, row, monitors, monitor), True, _SHARE_ERROR),
            (observations.side[row], False, _LABEL_ERROR),
            (
                np.where(np.isfinite(observations.watts[row]), observations.watts[row] < 0, np.nan),
                False,
                _POWER_ERROR,
            ),
        ]
        if point.branch:
            kinds[:2] = kinds[1::-1]
        counts = [np.isfinite(shares[trusted]).sum() for shares, _, _ in kinds]
        for (shares, signed, error), count in zip(kinds, counts, strict=True):
            if count and count >= max(counts) / 3:
                limited = np.clip(shares, -_MOST_SHARE, _MOST_SHARE) if signed else np.clip(shares, 0, 1)
                meters.append(
                    DirectionReadings(monitor, np.where(trusted, limited, np.nan)[columns], signed, error)
                )
                break
    return meters


def direction_probabilities(monitors: Monitors, row: int) -> Floats:
    """Directions x buses: how likely each reading is at a monitor, for a source at each bus."""
    if monitors.far_buses[row] == NO_BUS:
        leaves = _behind_feeder(monitors, row)
        return np.array([leaves, 1 - leaves, np.zeros(len(leaves))])
    if not monitors.modelled[row]:
        return _by_topology(monitors, row)
    share = monitors.branch_shares(row)
    spread = _SHARE_SIGMA + _RELATIVE_SHARE_SIGMA * np.abs(share)
    leaves, arrives = ndtr((share - THROUGH) / spread), ndtr((-share - THROUGH) / spread)
    # A meter that gives only a direction may call any current that leaves "downstream".
    leaves = np.where(share > _SMALL_SHARE, np.maximum(leaves, _SMALL_SHARE_LEAVES), leaves)
    return np.array([leaves, np.maximum(1 - leaves - arrives, 0), arrives])


def _behind_feeder(monitors: Monitors, row: int) -> Floats:
    """For a source at each bus, the probability that it is on this point's feeder.

    It is under 1 at the point's own bus, which has other feeders too. It is over 0 at the buses supplied
    from there, since the model may hold the feeder as a branch.
    """
    leaves = np.zeros(len(monitors.grid.names))
    bus = int(monitors.buses[row])
    if bus == NO_BUS:
        return leaves
    if monitors.modelled[row]:
        beyond = np.abs(monitors.transfer[row] / monitors.own_impedance(row) - 1) < 1e-3
        leaves[beyond] = _BEYOND_NAMED_FEEDER if monitors.points[row].feeder else _BEYOND_OTHER_FEEDER
    leaves[bus] = _AT_OWN_BUS
    return leaves


def _by_topology(monitors: Monitors, row: int) -> Floats:
    grid, near, far = monitors.grid, int(monitors.buses[row]), int(monitors.far_buses[row])
    far_side, near_side = grid.region([far], {near}), grid.region([near], {far})
    leaves = np.zeros(len(grid.names))
    leaves[list(far_side)] = _LEAVES_IF_MESHED
    leaves[list(far_side - near_side)] = _LEAVES_IF_RADIAL
    return np.array([leaves, (1 - leaves) / 2, (1 - leaves) / 2])


def _shares_from_covariances(
    observations: Observations, row: int, monitors: Monitors, monitor: int
) -> Floats:
    point, grid = observations.points[row], monitors.grid
    lowest, highest = _SAME_VOLTAGE_LEVEL
    if (
        not monitors.modelled[monitor]
        or not lowest < point.line_kv / grid.network.buses[monitors.buses[monitor]].kv < highest
    ):
        return np.full(observations.span.intervals, np.nan)
    ohms = monitors.own_impedance(monitor) * point.line_kv**2 / grid.network.base_mva
    shares: Floats = -(ohms.real * observations.active[row] + ohms.imag * observations.reactive[row])
    return shares
