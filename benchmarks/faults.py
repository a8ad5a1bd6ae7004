"""Agents and a centre on loopback, with processes killed and connections broken; then an audit of the store.

    python -m benchmarks.faults [--agents 20] [--faults 200] [--seed 1]

The exit status is 1 if anything was lost, doubled or changed. The logs are then kept.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from tests.end_to_end.fault_run import FLAWS, MIX, fault_run, plan


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("agents", 20), ("faults", 200), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    folder, began = Path(tempfile.mkdtemp(prefix="pqnet-faults-")), time.monotonic()
    print(f"Working in {folder}", file=sys.stderr)
    with fault_run(folder, arguments.agents, arguments.seed) as run:
        run.run(plan(arguments.faults, arguments.seed))
        found = run.audit()

    print("| Fault | Times |\n|---|---|")
    print(*(f"| {kind} | {run.struck[kind]} |" for kind in MIX), sep="\n")
    print("\n| Records and events | Count |\n|---|---|")
    print(*(f"| {name} | {found[name]:,} |" for name in ("stored", *FLAWS)), sep="\n")
    print(f"\n{arguments.agents} agents, seed {arguments.seed}, {time.monotonic() - began:.0f} s.")
    if any(found[flaw] for flaw in FLAWS):
        return 1
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
