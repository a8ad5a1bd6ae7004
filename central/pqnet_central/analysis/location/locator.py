"""Source location from end to end. The package's docstring lists the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.findings import notices, propagation, wording
from pqnet_central.analysis.location.findings.apportioning import Apportioning
from pqnet_central.analysis.location.findings.shares import fractions_of
from pqnet_central.analysis.location.grid import Grid, Monitors
from pqnet_central.analysis.location.identification.component import Component
from pqnet_central.analysis.location.incidents import find_incidents
from pqnet_central.analysis.location.measured import with_measured
from pqnet_central.analysis.location.observations import MeasuredPatterns, Observations
from pqnet_central.analysis.location.placement import feeders
from pqnet_central.analysis.location.placement.buses import Placement, place
from pqnet_central.analysis.location.placement.directions import DirectionReadings, direction_readings
from pqnet_central.analysis.location.results import Location, Outcome, Source
from pqnet_central.analysis.location.screening import LEAST_INTERVALS, Screened, screen
from pqnet_central.analysis.location.states import Fit, fit_week
from pqnet_schema.events import Event
from pqnet_schema.network import Network

# A week is called quiet only if this part of it was seen.
_SEEN_FOR_QUIET = 0.5
_LEAST_INTERVALS_IF_MEASURED = 6


@dataclass(frozen=True)
class _Findings:
    """The named sources, strongest first, and the components that count as background."""

    sources: list[Placement]
    faint: list[Placement]
    local: list[Placement]
    meters: list[DirectionReadings]
    reversed_monitors: set[int]


def locate(
    network: Network,
    observations: Observations,
    *,
    events: Mapping[str, Sequence[Event]] | None = None,
    limits: Mapping[str, float | None] | None = None,
    exponent: float | None = None,
    patterns: MeasuredPatterns | None = None,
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
    patterns : MeasuredPatterns, optional
        The sources that flicker signatures show. They replace what Pst suggests at those points.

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
    grid, span = Grid(network), observations.span
    screened = screen(observations, _LEAST_INTERVALS_IF_MEASURED if patterns else LEAST_INTERVALS)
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
    fit = fit_week(screened, monitors, span, 2 if patterns and patterns.values.size else None)
    if patterns:
        fit = with_measured(fit, patterns, screened)
    found = _find(observations, screened, monitors, fit, patterns.followers if patterns else frozenset())
    background = [*found.faint, *found.local]
    shares = Apportioning(
        observations,
        screened,
        monitors,
        fit,
        found.sources,
        background,
        limits or {},
        exponent or fit.exponent,
    )
    sources = [shares.source(index, found.reversed_monitors) for index in range(len(found.sources))]
    points = [shares.severity(row) for row in range(len(screened.rows))]
    outcome, summary = _verdict(sources, screened, span.intervals)
    watts = observations.watts[np.ix_(screened.rows, screened.columns)]
    changes = [notices.network_change(change, monitors, span) for change in fit.changes if sources]
    local = fit.local.copy()
    for each in found.local:
        row = each.component.loudest
        local[row] = max(local[row], wording.level(each.component, fit.exponent))
    warnings = [
        *notices.reading_notices(observations, screened.rows, found.reversed_monitors, found.sources),
        *notices.misfit_notices(monitors, found.sources),
        *(notice for _, notice in changes),
        *notices.rank_notices(max(state.rank for state in fit.states)),
        *([] if sources else notices.failing_notices(points)),
        *notices.model_notices(monitors, found.faint, fit.exponent),
        *screened.notices,
        *notices.local_notices(monitors, local),
    ]
    return location.model_copy(
        update={
            "outcome": outcome,
            "summary": summary,
            "exponent": round(shares.exponent, 2),
            "sources": sources,
            "points": points,
            "transfer": shares.transfers(),
            "flows": propagation.flows(monitors, found.meters, watts),
            "balances": propagation.balances(monitors, found.meters, watts),
            "traces": propagation.traces(monitors, found.meters, screened.pst) if sources else [],
            "changes": [change for change, _ in changes],
            "warnings": warnings,
        }
    )


def _find(
    observations: Observations, screened: Screened, monitors: Monitors, fit: Fit, followers: frozenset[str]
) -> _Findings:
    exponent, baseline = fit.exponent, fit.baseline
    own_transformer = fit.states[0].channels.joined.own_transformer

    def fractions(components: list[Component]) -> Floats:
        parts = np.array([each.contribution() for each in components]).reshape(-1, *screened.pst.shape)
        return fractions_of(parts, baseline, exponent, 2)

    meters = direction_readings(observations, screened.rows, screened.columns, monitors)
    components = [
        piece
        for each, fraction in zip(fit.components, fractions(fit.components), strict=True)
        for piece in feeders.split(each, fraction, meters)
    ]
    parts = fractions(components)
    placements, reversed_monitors = place(components, parts, meters, monitors, exponent)
    found = _Findings([], [], [], [x for x in meters if x.row not in reversed_monitors], reversed_monitors)
    nameable = [meter for meter in found.meters if monitors.points[meter.row].id not in followers]
    for placement, fraction in zip(placements, parts, strict=True):
        placement = feeders.with_feeder(placement, fraction, nameable, monitors)
        component = placement.component
        measured = component.feeder is not None or component.pattern is not None
        remote = wording.is_remote(placement, monitors, exponent, fit.spreads[component.loudest])
        if not (measured or remote) and wording.is_local(component, own_transformer, baseline, exponent):
            found.local.append(placement)
        elif wording.is_source(placement, np.median(baseline, axis=1), monitors, exponent):
            found.sources.append(placement)
        else:
            found.faint.append(placement)
    sources = found.sources
    if exponent == 2:
        background = baseline + sum(each.component.contribution() for each in (*found.faint, *found.local))
        sources = feeders.with_measured_activity(sources, background, found.meters)
    return replace(found, sources=sorted(sources, key=lambda source: -source.component.contribution().sum()))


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
