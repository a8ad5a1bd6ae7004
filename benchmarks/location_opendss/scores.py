"""Compare the answers for a week with its truth, and pool weeks into a row of the table."""

from dataclasses import dataclass, field, fields
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.location_opendss.baselines import highest_pst, least_squares

PLT_TOLERANCE = 0.2
ALIKE = 0.1  # the largest difference of two patterns, each scaled to a highest Pst of 1
HEADINGS = (
    "Count right | Too many | Too few, alike | Listed | Median list | Quiet, nobody named | "
    "High, wrong | Medium, wrong | Plt within 0.2 | First | Highest Pst | Least squares"
)


@dataclass
class Score:
    """One entry for each week, true source, named source or Plt. docs/location.md defines the columns."""

    count_right: list = field(default_factory=list)
    listed: list = field(default_factory=list)
    list_length: list = field(default_factory=list)
    quiet: list = field(default_factory=list)
    high_wrong: list = field(default_factory=list)
    medium_wrong: list = field(default_factory=list)
    plt_right: list = field(default_factory=list)
    first: list = field(default_factory=list)
    highest_pst: list = field(default_factory=list)
    least_squares: list = field(default_factory=list)
    too_many: list = field(default_factory=list)
    too_few_alike: list = field(default_factory=list)

    @classmethod
    def of(cls, case, location):
        true = {bus for source in case.sources for bus in source.right}
        named = [x for x in location.sources if not _is_local(x, true, case.local)]

        def hits(buses):
            return [any(bus in source.right for bus in buses) for source in case.sources]

        return cls(
            [len(named) == len(case.sources)],
            hits([bus for source in location.sources for bus in _buses(source)]),
            [len(source.candidates) / len(case.network.buses) for source in named],
            [] if case.sources else [not location.sources],
            [x.bus not in true for x in named if x.confidence == "high"],
            [true.isdisjoint(_buses(x)[:3]) for x in named if x.confidence == "medium"],
            [abs(error) <= PLT_TOLERANCE for error in _plt_errors(case, location)],
            hits([bus for source in location.sources for bus in _buses(source)[:1]]),
            hits(highest_pst(case)),
            hits(least_squares(case)),
            [len(named) > len(case.sources)],
            [_has_alike(case)] if len(named) < len(case.sources) else [],
        )

    def __add__(self, other):
        return Score(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def row(self):
        counts = [self.count_right, self.listed, self.quiet, self.high_wrong, self.medium_wrong]
        cells = [f"{sum(x)}/{len(x)}" for x in counts]
        cells.insert(2, f"{100 * np.median(self.list_length or [0]):.0f} %")
        cells[1:1] = [str(sum(self.too_many)), f"{sum(self.too_few_alike)}/{len(self.too_few_alike)}"]
        rates = [self.plt_right, self.first, self.highest_pst, self.least_squares]
        return " | ".join([*cells, *(f"{100 * np.mean(x):.0f} %" if x else "" for x in rates)])


def _buses(source):
    return [candidate.bus for candidate in source.candidates]


def _has_alike(case):
    """Whether two true sources show almost the same at every monitor."""
    squares = np.nanmean(case.pst**2, axis=(1, 2))
    patterns = [np.sqrt(squares * list(source.shares.values())) for source in case.sources]
    return any(np.abs(a / a.max() - b / b.max()).max() < ALIKE for a, b in combinations(patterns, 2))


def _is_local(source, true, local):
    """A monitor's own flicker is real, so to name it at that monitor is neither right nor wrong."""
    best, home = _buses(source)[:3], source.loudest_point.removeprefix("at-")
    return true.isdisjoint(best[:1]) and (source.bus in local or (home in local and home in best))


def _plt_errors(case, location):
    """Of every Plt without a source that is given. Sources are paired by the likeness of their shares."""
    if not (case.sources and location.sources):
        return []
    distance = [
        [
            sum(abs(share - x.shares.get(point, 0)) for point, share in true.shares.items())
            for x in location.sources
        ]
        for true in case.sources
    ]
    return [
        relief.plt95_without - case.sources[true].plt95_without[relief.point]
        for true, named in zip(*linear_sum_assignment(distance), strict=True)
        for relief in location.sources[named].relief
    ]
