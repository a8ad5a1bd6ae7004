"""Measured shares from end to end. The package's docstring lists the steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.signatures import unmetered
from pqnet_central.analysis.signatures.clocks import BAND_WIDTHS, Clocks, find_clocks, retained_in
from pqnet_central.analysis.signatures.feeders import feeder_of
from pqnet_central.analysis.signatures.metered import MeteredSource, explain, find_sources
from pqnet_central.analysis.signatures.patterns import find_patterns
from pqnet_central.analysis.signatures.series import (
    FEWEST_INTERVALS,
    CompactRows,
    Floats,
    Series,
    Sums,
    line_up,
    mean_of_phases,
    power,
)
from pqnet_central.analysis.signatures.shares import COVERAGE, Contribution, Estimate
from pqnet_central.analysis.signatures.switching import switched_states, together
from pqnet_schema.network import Point
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.signatures import ROUNDING_NOISE

Loader = Callable[[Point], Mapping[int, bytes]]

_HIDDEN = 0.02  # a source with this share would pass for one without a meter while its meter is silent
# Over the number of intervals: the largest share that a source can have and still not be seen.
_UNSEEN_SHARE = 0.3
_UNSURE = 5e-6  # of a point's variance, with true clocks and dithered rounding
_SHARED_ROUNDING = 0.5  # without dither, points with nearly the same voltage make the same error


@dataclass(frozen=True)
class MeasuredSource:
    """One source, as the signatures show it.

    Attributes
    ----------
    feeder
        The point on whose feeder it is; None for a source without a meter.
    companions
        Points whose current mirrors it and is counted with it: a compensator, or a second meter.
    reference
        Its feeder's point, or else the point where it is loudest.
    shares
        By point id, for every point that it could be compared with.
    contributions
        The details, at the points where it was seen.
    transfer
        Its RMS fluctuation at those points over that at `reference` (IEC TR 61000-3-7).
    activity
        Its weighted relative variance at `reference` in each interval; NaN where unknown.
    usual_transfer
        For a source whose pattern was changed by switching, `transfer` in the usual state alone.
    """

    feeder: str | None
    companions: tuple[str, ...]
    reference: str
    shares: dict[str, Estimate]
    contributions: dict[str, Contribution]
    transfer: dict[str, Estimate]
    activity: Floats
    usual_transfer: dict[str, Estimate] | None = None


@dataclass(frozen=True)
class ClockOffset:
    """A point's clock against that of `reference`, in the last interval (`interval`) that has a signature.

    `offset` is in seconds ahead and `uncertainty` its 95 % bound. `drift` is in seconds a second.
    """

    point: str
    reference: str
    interval: int
    offset: float
    uncertainty: float
    drift: float


@dataclass(frozen=True)
class MeasuredShares:
    """All that the signatures of a week show.

    Attributes
    ----------
    variance
        By point id, for each point with enough signatures: its weighted relative variance in each interval.
    isolated
        Those that share no fluctuation with any other point, or whose clock is too far out to tell.
    followers
        Those whose feeder was measured and holds no source of its own.
    busbars
        By point id: the point that stands for all with the same voltage.
    """

    sources: list[MeasuredSource] = field(default_factory=list)
    clocks: list[ClockOffset] = field(default_factory=list)
    variance: dict[str, Floats] = field(default_factory=dict)
    isolated: list[str] = field(default_factory=list)
    followers: frozenset[str] = frozenset()
    busbars: dict[str, str] = field(default_factory=dict)


def measure_shares(
    points: Sequence[Point],
    load: Loader,
    intervals: int,
    transfer: Callable[[Sequence[Point]], Sums] | None = None,
) -> MeasuredShares:
    """Find the sources of flicker and measure their shares at every point, from flicker signatures.

    Parameters
    ----------
    points : sequence of Point
        Currents count as a feeder's unless the point names a branch.
    load : callable
        Gives a point's signatures by interval number, without flagged ones. It is called up to three times
        for a point, so that only one point's are in memory.
    intervals : int
        The number of 10-minute intervals.
    transfer : callable, optional
        Gives the transfer impedances of some points (rows) to every bus. It is only needed to tell apart
        sources without a meter that have the same spectrum and the same activity.

    Returns
    -------
    MeasuredShares
        Empty if no point has an hour of signatures.
    """
    week = _Week(points, load, intervals)
    if not week.points:
        return MeasuredShares()
    clocks = find_clocks(week.voltages)

    def corrected(row: int) -> Series:
        series = line_up(load(week.points[row]), intervals)
        assert series is not None
        return series.corrected(clocks.ahead[row])

    mains = [point.nominal_frequency for point in week.points]
    metered = find_sources(sorted(week.candidates, key=week.candidates.__getitem__), corrected, mains, clocks)
    groups = clocks.groups()
    grouped = {int(row) for members in groups for row in members}
    found: list[dict[int, Contribution]] = [{} for _ in metered]
    remainders = {
        row: _apportion(corrected(row), row, metered, clocks, found, week.voltages)
        for row in sorted(grouped | {source.point for source in metered})
    }
    sources = [
        week.metered(source, seen, clocks)
        for source, seen in zip(metered, found, strict=True)
        if source.point in seen
    ]
    for members in groups:
        impedances = transfer([week.points[row] for row in members]) if transfer else None
        sources += week.unmetered(members, [remainders[row] for row in members], clocks, impedances)
    return MeasuredShares(
        sources,
        [week.clock(row, clocks) for row in sorted(grouped) if np.isfinite(clocks.error[row])],
        {point.id: variance for point, variance in zip(week.points, week.variance, strict=True)},
        [point.id for row, point in enumerate(week.points) if row not in grouped],
        frozenset(week.feeders - {source.feeder for source in sources}),
        week.busbars,
    )


def _apportion(
    series: Series,
    row: int,
    metered: Sequence[MeteredSource],
    clocks: Clocks,
    found: list[dict[int, Contribution]],
    rests: CompactRows,
) -> unmetered.Remainder:
    """Note each metered source's contribution in `found`, and what they leave of the voltage in `rests`."""
    explained, usable = explain(series, row, metered, clocks), series.present
    part, share = np.ones(len(usable)), 1.0
    for index, contribution in explained.contributions.items():
        found[index][row] = contribution
        part -= np.nan_to_num(contribution.fraction.mean(axis=0))
        share -= contribution.share.value
        if contribution.share.value > _HIDDEN:
            usable = usable & metered[index].present
    rest = explained.rest * usable
    balanced = mean_of_phases(rest)
    rests[row] = balanced
    unbalanced = float(power(rest - balanced).sum()) / len(rest) / max(usable.sum(), 1)
    count = int(series.present.sum())
    shared = _UNSURE + _SHARED_ROUNDING * ROUNDING_NOISE * series.undithered
    shared += 1 - float(retained_in(BAND_WIDTHS[0], clocks.ahead[row]).mean())
    return unmetered.Remainder(
        explained.rest_variance.mean(axis=0) * usable,
        part,
        max(share, 0),
        unbalanced if len(rest) > 1 else None,
        explained.leak / count,
        (explained.leak + shared * float(series.voltage_variance.mean(axis=0).sum())) / count,
    )


