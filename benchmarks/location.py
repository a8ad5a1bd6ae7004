"""How often source location is right, on balanced networks that are as drawn. See docs/location.md.

python -m benchmarks.location [--weeks 400] [--first-seed 10000] [--only TEXT]
"""

import argparse
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.location_weeks import damaged, formula_week, pandapower_grid, simulated_week
from pqnet_central.analysis.location.locator import locate

GRIDS = {"IEEE 118": "power_system_test_case_jsons/case118", "Oberrhein": "mv_oberrhein"}
WEEKS = {
    "with currents": partial(simulated_week, currents=True),
    "Pst alone": partial(simulated_week, currents=False),
    "Pst alone, hidden sources too": partial(simulated_week, currents=False, least_seen=0),
    "Pst alone, angle turns by 30°": partial(simulated_week, currents=False, turning=30),
    "Pst alone, six sources": lambda grid, seed, _: simulated_week(grid, seed, 6, currents=False),
    "with currents, damaged": lambda grid, seed, n: damaged(
        simulated_week(grid, seed, n, currents=True), seed
    ),
    "formula": formula_week,
    "formula, cubic sum": partial(formula_week, exponent=3),
    "formula, background 0.3": partial(formula_week, background=0.3),
    "formula, 5 % meters, 25 % impedances": partial(formula_week, error=0.05, wrong=0.25),
    "formula, always on": partial(formula_week, habit="always on"),
    "formula, same shifts": partial(formula_week, habit="same shifts"),
    "formula, taking turns": partial(formula_week, habit="taking turns"),
    "formula, correlated": partial(formula_week, habit="in step"),
    "formula, steady": partial(formula_week, habit="steady"),
}
HEADINGS = (
    "Grid | Week | Count right | Listed | Median list | First | Highest Pst | Shares within 10 | "
    "Quiet, nobody named | Right when confident"
)


@dataclass
class Score:
    """One entry for each week, true source or named source. A missed source counts against every column."""

    count_right: list = field(default_factory=list)
    listed: list = field(default_factory=list)
    list_length: list = field(default_factory=list)
    first: list = field(default_factory=list)
    loudest_point: list = field(default_factory=list)
    share_error: list = field(default_factory=list)
    quiet: list = field(default_factory=list)
    confident: list = field(default_factory=list)

    def add(self, case, location):
        named, points = location.sources, case.network.points
        self.count_right.append(len(named) == len(case.buses))
        if not case.buses:
            self.quiet.append(not named)
        paired = pair(case, named)
        # The usual way, even told how many sources there are: blame the points with the highest Pst.
        pst95 = np.nanquantile(case.observations.pst, 0.95, axis=1)
        highest = np.argsort(-pst95)[: len(case.buses)]
        for index, bus in enumerate(case.buses):
            source = paired.get(index)
            self.listed.append(bool(source) and bus in [each.bus for each in source.candidates])
            self.first.append(bool(source) and [each.bus for each in source.candidates[:1]] == [bus])
            self.loudest_point.append(bus in [points[row].bus for row in highest])
            shares = [source.shares.get(point.id, 0) if source else 0 for point in points]
            self.share_error.append(np.abs(shares - case.shares[index])[pst95 >= 0.1].max())
        self.list_length += [len(source.candidates) / len(case.network.buses) for source in named]
        self.confident += [source.bus in case.buses for source in named if source.confidence == "high"]

    def row(self):
        rates = [self.count_right, self.listed, [np.median(self.list_length)], self.first, self.loudest_point]
        cells = [f"{100 * np.mean(x):.1f} %" for x in (*rates, np.array(self.share_error) <= 0.1)]
        return " | ".join([*cells, *(f"{sum(x)} of {len(x)}" for x in (self.quiet, self.confident))])


def pair(case, named):
    """Each true source's partner among the named ones, by the likeness of their shares."""
    if not (named and case.buses):
        return {}
    shares = np.array([[source.shares.get(point.id, 0) for point in case.network.points] for source in named])
    unlisted = [
        [bus not in [each.bus for each in source.candidates] for source in named] for bus in case.buses
    ]
    distance = np.abs(case.shares[:, None] - shares).mean(axis=2) + 0.02 * np.array(unlisted)
    return {true: named[found] for true, found in zip(*linear_sum_assignment(distance), strict=True)}


def run(grid, make_week, seeds):
    """Weeks are asked for 0, 1, 2 and 3 sources in turn."""
    score = Score()
    for seed in seeds:
        case = make_week(grid, seed, seed % 4)
        score.add(case, locate(case.network, case.observations, exponent=case.exponent))
    return score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--weeks", type=int, default=400, help="for the first two kinds; others get a quarter"
    )
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--only", default="", help="rows whose 'grid | week |' holds this text")
    options = parser.parse_args()
    print(f"| {HEADINGS} |\n" + "|---" * 10 + "|")
    for grid_name, file in GRIDS.items():
        grid = pandapower_grid(file)
        for name, make_week in WEEKS.items():
            if options.only in (title := f"{grid_name} | {name} |"):
                weeks = options.weeks if name in list(WEEKS)[:2] else 4 * max(options.weeks // 16, 1)
                seeds = range(options.first_seed, options.first_seed + weeks)
                print(f"| {title} {run(grid, make_week, seeds).row()} |", flush=True)


if __name__ == "__main__":
    main()
