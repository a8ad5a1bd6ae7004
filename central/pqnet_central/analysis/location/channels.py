"""The rows that are fitted: a point's phases one by one where they differ, and else their RMS."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask, known_mean
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.phases import Phases

# Phases differ if the lowest Pst is under this part of the highest, and by this much, this often.
_LOWEST_PART, _LEAST_DIFFERENCE, _OFTEN = 0.7, 0.12, 0.02
_LOW_VOLTAGE_KV = 1
_REACH_MARGIN = 1.3  # for errors of the impedances
_MOST_SPLIT = 40  # points; bounds the work


@dataclass(frozen=True)
class Channels:
    """Row r is the mean over the channels `used[r]` (rows x 3) of the monitor `point[r]`."""

    monitors: Monitors
    phases: Phases
    point: Indices
    used: Mask

    @classmethod
    def of(cls, monitors: Monitors, phase_pst: Floats, split: bool = True) -> "Channels":
        """`phase_pst` is monitors x intervals x channels."""
        known = np.isfinite(phase_pst)
        present = known.sum(axis=1) >= known.sum(axis=1).max(axis=1, keepdims=True) / 2
        highest, lowest = np.fmax.reduce(phase_pst, axis=2), np.fmin.reduce(phase_pst, axis=2)
        apart = (lowest < _LOWEST_PART * highest) & (highest - lowest > _LEAST_DIFFERENCE)
        differing = np.flatnonzero(split & (apart.sum(axis=1) > _OFTEN * known.any(axis=2).sum(axis=1)))
        size = np.where(apart, highest - lowest, 0).sum(axis=1)[differing]
        chosen = set(differing[np.argsort(-size, kind="stable")[:_MOST_SPLIT]].tolist())
        rows = [
            (point, used)
            for point, has in enumerate(present)
            for used in (np.eye(3, dtype=bool)[has] if point in chosen else [has])
        ]
        point, used = zip(*rows, strict=True)
        return cls(monitors, Phases(monitors.grid), np.array(point), np.array(used))

    def on(self, monitors: Monitors) -> "Channels":
        """The same rows in another switching state."""
        return Channels(monitors, Phases(monitors.grid), self.point, self.used)

    @cached_property
    def modelled(self) -> Mask:
        return self.monitors.modelled[self.point]

    @cached_property
    def own_transformer(self) -> Mask:
        """The rows whose monitor is alone behind a transformer."""
        behind: Mask = np.append(self.phases.behind_transformer, False)[self.monitors.buses[self.point]]
        return behind

    @cached_property
    def local_reach(self) -> Floats:
        """Rows x rows: the most that flicker local to one row shows in another, as a ratio of Pst.

        Small loads hang at low voltage or behind their own transformer, and spread from there as any source
        does. It is infinite at the same point, and where the impedances are not known.
        """
        monitors = self.monitors
        buses, reach = monitors.buses[self.point], np.full((len(self.point),) * 2, np.inf)
        known = np.flatnonzero(self.modelled)
        transfer = np.abs(monitors.transfer[np.ix_(self.point[known], buses[known])])
        loaded = self.own_transformer[known] | (monitors.grid.kv[buses[known]] <= _LOW_VOLTAGE_KV)
        reach[np.ix_(known, known)] = _REACH_MARGIN * (transfer / transfer.diagonal() * loaded).T
        return np.where(self.point[:, None] == self.point, np.inf, reach)

    @cached_property
    def present(self) -> Mask:
        """Monitors x channels: which are measured."""
        present = np.zeros((len(self.monitors.points), 3), bool)
        np.logical_or.at(present, self.point, self.used)
        return present

    @cached_property
    def joined(self) -> "Channels":
        """With one row for each monitor."""
        return Channels(self.monitors, self.phases, np.arange(len(self.present)), self.present)

    def pst(self, phase_pst: Floats) -> Floats:
        """Rows x intervals."""
        return np.sqrt(known_mean(np.where(self.used[:, None], phase_pst[self.point] ** 2, np.nan), axis=2))

    def mean(self, values: Floats) -> Floats:
        """From rows to monitors, along the first axis."""
        starts, counts = np.unique(self.point, return_index=True, return_counts=True)[1:]
        means: Floats = (np.add.reduceat(values, starts).T / counts).T
        return means

    def by_phase(self, values: Floats) -> Floats:
        """From rows to monitors x channels, along the first axis; NaN for a channel that is not measured."""
        spread = np.full((*self.present.shape, *values.shape[1:]), np.nan)
        rows, channels = np.nonzero(self.used)
        spread[self.point[rows], channels] = values[rows]
        return spread
