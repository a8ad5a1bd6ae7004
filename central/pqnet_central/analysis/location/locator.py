"""Source location from end to end. The package's docstring lists the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, known_quantile
from pqnet_central.analysis.location.findings import propagation, wording
from pqnet_central.analysis.location.findings.notices import model_notices, rank_notices, reading_notices
from pqnet_central.analysis.location.findings.shares import fractions_of, plt95, transfers, weekly_shares
from pqnet_central.analysis.location.grid import Grid, Monitors
from pqnet_central.analysis.location.identification.components import find_components
from pqnet_central.analysis.location.identification.matching import Component
from pqnet_central.analysis.location.incidents import find_incidents
from pqnet_central.analysis.location.observations import Observations
from pqnet_central.analysis.location.placement import feeders
from pqnet_central.analysis.location.placement.buses import Placement, next_monitor, place
from pqnet_central.analysis.location.placement.directions import DirectionReadings, direction_readings
from pqnet_central.analysis.location.results import Location, Outcome, PointSeverity, Relief, Source, Transfer
from pqnet_central.analysis.location.screening import Screened, screen
from pqnet_central.analysis.location.separation.factorisation import factorise
from pqnet_central.analysis.location.separation.subspace import fit_subspace
from pqnet_schema.events import Event
from pqnet_schema.network import Network
from pqnet_schema.records import INTERVAL_SECONDS

# A week is called quiet only if this part of it was seen.
_SEEN_FOR_QUIET = 0.5
_LEAST_SHARE_FOR_RELIEF, _LEAST_SHARE_IF_FAILING = 0.05, 0.005
# A reversed meter lowers the confidence in a source that has this share at its point.
_SHARE_AT_SUSPECT_METER = 0.3


@dataclass(frozen=True)
class _Findings:
    """The named sources, strongest first; `fitted` is the exponent that the week's readings show."""

    sources: list[Placement]
    faint: list[Placement]
    contributions: Floats
    background: Floats
    fitted: float
    meters: list[DirectionReadings]
    reversed_monitors: set[int]
    patterns: int


def locate(
    network: Network,
    observations: Observations,
    *,
    events: Mapping[str, Sequence[Event]] | None = None,
    limits: Mapping[str, float | None] | None = None,
    exponent: float | None = None,
) -> Location:
    """Find a week's flicker sources, their buses, and their shares of each point's flicker.

    Parameters
    ----------
    network : Network
        Buses, branches and infeeds. Without impedances only the topology is used.
    observations : Observations
        The week's 10-minute readings, from `observations.observe`.
    events : mapping of point id to events, optional
        Dips and interruptions, to be grouped into incidents.
    limits : mapping of point id to float, optional
        Each point's limit for the 95 % value of Plt. [unitless]
    exponent : float, optional
        The summation exponent for shares and relief. By default 2, 3 or 4, whichever fits the week.

    Returns
    -------
    Location
        Too little data is no error: its `outcome` is then "insufficient_data".

    Raises
    ------
    InputError
        If the network's impedances cancel each other.

    Notes
    -----
    Sources add by the general summation law, Pst ** a = sum(Pst_i ** a) [1]_. A source at bus k shows at
    point j in proportion to the transfer impedance Z_jk. Directions come from flicker shares or flicker
    power [2]_. Accuracy was measured on simulated weeks only; see docs/location.md.

    References
    ----------
    .. [1] IEC TR 61000-3-7, Assessment of emission limits for the connection of fluctuating installations.
    .. [2] Axelberg, Measurement Methods for Calculating of the Direction to a Flicker Source.

    Examples
    --------
    A week without records is not called quiet:

    >>> from datetime import date
    >>> from pqnet_central.analysis.location.observations import observe
    >>> from pqnet_schema.periods import Week
    >>> locate(Network(), observe(Week(date(2026, 1, 5)).span(), [], {})).outcome
    'insufficient_data'
    """
    grid, screened, span = Grid(network), screen(observations), observations.span
    incidents = find_incidents(observations, Monitors(grid, observations.points), events) if events else []
    location = Location(
        start=span.start,
        end=span.end,
        outcome="insufficient_data",
        summary="No point has enough 10-minute Pst values in this week to look for flicker sources.",
        exponent=exponent or 2,
        simulated=observations.simulated,
        incidents=incidents,
        warnings=screened.notices,
    )
    if len(screened.rows) == 0:
        return location
    monitors = Monitors(grid, (observations.points[row] for row in screened.rows))
    found = _find(observations, screened, monitors)
    shares = _Apportioning(observations, screened, monitors, found, limits or {}, exponent or found.fitted)
    sources = [shares.source(index) for index in range(len(found.sources))]
    outcome, summary = _verdict(sources, screened, span.intervals)
    watts = observations.watts[np.ix_(screened.rows, screened.columns)]
    notices = reading_notices(observations, screened.rows, found.reversed_monitors, found.sources)
    notices += rank_notices(found.patterns)
    return location.model_copy(
        update={
            "outcome": outcome,
            "summary": summary,
            "exponent": round(shares.exponent, 2),
            "sources": sources,
            "points": [shares.severity(row) for row in range(len(screened.rows))],
            "transfer": shares.transfers(),
            "flows": propagation.flows(monitors, found.meters, watts),
            "balances": propagation.balances(monitors, found.meters, watts),
            "traces": propagation.traces(monitors, found.meters, screened.pst) if sources else [],
            "warnings": [*notices, *model_notices(monitors, found.faint, found.fitted), *screened.notices],
        }
    )


