"""How often the flicker's direction comes out right, beside flicker power alone, on random simulated feeders.

python -m benchmarks.direction_sweep [--feeders 270] [--seed 1]
"""

import argparse
from collections import Counter, defaultdict

import numpy as np
from rich.console import Console
from rich.progress import track

from tests.edge.random_feeders import LOAD_KINDS, SIDES, Trial, flicker_power_direction, random_trial

_METHODS = ("Impedance declared", "No impedance given", "Flicker power alone")


def verdicts(trial: Trial) -> tuple[list[str], list[float]]:
    """Each method's answer, and the estimate's error relative to the impedance and to its own uncertainty."""
    declared, undeclared = trial.measure(impedance=trial.impedance), trial.measure()
    answers = [declared.flicker_direction, undeclared.flicker_direction, flicker_power_direction(undeclared)]
    if undeclared.impedance is None:
        return answers, []
    error = abs(complex(*undeclared.impedance) - trial.impedance)
    return answers, [error / abs(trial.impedance), error / undeclared.impedance_uncertainty]


def outcome(answer: str, side: str) -> str:
    return "right" if answer == side else "undetermined" if answer == "undetermined" else "wrong"


def cell(counts: Counter) -> str:
    tally = " / ".join(str(counts[key]) for key in ("right", "undetermined", "wrong"))
    return f"{tally} ({100 * counts['right'] / counts.total():.1f} %)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=270)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    groups = [(side, kind) for side in SIDES for kind in LOAD_KINDS]
    rows = {row: [Counter() for _ in _METHODS] for row in [*groups, ("one side", "all"), ("all", "all")]}
    errors, opposite = defaultdict(list), Counter()
    for number in track(range(arguments.feeders), "Measuring", console=Console(stderr=True)):
        side, kind = groups[number % len(groups)]
        answers, error = verdicts(random_trial(side, kind, [arguments.seed, number]))
        errors[side] += [error] if error else []
        for column, answer in enumerate(answers):
            opposite[_METHODS[column]] += {answer, side} == {"upstream", "downstream"}
            for row in [(side, kind), ("all", "all")] + [("one side", "all")] * (side != "both"):
                rows[row][column][outcome(answer, side)] += 1

    print(f"Right / undetermined / wrong (hit rate), of {arguments.feeders} feeders\n")
    print(f"| True source | Base load | {' | '.join(_METHODS)} |\n|---|---|---|---|---|")
    for (side, kind), counts in rows.items():
        if counts[0]:
            print(f"| {side} | {kind} | {' | '.join(map(cell, counts))} |")
    print(f"| opposite side named | | {' | '.join(str(opposite[name]) for name in _METHODS)} |")
    print("\n| True source | Estimates given | Median error | 95th percentile | Within stated uncertainty |")
    print("|---|---|---|---|---|")
    for side, found in errors.items():
        relative, covered = np.transpose(found) if found else ([], [])
        figures = (*np.percentile(relative, [50, 95]), np.mean(covered <= 1)) if found else ()
        print(f"| {side} | {len(found)} | {' | '.join([f'{100 * x:.1f} %' for x in figures] or ['–'] * 3)} |")


if __name__ == "__main__":
    main()