class _Week:
    """The points that have signatures, and what is kept of each from the first reading."""

    def __init__(self, points: Sequence[Point], load: Loader, intervals: int) -> None:
        self.points: list[Point] = []
        self.variance: list[Floats] = []
        self.voltages = CompactRows(len(points), intervals)
        self.feeders: set[str] = set()
        self.busbars: dict[str, str] = {}
        self.candidates: dict[int, float] = {}  # by row: lowest for the likeliest source
        for point in points:
            if (series := line_up(load(point), intervals)) is None:
                continue
            row = len(self.points)
            self.points.append(point)
            self.variance.append(series.voltage_variance.mean(axis=0))
            self.voltages[row] = series.balanced
            if point.branch is None and np.count_nonzero(series.load) >= FEWEST_INTERVALS:
                self.feeders.add(point.id)
                if (feeder := feeder_of(series, point.nominal_frequency)).may_matter():
                    self.candidates[row] = -feeder.own_flicker()
        self.voltages.keep(len(self.points))

    def metered(
        self, source: MeteredSource, seen: Mapping[int, Contribution], clocks: Clocks
    ) -> MeasuredSource:
        def gain(row: int) -> Floats:
            variance: Floats = np.array(seen[row].variance)
            return variance / float(source.variance[self.variance[row] > 0].sum())

        own = float(gain(source.point)[0])
        shared = {
            int(row): int((source.present & (self.variance[row] > 0)).sum())
            for row in np.flatnonzero(clocks.reference == clocks.reference[source.point])
        }
        return self._source(
            source.point,
            seen,
            {row: gain(row) / own for row in seen},
            shared,
            np.where(source.present, source.variance * own, np.nan),
            source,
        )

    def unmetered(
        self,
        members: NDArray[np.intp],
        remainders: Sequence[unmetered.Remainder],
        clocks: Clocks,
        transfer: Sums | None,
    ) -> list[MeasuredSource]:
        points = [self.points[row] for row in members]
        unsure = np.array([each.unsure for each in remainders])
        busbars, patterns = find_patterns(
            self.voltages, members, clocks.ahead[members], unsure, transfer, [point.bus for point in points]
        )
        self.busbars |= {point.id: points[first].id for point, first in zip(points, busbars, strict=True)}
        if patterns is None:
            return []
        named = unmetered.named_patterns(patterns, remainders, busbars)
        counts = {
            int(row): int(np.count_nonzero(each.variance))
            for row, each in zip(members, remainders, strict=True)
        }
        known = np.any([each.variance > 0 for each in remainders], axis=0)
        found = unmetered.contributions(patterns, remainders, named)

        def source(states: Sequence[int]) -> MeasuredSource:
            by_member = together([found[index] for index in states])
            loudest = max(found[states[0]], key=lambda member: by_member[member].variance.value)
            seen = {int(members[member]): each for member, each in by_member.items()}
            own, reference = by_member[loudest], int(members[loudest])
            gains = {row: np.array(each.variance) / own.variance.value for row, each in seen.items()}
            # The sums only estimate an interval's variance, so the point's exact one gives the size.
            exact = own.fraction.mean(axis=0) * self.variance[reference]
            drawn = patterns.variance[loudest, states] @ patterns.activity[states]
            activity = np.where(known, np.where(np.isfinite(exact), exact, drawn), np.nan)
            whole = self._source(reference, seen, gains, counts, activity, None)
            if len(states) == 1:
                return whole
            usual, size = found[states[0]], found[states[0]][loudest].variance.value
            transfer = {
                self.points[members[member]].id: Estimate(*np.sqrt(np.array(each.variance) / size).tolist())
                for member, each in usual.items()
            }
            return replace(whole, usual_transfer=transfer)

        return [source(states) for states in switched_states(patterns, named, transfer)]

    def clock(self, row: int, clocks: Clocks) -> ClockOffset:
        measured, ahead = np.flatnonzero(self.variance[row]), clocks.ahead[row]
        return ClockOffset(
            self.points[row].id,
            self.points[clocks.reference[row]].id,
            int(measured[-1]),
            float(ahead[measured[-1]]),
            float(COVERAGE * clocks.error[row]),
            float(np.polyfit(measured * INTERVAL_SECONDS, ahead[measured], 1)[0]),
        )

    def _source(
        self,
        reference: int,
        seen: Mapping[int, Contribution],
        gains: Mapping[int, Floats],
        intervals: Mapping[int, int],
        activity: Floats,
        metered: MeteredSource | None,
    ) -> MeasuredSource:
        """`gains` are variances over that at `reference`; `intervals` counts those that each row shares."""
        ids = [point.id for point in self.points]
        transfer = {ids[row]: Estimate(*np.sqrt(gain).tolist()) for row, gain in gains.items()}
        return MeasuredSource(
            feeder=ids[reference] if metered else None,
            companions=tuple(ids[row] for row in metered.companions) if metered else (),
            reference=ids[reference],
            shares={
                ids[row]: seen[row].share if row in seen else Estimate(0.0, 0.0, _UNSEEN_SHARE / count)
                for row, count in intervals.items()
                if count >= FEWEST_INTERVALS
            },
            contributions={ids[row]: each for row, each in seen.items()},
            transfer=transfer | {ids[reference]: Estimate(1.0, 1.0, 1.0)},
            activity=activity,
        )
