"""How a source on one phase, or between two, shows on each phase of each monitor.

In symmetrical components such a source changes a phase voltage in proportion to

    Z1 (1 + w ** n) + Z0 w ** (2 n),    w = exp(j 60 degrees).

The `position` n, from 0 to 5, says how the measured voltage lies against the source. It is 0 on the phase of
a source to neutral, and 3 on the free phase of a source between two. The next phase adds 4, a transformer
adds its clock number, and a voltage between lines takes 1 away. Z0 acts only for a source to neutral.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from pqnet_central.analysis.location.arrays import Complexes, Floats, Indices, Mask
from pqnet_central.analysis.location.grid import NO_BUS, Grid, factorised, incidence
from pqnet_schema.network import Branch, Point

POSITIONS = np.arange(6)
NEXT_PHASE = 4  # positions
_SAME_LEVEL = 1.15  # a branch between voltages that differ by more than this ratio is a transformer
_LINE_ZERO_SEQUENCE = 2.5  # Z0 / Z1 where the file gives none: lines have about 3, cables 1 to 4
_LINE_ZERO_SEQUENCE_ERROR = 0.4  # relative; earth and sheaths are seldom known
# Assumed probabilities that a channel is on its bus's only phase, on the one that the file states for it, or
# on the one that its number suggests.
_ONLY_PHASE, _AS_STATED, _AS_NUMBERED = 0.998, 0.98, 0.85
# Assumed part of the unbalanced sources that are connected to neutral: up to 1 kV, up to 36 kV, and above.
_LEVELS_KV, _TO_NEUTRAL = (1, 36), np.array([0.7, 0.3, 0.02])


class Phases:
    """What the network file says about a grid's phases.

    Buses with the same `group` are joined by lines or by transformers with a known vector group, so the
    difference of their `clock` numbers is known. `present` is buses x phases.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.group = grid.islands(b for b in grid.branches if b.windings or not self._is_transformer(b))
        self.clock = self._clocks()
        self.present = self._present()

    def connections(self, buses: Indices) -> Floats:
        """Buses x 2 x positions of L1: the prior of an unbalanced source between phases (0) or to neutral."""
        present, earthed = self.present[buses], self._zero_sequence[1][buses]
        neutral = _TO_NEUTRAL[np.searchsorted(_LEVELS_KV, self.grid.kv[buses])] * earthed
        odds = np.zeros((len(buses), 2, len(POSITIONS)))
        for phase in range(3):
            others = np.delete(present, phase, axis=1).all(axis=1)
            odds[:, 0, (3 - NEXT_PHASE * phase) % 6] = others * (1 - neutral)
            odds[:, 1, -NEXT_PHASE * phase % 6] = present[:, phase] * neutral
        prior: Floats = odds / np.maximum(odds.sum(axis=(1, 2), keepdims=True), 1e-30)
        return prior

    def offsets(self, point: Point, channels: Mask) -> Floats:
        """The prior of the position of a point's first channel, against L1 of its group at clock 0."""
        bus, first = self.grid.bus_of(point), int(channels.argmax())
        present = np.flatnonzero(self.present[bus])
        if len(present) == 1:
            phase, sure = int(present[0]), _ONLY_PHASE
        elif point.phases:
            phase, sure = int(point.phases[first if first < len(point.phases) else 0]) - 1, _AS_STATED
        else:
            # A meter with one channel calls it the first, wherever it is connected.
            phase, sure = first, 1 / 3 if channels.sum() == 1 and first == 0 else _AS_NUMBERED
        prior = np.where(POSITIONS % 2, 0, (1 - sure) / 2)
        prior[0] = sure
        return np.roll(prior, NEXT_PHASE * (phase - first) + self.clock[bus] - (point.wiring == "line"))

    def zero_sequence(self, buses: Indices) -> tuple[Complexes, Complexes]:
        """Rows of the zero-sequence impedance matrix, and their change if the lines have a higher Z0."""
        earthed = self._zero_sequence[1]
        unit = np.zeros((len(earthed), len(buses)), complex)
        unit[buses, np.arange(len(buses))] = earthed[buses]
        usual, higher = (x[0].solve(unit).T for x in (self._zero_sequence, self._higher_zero_sequence))
        return usual, higher - usual

    @cached_property
    def behind_transformer(self) -> Mask:
        """Buses that have nothing but one transformer from a higher voltage: where loads hang."""
        kv = self.grid.kv
        return np.array(
            [len(x) == 1 and kv[x[0][1]] > _SAME_LEVEL * kv[bus] for bus, x in enumerate(self.grid.links)],
            dtype=bool,
        )

    def _is_transformer(self, branch: Branch) -> bool:
        low, high = sorted(self.grid.kv[list(self.grid.ends[branch.id])])
        return bool(branch.windings or high > _SAME_LEVEL * low)

    def _high_and_low(self, branch: Branch) -> tuple[int, int]:
        a, b = self.grid.ends[branch.id]
        return (a, b) if self.grid.kv[a] >= self.grid.kv[b] else (b, a)

    def _clocks(self) -> Indices:
        branches = {branch.id: branch for branch in self.grid.branches}
        clock = np.full(len(self.group), -1)
        for start in np.unique(self.group, return_index=True)[1]:
            clock[start], frontier = 0, [start]
            while frontier:
                near = frontier.pop()
                for name, far in self.grid.links[near]:
                    if clock[far] < 0 and self.group[far] == self.group[near]:
                        windings = branches[name].windings
                        down = windings and self._high_and_low(branches[name])[0] == near
                        clock[far] = (
                            clock[near] + (windings[2] if windings else 0) * (1 if down else -1)
                        ) % 6
                        frontier.append(far)
        return clock

    def _present(self) -> Mask:
        grid = self.grid
        present = np.zeros((len(grid.names), 3), bool)
        for phase, name in enumerate("123"):
            island = grid.islands(b for b in grid.branches if name in (b.phases or name))
            present[:, phase] = np.isin(island, island[list(grid.fed)])
        return present | ~present.any(axis=1, keepdims=True)

    @cached_property
    def _zero_sequence(self) -> tuple[SuperLU, Mask]:
        return self._zero_sequence_network(1)

    @cached_property
    def _higher_zero_sequence(self) -> tuple[SuperLU, Mask]:
        return self._zero_sequence_network(1 + _LINE_ZERO_SEQUENCE_ERROR)

    def _zero_sequence_network(self, line_factor: float) -> tuple[SuperLU, Mask]:
        """The factors of the zero-sequence network, and the buses that it joins to earth.

        A transformer without a vector group is taken to earth its lower voltage and to pass nothing on.
        """
        grid, series, ends, impedances = self.grid, [], [], []
        for branch in (b for b in grid.branches if b.id in grid.branch_admittance):
            high, low = self._high_and_low(branch)
            upper, lower, _ = branch.windings or ("D", "YN", 0)
            line = not self._is_transformer(branch)
            if line or (upper == "YN" and lower in ("YN", "A")):
                series.append(branch)
                ends.append((high, low))
            elif "N" in lower + upper:
                ends.append((low if "N" in lower else high, NO_BUS))
            else:
                continue
            usual = _LINE_ZERO_SEQUENCE if line and self.present[[high, low]].sum(axis=1).min() > 1 else 1
            stated = complex(branch.r0_pu or 0, branch.x0_pu or 0)
            impedances.append((stated or usual / grid.branch_admittance[branch.id]) * line_factor**line)
        for infeed in grid.infeeds:
            ends.append((grid.number[infeed.bus], NO_BUS))
            stated = complex(infeed.r0_pu or 0, infeed.x0_pu or 0)
            impedances.append((stated or complex(infeed.r_pu, infeed.x_pu)) * grid.infeed_factor)
        island = grid.islands(series)
        earthed = np.isin(island, island[[a for a, b in ends if b == NO_BUS]])
        admittance = 1 / np.array(impedances, dtype=complex)
        return factorised(incidence(ends, len(island)), admittance, ~earthed), earthed