def _find(observations: Observations, screened: Screened, monitors: Monitors) -> _Findings:
    fit = fit_subspace(screened.pst)
    fitted = fit.readings.exponent
    components, baseline = find_components(factorise(fit), monitors)

    def contributions(some: list[Component]) -> Floats:
        return np.array([each.contribution() for each in some]).reshape(len(some), *screened.pst.shape)

    meters = direction_readings(observations, screened.rows, screened.columns, monitors)
    fractions = fractions_of(contributions(components), baseline[:, None], fitted, 2)
    components = [
        piece
        for each, fraction in zip(components, fractions, strict=True)
        for piece in feeders.split(each, fraction, meters)
    ]
    fractions = fractions_of(contributions(components), baseline[:, None], fitted, 2)
    placements, reversed_monitors = place(components, fractions, meters, monitors, fitted)
    meters = [meter for meter in meters if meter.row not in reversed_monitors]
    sources, faint = [], []
    for placement, fraction in zip(placements, fractions, strict=True):
        if wording.is_source(placement, baseline, monitors, fitted):
            sources.append(feeders.with_feeder(placement, fraction, meters, monitors))
        else:
            faint.append(placement)
    background = baseline[:, None] + contributions([each.component for each in faint]).sum(axis=0)
    if fitted == 2:
        sources = feeders.with_measured_activity(sources, background, meters)
    sources.sort(key=lambda source: -source.component.contribution().sum())
    named = contributions([each.component for each in sources])
    return _Findings(sources, faint, named, background, fitted, meters, reversed_monitors, fit.rank)


def _verdict(sources: list[Source], screened: Screened, intervals: int) -> tuple[Outcome, str]:
    points = f"{len(screened.rows)} point{'s' * (len(screened.rows) > 1)}"
    if sources:
        count = f"{len(sources)} source{'s' * (len(sources) > 1)}"
        return "sources_found", f"{count} of flicker found from {points}."
    seen = len(screened.columns) / intervals
    if seen < _SEEN_FOR_QUIET:
        return (
            "insufficient_data",
            f"No source stands out, but only {100 * seen:.0f} % of the week was measured.",
        )
    return "quiet", f"No source of flicker stands out from the background at the {points} measured."


class _Apportioning:
    """Divides each point's flicker among the sources, and builds the result models."""

    def __init__(
        self,
        observations: Observations,
        screened: Screened,
        monitors: Monitors,
        found: _Findings,
        limits: Mapping[str, float | None],
        exponent: float,
    ) -> None:
        self.screened, self.monitors, self.found, self.exponent = screened, monitors, found, exponent
        self.names = [point.id for point in monitors.points]
        self.limits = [limits.get(name) for name in self.names]
        parts = found.contributions, found.background, found.fitted
        self.own = fractions_of(*parts, found.fitted)
        self.shares = weekly_shares(fractions_of(*parts, exponent), screened.pst, exponent)
        self.phase_pst = observations.phase_pst[screened.rows]
        self.intervals = observations.span.intervals
        self.first_interval = round(observations.span.start.timestamp() / INTERVAL_SECONDS)
        self.plt = [plt95(pst, self.first_interval) for pst in self.phase_pst]

    def source(self, index: int) -> Source:
        placement, monitors, fitted = self.found.sources[index], self.monitors, self.found.fitted
        component, names = placement.component, monitors.grid.names
        loudest = component.reference_row
        measured = np.isfinite(self.screened.pst[loudest]).sum()
        doubted = any(
            self.shares[index, row] > _SHARE_AT_SUSPECT_METER for row in self.found.reversed_monitors
        )
        grade = wording.confidence(placement, measured / self.intervals, measured, doubted)
        best = placement.candidates[0] if len(placement.candidates) else None
        activity = np.full(self.intervals, np.nan)
        activity[self.screened.columns] = self.found.contributions[index, loudest] ** (1 / fitted)
        extra = next_monitor(placement, monitors) if component.feeder is None else None
        return Source(
            number=index + 1,
            bus=None if best is None else names[best],
            summary=wording.summary(placement, monitors, grade),
            confidence=grade,
            candidates=wording.candidates(placement, monitors),
            reasons=wording.reasons(placement, monitors, fitted),
            monitored=component.feeder is not None or (best is not None and best in monitors.buses),
            feeder_point=None if component.feeder is None else self.names[component.feeder],
            next_monitor=None if extra is None else names[extra],
            loudest_point=self.names[loudest],
            pst95=round(wording.level(component, fitted), 3),
            active_percent=round(wording.active_percent(component, fitted), 1),
            activity=[None if np.isnan(value) else value for value in activity.round(3).tolist()],
            shares=dict(zip(self.names, self.shares[index].round(4).tolist(), strict=True)),
            relief=[relief for row in range(len(self.names)) if (relief := self._relief(index, row))],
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
        pst, fitted = self.screened.pst, self.found.fitted
        return [
            transfer
            for index, source in enumerate(self.found.sources)
            for transfer in transfers(
                index + 1, source.component.reference_row, self.own[index], pst, fitted, self.names
            )
        ]

    def _relief(self, index: int, row: int) -> Relief | None:
        plt, limit = self.plt[row], self.limits[row]
        failing = plt is not None and limit is not None and plt > limit
        if plt is None or self.shares[index, row] < (
            _LEAST_SHARE_IF_FAILING if failing else _LEAST_SHARE_FOR_RELIEF
        ):
            return None
        # The summation law takes the source's own Pst out of the measured one. Intervals that were left
        # out of the analysis are taken at its weekly share.
        left = np.full(self.intervals, 1 - self.shares[index, row])
        left[self.screened.columns] = 1 - self.own[index, row] ** (self.exponent / self.found.fitted)
        without = plt95(self.phase_pst[row] * left[:, None] ** (1 / self.exponent), self.first_interval)
        return Relief(
            point=self.names[row],
            limit=limit,
            plt95=round(plt, 3),
            plt95_without=round(without or 0, 3),
            failing=failing,
        )
