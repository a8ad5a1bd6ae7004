"""Divides each point's flicker among the sources, and builds the result models."""

from collections.abc import Mapping

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, known_quantile, ratio
from pqnet_central.analysis.location.findings import wording
from pqnet_central.analysis.location.findings.shares import (
    fractions_of,
    plt95,
    settled_shares,
    share_ranges,
    transfers,
    weekly_shares,
)
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.placement.buses import Placement, next_monitor
from pqnet_central.analysis.location.results import PointSeverity, Relief, Source, Transfer
from pqnet_central.analysis.location.screening import Screened
from pqnet_central.analysis.location.states import Fit
from pqnet_schema.records import INTERVAL_SECONDS

_LEAST_SHARE_FOR_RELIEF, _LEAST_SHARE_IF_FAILING = 0.05, 0.005
# A reversed meter lowers the confidence in a source that has this share at its point.
_SHARE_AT_SUSPECT_METER = 0.3
_READING_ERROR = 0.03  # of Pst


class Apportioning:
    """`sources` are the named ones, strongest first, and `faint` the components that count as background."""

    def __init__(
        self,
        observations: Observations,
        screened: Screened,
        monitors: Monitors,
        fit: Fit,
        sources: list[Placement],
        faint: list[Placement],
        limits: Mapping[str, float | None],
        exponent: float,
    ) -> None:
        self.screened, self.monitors, self.fit, self.exponent = screened, monitors, fit, exponent
        self.sources, self.components = sources, [each.component for each in (*sources, *faint)]
        self.names = [point.id for point in monitors.points]
        self.limits = [limits.get(name) for name in self.names]
        parts = np.array([x.component.contribution() for x in sources]).reshape(-1, *screened.pst.shape)
        background = fit.baseline + sum(each.component.contribution() for each in faint)
        self.own = fractions_of(parts, background, fit.exponent, fit.exponent)
        self.shares = weekly_shares(
            fractions_of(parts, background, fit.exponent, exponent), screened.pst, exponent
        )
        self.ranges = share_ranges(self.components[: len(sources)], self.shares, fit.exponent)
        self.settled = settled_shares(self.components[: len(sources)], self.ranges)
        self.phase_pst = observations.phase_pst[screened.rows]
        self.intervals = observations.span.intervals
        self.first_interval = round(observations.span.start.timestamp() / INTERVAL_SECONDS)
        self.plt = [plt95(pst, self.first_interval) for pst in self.phase_pst]

    def source(self, index: int, reversed_monitors: set[int]) -> Source:
        placement, monitors, fitted = self.sources[index], self.monitors, self.fit.exponent
        component, names = placement.component, monitors.grid.names
        loudest = component.reference_row
        measured = np.isfinite(self.screened.pst[loudest]).sum()
        doubted = any(self.shares[index, row] > _SHARE_AT_SUSPECT_METER for row in reversed_monitors)
        grade = wording.confidence(placement, measured / self.intervals, measured, doubted)
        activity = np.full(self.intervals, np.nan)
        activity[self.screened.columns] = component.contribution()[loudest] ** (1 / fitted)
        extra = next_monitor(placement, monitors) if component.feeder is None else None
        settled = np.flatnonzero(self.settled[index]).tolist()
        return Source(
            number=index + 1,
            bus=None if placement.bus is None else names[placement.bus],
            summary=wording.summary(placement, monitors, grade),
            confidence=grade,
            candidates=wording.candidates(placement, monitors),
            reasons=wording.reasons(placement, monitors, fitted),
            monitored=component.feeder is not None or placement.bus in monitors.buses.tolist(),
            feeder_point=None if component.feeder is None else self.names[component.feeder],
            next_monitor=None if extra is None else names[extra],
            loudest_point=self.names[loudest],
            pst95=round(wording.level(component, fitted), 3),
            active_percent=round(wording.active_percent(component, fitted), 1),
            activity=[None if np.isnan(value) else value for value in activity.round(3).tolist()],
            shares={self.names[row]: round(float(self.shares[index, row]), 4) for row in settled},
            share_ranges=dict(zip(self.names, self.ranges[index].round(4).tolist(), strict=True)),
            share_basis=dict.fromkeys(self.names, "inferred"),
            relief=[relief for row in settled if (relief := self._relief(index, row))],
            through=[names[bus] for bus in placement.through],
            pattern=component.pattern,
        )

    def severity(self, row: int) -> PointSeverity:
        plt, pst = self.plt[row], self.phase_pst[row]
        return PointSeverity(
            point=self.names[row],
            bus=self.monitors.points[row].bus,
            intervals=int(np.isfinite(pst).any(axis=1).sum()),
            pst95=round(np.nanmax(known_quantile(pst.T, 0.95)), 3),
            plt95=None if plt is None else round(plt, 3),
            limit=self.limits[row],
            background_share=round(1 - self.shares[:, row].sum(), 4),
        )

    def transfers(self) -> list[Transfer]:
        pst, fitted = self.screened.pst, self.fit.exponent
        unsettled = {(index + 1, self.names[row]) for index, row in np.argwhere(~self.settled)}
        return [
            transfer
            for index, source in enumerate(self.sources)
            for transfer in transfers(
                index + 1, source.component.reference_row, self.own[index], pst, fitted, self.names
            )
            if (transfer.source, transfer.to_point) not in unsettled
        ]

    def _relief(self, index: int, row: int) -> Relief | None:
        plt, limit = self.plt[row], self.limits[row]
        failing = plt is not None and limit is not None and plt > limit
        least = _LEAST_SHARE_IF_FAILING if failing else _LEAST_SHARE_FOR_RELIEF
        if plt is None or self.shares[index, row] < least:
            return None
        # The summation law takes the source's own Pst out of the measured one. It has no part in a dip.
        left = np.ones(self.phase_pst[row].shape)
        left[self.screened.columns] = 1 - self._own_part(index, row) ** (self.exponent / self.fit.exponent)
        without = plt95(self.phase_pst[row] * left ** (1 / self.exponent), self.first_interval)
        return Relief(
            point=self.names[row],
            limit=limit,
            plt95=round(plt, 3),
            plt95_without=round(without or 0, 3),
            failing=failing,
        )

    def _own_part(self, index: int, row: int) -> Floats:
        """Intervals x channels: the source's part of the measured Pst ** fitted exponent."""
        fit, parts = self.fit, [each.at(row) for each in self.components]
        baseline = fit.baseline_at(row)
        sigma = np.array([state.sigma[row] for state in fit.states])[fit.state]
        measured, total = self.screened.phase_pst[row] ** fit.exponent, baseline + sum(parts)
        # What the fit leaves over is meter error, which all share, or else the point's own flicker.
        local = ratio(sigma**2, sigma**2 + (fit.exponent * _READING_ERROR * total) ** 2)
        own = parts[index] * (1 + (1 - local) * ratio(measured - total, total))
        return np.clip(ratio(own, np.maximum(measured, own + (total - parts[index]) / 4)), 0, 1)
