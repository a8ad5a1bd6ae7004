"""How often the right feeder is blamed in circuits that ngspice solves, beside flicker power alone.

    python -m benchmarks.drawn_circuits [--circuits 312] [--first-seed 13000] [--cache FOLDER]

A circuit takes about 4 s. With `--cache`, each is solved only once. Every answer that is wrong is listed.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

from rich.console import Console
from rich.progress import track

from tests.edge.circuits.drawn import KINDS, draw
from tests.edge.circuits.judging import ALONE, WAYS, answers, score, score_side
from tests.edge.random_feeders import flicker_power_direction

_FLICKER_POWER, _ALL = "Flicker power alone", "**All**"
_COLUMNS = (*WAYS, _FLICKER_POWER)
_FAULTS = {
    "Innocent feeders blamed": "blamed",
    "Sole sources called upstream": "cleared",
    "Sound feeders called miswired": "miswired",
}
_PARTS = {
    "One-sided cases that get their side": ("right", "one-sided"),
    "Sources whose emission is stated": ("emissions", "sources"),
    "Stated emissions within 10 %": ("emission right", "emissions"),
    "Stated impedances within 10 %": ("impedance right", "impedances"),
}


def print_table(heading: str, rows: dict[str, list[str]]) -> None:
    print(f"\n| {heading} | {' | '.join(_COLUMNS)} |\n{'|---' * (1 + len(_COLUMNS))}|")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def tally(counts: Counter) -> str:
    return " / ".join(str(counts[outcome]) for outcome in ("right", "undetermined", "wrong"))


def part(some: int, whole: int) -> str:
    return f"{some} of {whole} ({100 * some / whole:.1f} %)" if whole else "–"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=312)
    parser.add_argument("--first-seed", type=int, default=13000)
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    counts, solved = {kind: defaultdict(Counter) for kind in (*KINDS, _ALL)}, 0
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.circuits)
    for seed in track(seeds, "Solving", console=Console(stderr=True)):
        circuit = draw(seed)
        try:
            found = list(answers(circuit, arguments.cache))
        except ArithmeticError:
            print(f"Seed {seed}, {circuit.kind}: ngspice found no solution")
            continue
        solved += 1
        for answer in found:
            scores = {answer.way: score(answer, circuit.impedance)}
            if answer.way == ALONE:
                scores[_FLICKER_POWER] = score_side(flicker_power_direction(answer.record), answer.side)
            for column, scored in scores.items():
                counts[circuit.kind][column].update(scored)
                counts[_ALL][column].update(scored)
            if scores[answer.way]["wrong"] or scores[answer.way]["miswired"]:
                feeder, said = circuit.feeders[answer.number].kind, answer.record.flicker_direction
                print(f"Seed {seed}, {circuit.kind}: {feeder} is called {said} ({answer.way})")

    print(f"\n{solved} circuits")
    total = [counts[_ALL][column] for column in _COLUMNS]
    rows = {name: [part(each[a], each[b]) for each in total] for name, (a, b) in _PARTS.items()}
    rows |= {name: [str(each.get(key, "–")) for each in total] for name, key in _FAULTS.items()}
    print_table("", rows)
    sides = {kind: each for kind, each in counts.items() if each[ALONE]["one-sided"]}
    print_table(
        "Right / undetermined / wrong",
        {kind: [tally(each[column]) for column in _COLUMNS] for kind, each in sides.items()},
    )


if __name__ == "__main__":
    main()
