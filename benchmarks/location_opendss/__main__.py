"""How often source location is right on weeks that OpenDSS solves. Prints the tables of docs/location.md.

python -m benchmarks.location_opendss [--weeks 60] [--grids cigre,ieee30] [--only TEXT] [--all-rows]

The CIGRE grid needs only pandapower. For the others, set DSS_CASES to Version8/Distrib/IEEETestCases in a
copy of dss-extensions/electricdss-tst.
"""

import argparse
import sys

from benchmarks.location_opendss.circuits import CASES, GRIDS
from benchmarks.location_opendss.scores import HEADINGS, Score
from benchmarks.location_opendss.weeks import SETTINGS, TABLE, week
from pqnet_central.analysis.location.locator import locate


def run(grid, setting, seeds):
    cases = (week(grid, setting, seed) for seed in seeds)
    return sum((Score.of(case, locate(case.network, case.observations)) for case in cases), Score())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--weeks", type=int, default=60, help="for each grid and row")
    parser.add_argument("--first-seed", type=int, default=8000, help="seeds below 8000 were used for tuning")
    parser.add_argument("--grids", default="cigre,ieee30,ieee118", help=f"of {', '.join(GRIDS)}")
    parser.add_argument("--only", action="append", help="the rows whose name holds this text")
    parser.add_argument("--all-rows", action="store_true", help="also motors, compensators and others")
    options = parser.parse_args()
    grids, seeds = options.grids.split(","), range(options.first_seed, options.first_seed + options.weeks)
    if unknown := set(grids) - set(GRIDS):
        parser.error(f"unknown grid {unknown.pop()}")
    if grids != ["cigre"] and not CASES.is_dir():
        parser.error(f"{CASES} is no folder; set DSS_CASES, or use --grids cigre")
    names = SETTINGS if options.all_rows or options.only else TABLE
    print(f"| Week | {HEADINGS} |\n" + "|---" * 13 + "|")
    pooled = Score()
    for name in (x for x in names if any(text in x for text in options.only or [""])):
        score = Score()
        for grid in filter(SETTINGS[name].applies, grids):
            score += (part := run(grid, SETTINGS[name], seeds))
            print(f"{grid}: {part.row()}", file=sys.stderr, flush=True)
        if score.count_right:
            print(f"| {name} | {score.row()} |", flush=True)
        pooled += score
    print(f"| All | {pooled.row()} |")


if __name__ == "__main__":
    main()
