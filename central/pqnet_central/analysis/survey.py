"""A flicker survey over many points, after Farsadi and Kalenderli's of the Turkish transmission system."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import datetime
from statistics import fmean
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from pqnet_central.analysis.compliance.names import listed
from pqnet_central.analysis.compliance.results import Check, Verdict
from pqnet_central.analysis.dips import Disturbance
from pqnet_central.analysis.periods import WeekResult

Outcome = Literal["problem", "within_limit", "undecided"]
Group = Literal["problem, heavy industry", "problem, other loads", "within limit"]
GROUPS: tuple[Group, ...] = ("problem, heavy industry", "problem, other loads", "within limit")
UNSTATED = "not stated"
SARFI_DAYS = 30

Key = TypeVar("Key", bound=Hashable)


class _Row(BaseModel):
    model_config = ConfigDict(frozen=True)


class SurveyPoint(_Row):
    """One point's measured week, or its worst week of a period."""

    point: str
    station: str
    bus: str | None
    is_feeder: bool
    kv: float
    load_type: str
    short_circuit_mva: float | None
    device: str | None
    start: datetime
    end: datetime
    rules: str
    coverage: float
    simulated: bool
    plt: Check | None
    """The Plt check of the phase that was longest above its limit; None if the rules set no limit."""
    outcome: Outcome
    sarfi: dict[str, int]
    monitored_days: float
    """Time covered by records from a meter that reports events."""
    disturbances: list[Disturbance]
    verdict: Verdict | None = None
    """On all quantities, as `pqnet assess` gives it; `outcome` is on flicker alone."""
    doubts: list[str] = []
    """What is in doubt about the point's data."""
    weeks: list[WeekResult] = []
    """Only in the survey of a month, a quarter or a year."""
    weeks_passed_percent: float | None = None


class SiteCount(_Row):
    """A cell of the table of measured sites; a key of None makes it a total."""

    kv: float | None
    load_type: str | None
    busbars: int
    feeders: int


class Station(_Row):
    """A station at one voltage level, represented by its worst point."""

    station: str
    kv: float
    rank: int | None
    """1 for the longest above the limit at this voltage level; None where undecided."""
    point: str
    load_type: str
    limit: float | None
    exceeded_percent: float | None
    short_circuit_mva: float | None
    outcome: Outcome
    group: Group | None


class StationGroup(_Row):
    kv: float
    group: Group
    stations: int
    mean_short_circuit_mva: float | None
    """Over the stations whose short-circuit power is known."""


class ProblemShare(_Row):
    label: str
    judged: int
    problems: int
    undecided: int
    percent: float | None
    """Of the points that could be judged."""


class Survey(_Row):
    title: str
    simulated: bool
    points: list[SurveyPoint]
    sites: list[SiteCount]
    stations: list[Station]
    groups: list[StationGroup]
    by_voltage_level: list[ProblemShare]
    by_load_type: list[ProblemShare]
    sarfi: dict[str, int]
    """Summed over the points."""
    sarfi_per_30_days: dict[str, float]
    """For a mean point; empty when no time was monitored."""
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def flicker_outcome(checks: Iterable[Check]) -> tuple[Check | None, Outcome]:
    """The deciding Plt check of a week, and whether it makes the point a problem."""
    plt = [check for check in checks if check.quantity == "plt"]
    if not plt:
        return None, "undecided"
    worst = min(plt, key=lambda check: (check.gravity[0], -(check.exceeded_percent or 0), check.gravity[1]))
    outcomes: dict[str, Outcome] = {"fail": "problem", "pass": "within_limit"}
    return worst, outcomes.get(worst.verdict, "undecided")


def period_outcome(weeks: Sequence[Sequence[Check]]) -> tuple[Check | None, Outcome]:
    """From each week's checks. One week makes a problem; to be within the limit takes every week."""
    judged = [flicker_outcome(checks) for checks in weeks]
    worst, outcome = flicker_outcome(plt for plt, outcome in judged if plt and outcome != "undecided")
    if outcome == "within_limit" and any(each == "undecided" for _, each in judged):
        return worst, "undecided"
    return worst, outcome


def survey(title: str, points: Sequence[SurveyPoint], notes: Sequence[str] = ()) -> Survey:
    levels = dict(sorted(_grouped(points, lambda point: point.kv).items()))
    load_types = dict(sorted(_grouped(points, lambda point: point.load_type).items()))
    stations = [station for level in levels.values() for station in _ranked_stations(level)]
    return Survey(
        title=title,
        simulated=any(point.simulated for point in points),
        points=list(points),
        sites=_site_counts(points, list(levels), list(load_types)),
        stations=stations,
        groups=[group for kv in levels for group in _station_groups(stations, kv)],
        by_voltage_level=[_share(f"{kv:g} kV", members) for kv, members in levels.items()],
        by_load_type=[_share(load_type, members) for load_type, members in load_types.items()],
        sarfi=_summed_sarfi(points),
        sarfi_per_30_days=_rates([point for point in points if point.monitored_days]),
        notes=[*notes, *_notes(points), *_doubts(points)],
    )


def _summed_sarfi(points: Sequence[SurveyPoint]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for point in points:
        total.update(point.sarfi)
    return dict(total)


def _rates(monitored: Sequence[SurveyPoint]) -> dict[str, float]:
    days = sum(point.monitored_days for point in monitored)
    return {name: count * SARFI_DAYS / days for name, count in _summed_sarfi(monitored).items()}


def _notes(points: Sequence[SurveyPoint]) -> Iterable[str]:
    if simulated := sum(point.simulated for point in points):
        yield f"The records of {simulated} of the {len(points)} points are simulated, not measured."
    if undecided := sum(point.outcome == "undecided" for point in points):
        yield (
            f"{undecided} of the {len(points)} points lack the data or a Plt limit to be judged. They are "
            "counted as sites, and left out of the ranks, means and problem shares."
        )
    doubted = {p.kv for p in points if p.plt and p.plt.status == "unconfirmed" and p.outcome != "undecided"}
    if doubted:
        levels = listed([f"{kv:g}" for kv in sorted(doubted)])
        yield f"The Plt limit at {levels} kV is unconfirmed: check it against its source."
    if len(names := sorted({point.rules for point in points})) > 1:
        yield f"Each point is held to its own rules ({listed(names)}), so their limits may differ."
    if unwatched := sum(point.coverage > 0 and not point.monitored_days for point in points):
        yield f"Dip rates leave out {unwatched} of the points: their imported records came with no dips."


def _doubts(points: Sequence[SurveyPoint]) -> Iterable[str]:
    """Each doubt once, with its points."""
    doubted = defaultdict(list)
    for point in points:
        for text in point.doubts:
            doubted[text].append(point.point)
    for text, names in doubted.items():
        yield f"{listed(names)}: {text}"


def _grouped(
    points: Iterable[SurveyPoint], key: Callable[[SurveyPoint], Key]
) -> dict[Key, list[SurveyPoint]]:
    groups = defaultdict(list)
    for point in points:
        groups[key(point)].append(point)
    return groups


def _site_counts(
    points: Sequence[SurveyPoint], levels: list[float], load_types: list[str]
) -> list[SiteCount]:
    # A busbar whose feeders differ in load type is counted once, under its commonest type.
    busbars = [
        (members[0].kv, Counter(member.load_type for member in members).most_common(1)[0][0])
        for members in _grouped(
            points, lambda point: (point.bus, None if point.bus else point.point)
        ).values()
    ]
    feeders = [(point.kv, point.load_type) for point in points if point.is_feeder]

    def count(sites: list[tuple[float, str]], kv: float | None, load_type: str | None) -> int:
        return sum(kv in (None, level) and load_type in (None, kind) for level, kind in sites)

    return [
        SiteCount(kv=kv, load_type=kind, busbars=count(busbars, kv, kind), feeders=count(feeders, kv, kind))
        for kv in [*levels, None]
        for kind in [*load_types, None]
    ]


def _severity(point: SurveyPoint) -> tuple[int, float, str]:
    """Sorts problems first, then by time above the limit; points that could not be judged come last."""
    order = ("problem", "within_limit", "undecided").index(point.outcome)
    return order, -((point.plt and point.plt.exceeded_percent) or 0), point.station


def _ranked_stations(level: Sequence[SurveyPoint]) -> list[Station]:
    worst = [min(members, key=_severity) for members in _grouped(level, lambda point: point.station).values()]
    return [
        Station(
            station=point.station,
            kv=point.kv,
            rank=None if point.outcome == "undecided" else rank,
            point=point.point,
            load_type=point.load_type,
            limit=point.plt.limit if point.plt else None,
            exceeded_percent=point.plt.exceeded_percent if point.plt else None,
            short_circuit_mva=point.short_circuit_mva,
            outcome=point.outcome,
            group=_group(point),
        )
        for rank, point in enumerate(sorted(worst, key=_severity), start=1)
    ]


def _group(point: SurveyPoint) -> Group | None:
    if point.outcome == "problem":
        return "problem, heavy industry" if "heavy" in point.load_type.casefold() else "problem, other loads"
    return "within limit" if point.outcome == "within_limit" else None


def _station_groups(stations: Sequence[Station], kv: float) -> Iterable[StationGroup]:
    for group in GROUPS:
        if members := [station for station in stations if (station.kv, station.group) == (kv, group)]:
            known = [station.short_circuit_mva for station in members if station.short_circuit_mva]
            mean = fmean(known) if known else None
            yield StationGroup(kv=kv, group=group, stations=len(members), mean_short_circuit_mva=mean)


def _share(label: str, points: Sequence[SurveyPoint]) -> ProblemShare:
    outcomes = Counter(point.outcome for point in points)
    judged = outcomes["problem"] + outcomes["within_limit"]
    return ProblemShare(
        label=label,
        judged=judged,
        problems=outcomes["problem"],
        undecided=outcomes["undecided"],
        percent=100 * outcomes["problem"] / judged if judged else None,
    )
